"""Small real lasso problems that share A: solved on one Gram matrix, and checked together."""

from collections.abc import Callable
from typing import Any

import numpy as np

from l1ops.driver.drive import Watch
from l1ops.driver.progress import Progress
from l1ops.driver.run import Run
from l1ops.frontend.inputs import Request
from l1ops.kernels.active_set import solve_each_on_gram
from l1ops.kernels.jit import Array
from l1ops.kernels.threads import in_pieces
from l1ops.methods import WorkingSet
from l1ops.model.problem import Problem
from l1ops.model.result import Result, Status
from l1ops.proof.batch_check import check_batch, is_batchable
from l1ops.proof.measures import measure

_MOST_COLUMNS = 4096
# Measured nanoseconds: of a multiply-add in a matrix product, and of the least that a run of its own takes.
_MULTIPLY_ADD, _RUN_COST = 0.02, 5e5
# A batch takes at most so many multiply-adds, since Ctrl-C waits for it, and so many entries of x.
_BATCH_COST, _BATCH_ENTRIES = 1e9, 2**18
# A small problem is exact by default. One that is not so here goes to the path.
_EXACT = 1e-12


def solve_together(
    request: Request, tol: float, watch: Watch, runs_of: Callable[[list[Problem], list[Any]], list[Run]]
) -> tuple[Result, list[Run]] | None:
    """The result, and the runs of the problems that needed one. None if this way does not pay."""
    if not _pays(request):
        return None
    first, given = request.problems[0], request.given
    (m, n), count = first.map.shape, given.count
    xs, residuals, duals = (
        np.zeros((n, count), first.x_dtype),
        np.empty((m, count), first.y.dtype),
        np.empty((m, count)),
    )
    # The gap, the loss, the penalty and the lower bound of each.
    figures = np.full((4, count), np.inf)
    size = max(int(min(_BATCH_COST / (n * min(m, n) ** 2), _BATCH_ENTRIES / max(m, n))), 2)
    with Progress(watch.progress, "problem", count) as progress:
        for start in range(0, count, size):
            if watch.elapsed() >= watch.max_time:
                break
            some = slice(start, start + size)
            ys = np.ascontiguousarray(given.rows[some].T, float)
            xs[:, some] = _solutions(first.in_double, ys, request.starts[some]).T
            checked = check_batch(first.in_double, xs[:, some].astype(float), ys, first.parameter)
            residuals[:, some], duals[:, some] = checked.residuals, checked.scales * checked.residuals
            figures[:, some] = checked.gaps, checked.losses, checked.penalties, checked.lower_bounds
            progress.update(start, lambda: WorkingSet.name)
    left = np.flatnonzero(~(figures[0] <= (min(tol, _EXACT) if count == 1 and first.eps < 1e-15 else tol)))
    if left.size == count:
        return None
    runs = runs_of([request.problems[k] for k in left.tolist()], list(xs.T[left])) if left.size else []
    for k, run in zip(left, runs, strict=True):
        answer = run.answer
        assert answer is not None
        measures = measure(run.given, answer.iterate)
        xs[:, k], residuals[:, k] = answer.iterate.x, answer.iterate.residual
        duals[:, k] = answer.proof.point.u if answer.proof else 0
        figures[:, k] = answer.gap, measures.loss, measures.penalty, answer.lower_bound
    return _result(request, (xs, residuals, duals), figures, runs, watch), runs


def _pays(request: Request) -> bool:
    first, given = request.problems[0], request.given
    A, (m, n) = first.map, first.map.shape
    plain = not (first.ridge or first.data or first.penalty.groups or A.complex_y) and first.parameter > 0
    if not (is_batchable(first) and plain and A.stored_entries() is not None and A.has_cheap_columns):
        return False
    if given.count == 1 and first.start_dual is not None:  # which may need no iteration at all
        return False
    shared = given.penalties[0] is given.penalties[-1] and all(box is first.box for box in given.boxes)
    return (
        shared
        and m > 0
        and 0 < n <= _MOST_COLUMNS
        and _MULTIPLY_ADD * (m + 100) * n * n < given.count * _RUN_COST
    )


def _solutions(problem: Problem, ys: Array, starts: list[Array | None]) -> Array:
    """One row for each column of `ys`."""
    A, (m, n) = problem.map, problem.map.shape
    gram, remainders = A.gram(), A.apply(ys, True).T.copy()
    xs = np.zeros_like(remainders)
    if starts[0] is not None:
        xs[:] = np.maximum(np.array(starts), 0) if problem.positive else starts
        xs[np.count_nonzero(xs, axis=1) > m] = 0
        remainders -= xs @ gram
    thresholds = problem.parameter * problem.penalty.group_weights(n)
    noises, steps = 4 * problem.eps * np.linalg.norm(ys, axis=0), 10 * min(m, n) + 50

    def solve(first: int, last: int) -> None:
        solve_each_on_gram(
            gram,
            remainders[first:last],
            xs[first:last],
            thresholds,
            problem.positive,
            noises[first:last],
            steps,
        )

    in_pieces(solve, len(xs), len(xs) * n * min(m, n))
    return xs


def _result(
    request: Request, vectors: tuple[Array, ...], figures: Array, runs: list[Run], watch: Watch
) -> Result:
    layout, lam, (xs, residuals, duals) = request.layout, request.given.parameter, vectors
    loss, penalty, bound = map(float, figures[1:].sum(axis=1))
    return Result(
        x=layout.like_x([xs]),
        residual=layout.like_y([residuals]),
        status=max(
            (Status.CONVERGED, *(run.status or Status.STALLED for run in runs)), key=list(Status).index
        ),
        gap=float(figures[0].max()),
        objective=loss + lam * penalty,
        misfit=(2 * loss) ** 0.5,
        l1_norm=penalty,
        lam=lam,
        method=WorkingSet.name,
        iterations=max([1, *(run.iterations for run in runs)]),
        inner_solves=0,
        products=request.products,
        time=watch.elapsed(),
        history=watch.history,
        dual=layout.like_y([duals]),
        lower_bound=bound,
    )
