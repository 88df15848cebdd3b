"""From finished runs to the `Result`, and to the advice that goes with a miss."""

import math
from typing import NamedTuple

import numpy as np

from l1ops.engines.driver import Watch
from l1ops.engines.run import Run
from l1ops.frontend.inputs import Request
from l1ops.kernels.jit import Array
from l1ops.model.bounds import measure, objective, total_objective
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.model.result import Result, Status
from l1ops.model.state import multiplier


class _Answer(NamedTuple):
    x: Array
    residual: Array
    size: float
    loss: float
    objective: float
    gap: float | None
    lam: float
    status: Status


def _answer(problem: Problem, run: Run, watched: bool) -> _Answer:
    """The run's best point in the user's precision, and inside the ball to the last bit."""
    certificate, status = run.certificate, run.status
    found = certificate.best
    assert found is not None and status is not None
    lam = problem.parameter if problem.form == "lam" else float(multiplier(run.problem, found))
    x, gap = found.x.astype(problem.x_dtype, copy=False), certificate.gap
    if problem.form == "tau" and problem.analysis is None:
        size = problem.penalty.space.sum(
            problem.penalty.value(x.astype(np.result_type(x, float), copy=False))
        )
        if size > problem.parameter:
            x = problem.penalty.scaled(x, problem.parameter / size * (1 - 2 * float(np.finfo(x.dtype).eps)))
    if x.dtype != found.x.dtype or (x is not found.x and x.dtype.char in "fF"):
        # Rounding x to single precision moves the objective, so it is judged again.
        wide = x.astype(found.x.dtype)
        rounded = Iterate(wide, run.problem.residual(wide))
        gap, found = certificate.gap_of(rounded, float(np.finfo(x.dtype).eps)), rounded
        if status in (Status.CONVERGED, Status.STALLED):
            status = Status.CONVERGED if gap <= run.tol else Status.STALLED
    measures = measure(run.problem, found)
    residual = np.array(found.residual, problem.y.dtype)
    value = objective(problem, measures)
    if x is found.x:
        x = x.copy() if watched else x  # the states that the user kept hold the same array
    elif x.dtype == found.x.dtype and x.dtype.char in "dD":  # it was pulled into the ball
        measures = measures._replace(size=problem.penalty.space.sum(problem.penalty.value(x)))
    return _Answer(
        x, residual, measures.size, measures.loss, value, gap if certificate.proved else None, lam, status
    )


def result_of(request: Request, runs: list[Run], watch: Watch) -> Result:
    """Many right-hand sides add up, as if y were one long vector; the gap and the status are the worst."""
    first = request.problems[0]
    answers = [
        _answer(problem, run, watch.has_hooks) for problem, run in zip(request.problems, runs, strict=True)
    ]
    misfit = first.loss.misfit(sum(answer.loss for answer in answers))
    gaps = [answer.gap for answer in answers if answer.gap is not None]
    slowest = max(runs, key=lambda run: run.iterations)
    return Result(
        x=request.layout.like_x([answer.x for answer in answers]),
        residual=request.layout.like_y([answer.residual for answer in answers]),
        status=max((answer.status for answer in answers), key=list(Status).index),
        gap=max(gaps) if len(gaps) == len(answers) else None,
        objective=total_objective(first, [answer.objective for answer in answers]),
        misfit=misfit,
        l1_norm=sum(answer.size for answer in answers),
        lam=answers[0].lam
        if len(answers) == 1 or first.form == "lam"
        else np.array([a.lam for a in answers]),
        method=slowest.stage.name,
        iterations=slowest.iterations,
        inner_solves=sum(run.inner_solves for run in runs),
        products=request.products,
        time=watch.elapsed(),
        history=watch.history,
    )


def advice(result: Result, runs: list[Run], automatic: bool) -> str:
    problem, tol = runs[0].problem, runs[0].tol
    # sigma bounds each right-hand side, whereas `result.misfit` is their total.
    worst = max(
        (run.certificate.value for run in runs if not run.certificate.feasible), default=result.misfit
    )
    misfit = worst if len(runs) > 1 else result.misfit
    if result.status == Status.INFEASIBLE:
        return (
            f"sigma={problem.parameter:.6g} is out of reach: x is the closest fit, with the misfit "
            f"{misfit:.6g}. Try a sigma above that."
        )
    standing = (
        f"a gap of {result.gap:.1e}" if result.gap is not None else "a point that is not yet stationary"
    )
    standing = f"the misfit {misfit:.6g}, above sigma" if result.gap == math.inf else standing
    going_on = [] if any(run.stage.finite for run in runs) else ["going on from x0=result.x"]
    remedies = {
        Status.MAX_ITER: ["a larger max_iter", *going_on],
        Status.MAX_TIME: ["a larger max_time", *going_on],
        Status.STALLED: ["double precision"] if result.residual.dtype in ("f", "F") else [],
    }[result.status] + ([] if automatic else ['method="auto"'])
    return (
        f"{result.method} ended with the status {result.status} after {result.iterations} iterations, at "
        f"{standing} (tol={tol:g}). Try {' or '.join([*remedies, 'a larger tol'])}."
    )
