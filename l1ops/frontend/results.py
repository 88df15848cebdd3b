"""From finished runs to the `Result`, and to the advice that goes with a miss."""

import math
from typing import Any

import numpy as np

from l1ops.driver.drive import Watch
from l1ops.driver.run import Run
from l1ops.driver.state import multiplier, user_residual
from l1ops.frontend.inputs import Request
from l1ops.kernels.jit import Array
from l1ops.model.iterate import DualPoint, Iterate
from l1ops.model.layout import Layout
from l1ops.model.linear_map import LinearMap
from l1ops.model.problem import Problem
from l1ops.model.result import Result, Status
from l1ops.proof.check import Checked
from l1ops.proof.duality import total_objective
from l1ops.proof.measures import measure


def result_of(request: Request, runs: list[Run], watch: Watch) -> Result:
    """Many right-hand sides add up, as if y were one long vector; the gap and the status are the worst."""
    first, layout, answers = request.problems[0], request.layout, list(map(_answer, runs))
    measures = [measure(run.given, answer.iterate) for run, answer in zip(runs, answers, strict=True)]
    lams = [first.parameter] if first.form == "lam" else list(map(_multiplier, runs))
    pairs = list(zip(request.problems, (answer.iterate for answer in answers), strict=True))
    residuals = [user_residual(*pair).astype(first.y.dtype, copy=False) for pair in pairs]
    slowest = max(runs, key=lambda run: run.iterations)
    copy = watch.has_hooks or first.y.dtype.char in "fF"  # the states that the user kept hold the same array
    return Result(
        x=layout.like_x([answer.iterate.x.astype(first.x_dtype, copy=copy) for answer in answers]),
        residual=layout.like_y(residuals),
        status=max((run.status or Status.STALLED for run in runs), key=list(Status).index),
        objective=total_objective(first, [answer.objective for answer in answers]),
        misfit=first.loss.misfit(sum(data_loss(*pair) for pair in pairs)),
        l1_norm=sum(each.penalty for each in measures),
        lam=lams[0] if len(lams) == 1 else np.array(lams),
        method=slowest.stage.name,
        iterations=slowest.iterations,
        inner_solves=sum(run.inner_solves for run in runs),
        products=request.products,
        history=watch.history,
        **(_proof(request, answers, watch.has_hooks) if first.loss.convex else {"gap": None}),
        time=watch.elapsed(),
    )


def _answer(run: Run) -> Checked:
    assert run.answer is not None
    return run.answer


def _multiplier(run: Run) -> float:
    assert run.source is not None
    return float(multiplier(run.problem, run.source))


def data_loss(problem: Problem, iterate: Iterate) -> float:
    """The loss, without the rows of a ridge operator."""
    if (data := problem.data) is None:
        return measure(problem, iterate).loss
    return data.map.y_space.sum(float(data.loss.value(iterate.residual[: data.y.size])))


def _proof(request: Request, answers: list[Checked], copy: bool) -> dict[str, Any]:
    first, layout = request.problems[0], request.layout

    def flat_over_rows(K: LinearMap | None, vectors: list[Array]) -> Any:
        rows = K and K.shape[0] * len(vectors) // math.prod(layout.extra)
        return K and Layout((), (rows or 0, *layout.extra), y_space=K.y_space).like_y(vectors)

    points = [answer.proof.point if answer.proof else _zero_dual(first) for answer in answers]
    parts = [
        problem.data.split_dual(point.u) if problem.data else (point.u, point.u[:0])
        for problem, point in zip(request.problems, points, strict=True)
    ]
    return {
        "gap": max(answer.gap for answer in answers),
        "lower_bound": total_objective(first, [answer.lower_bound for answer in answers]),
        "dual": layout.like_y([u.copy() if copy else u for u, _ in parts]),
        "analysis_dual": flat_over_rows(first.analysis, [p for point in points for p in point.multipliers]),
        "ridge_dual": flat_over_rows(first.data.ridge if first.data else None, [q for _, q in parts]),
    }


def _zero_dual(problem: Problem) -> DualPoint:
    return DualPoint(
        np.zeros(problem.y.size, problem.map.y_dtype(np.dtype(float))), problem.zero_multipliers()
    )


def advice(result: Result, runs: list[Run], watch: Watch, automatic: bool) -> str:
    problem, tol = runs[0].given, runs[0].tol
    # sigma bounds each right-hand side, whereas `result.misfit` is their total.
    missed = [measure(run.given, _answer(run).iterate).loss for run in runs if not _answer(run).feasible]
    misfit = problem.loss.misfit(max(missed, default=0.0))
    if result.status == Status.INFEASIBLE:
        return (
            f"sigma={problem.parameter:.6g} is out of reach: x is the closest fit, with the misfit "
            f"{misfit:.6g}. Try a sigma above that."
        )
    standing = (
        f"a gap of {result.gap:.1e}" if result.gap is not None else "a point that is not yet stationary"
    )
    going_on = [] if any(run.stage.finite for run in runs) else ["going on from x0=result"]
    remedies = {
        Status.MAX_ITER: ["a larger max_iter", *going_on],
        Status.MAX_TIME: ["a larger max_time", *going_on],
        Status.STALLED: ["double precision"] if problem.eps > 1e-10 else [],
    }[result.status] + ([] if automatic else ['method="auto"'])
    if misfit == math.inf:
        standing = "an x outside the domain of the loss, where no x may be inside it"
    elif missed and problem.form == "tau":
        standing = f"the penalty {result.l1_norm:.6g}, above tau" + ", which the bounds may rule out" * bool(
            problem.box
        )
    elif missed:
        standing = f"the misfit {misfit:.6g}, above sigma"
        if not problem.loss.convex:
            standing += ", which under a nonconvex loss another x may still meet"
            remedies += ["another x0", "a larger sigma"]
    compiling = ""
    if result.status == Status.MAX_TIME and (seconds := watch.compiling()) > watch.max_time / 4:
        compiling = (
            f" Compiling took {seconds:.2g} s of that time; it is cached, so the next call starts at once."
        )
    return (
        f"{result.method} ended with the status {result.status} after {result.iterations} iterations, at "
        f"{standing} (tol={tol:g}).{compiling} Try {' or '.join([*remedies, 'a larger tol'])}."
    )
