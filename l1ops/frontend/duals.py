"""From the dual arrays of a `Result` to dual points."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from l1ops.frontend.arguments import split_like
from l1ops.frontend.inputs import Request
from l1ops.model.iterate import Dual, DualPoint
from l1ops.model.problem import Problem
from l1ops.model.result import Result
from l1ops.proof.repairs import best_lam, lam_within_rounding


def with_duals_of(result: Result, request: Request) -> Request:
    """The request with the result's dual point as a start, unless this problem has no place for it."""
    duals = {name: getattr(result, name) for name in ("dual", "analysis_dual", "ridge_dual")}
    try:
        points = dual_points(request, duals)
        lams = np.broadcast_to(result.lam, len(request.problems)).tolist()
    except ValueError:
        return request
    problems = [
        problem.replace(start_dual=point and [point, *readings(problem.in_double, point)][-1], start_lam=lam)
        for problem, point, lam in zip(request.problems, points, lams, strict=True)
    ]
    return replace(request, problems=problems)


def readings(problem: Problem, dual: DualPoint) -> Iterator[DualPoint]:
    """A u does not say how much of Aᴴu falls to the penalty, and how much to other terms or to rounding."""
    if problem.analysis is not None:
        return
    yield dual._replace(lam=problem.parameter if problem.form == "lam" else 0.0)
    if problem.form != "lam":
        found = Dual(dual.u, problem.correlation(dual.u))
        yield dual._replace(lam=(best_lam if problem.has_side_terms else lam_within_rounding)(problem, found))


def dual_points(request: Request, duals: dict[str, Any]) -> list[DualPoint | None]:
    first, count = request.problems[0], len(request.problems)
    maps = {
        "dual": first.data.map if first.data else first.map,
        "analysis_dual": first.analysis,
        "ridge_dual": first.data and first.data.ridge,
    }
    for name in "analysis_dual", "ridge_dual":
        keyword = "analysis" if name == "analysis_dual" else "a ridge operator"
        if duals[name] is not None and (duals["dual"] is None or maps[name] is None):
            raise ValueError(f"{name} goes with {keyword} and dual")
        if duals[name] is None and duals["dual"] is not None and maps[name] is not None:
            raise ValueError(f"here dual needs {name} too: pass both from the result")
    if duals["dual"] is None:
        return [None] * count
    if not first.loss.convex:
        raise ValueError("a dual point proves nothing under a loss that is not convex: leave out dual")
    us, ps, qs = (split_like(duals[name], name, K, count) if K else [] for name, K in maps.items())
    return [
        DualPoint(
            problem.data.stacked_dual(us[k], qs[k : k + 1]) if problem.data else us[k], tuple(ps[k : k + 1])
        )
        for k, problem in enumerate(request.problems)
    ]
