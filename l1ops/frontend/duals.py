"""From the dual arrays of a `Result` to dual points."""

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from l1ops.frontend.arguments import split_like
from l1ops.frontend.inputs import Request
from l1ops.model.iterate import DualPoint
from l1ops.model.problem import Problem
from l1ops.model.result import Result


def with_duals_of(result: Result, request: Request) -> Request:
    """The request with the result's dual point as a start, unless the problem has changed so that it has no place."""
    duals = {name: getattr(result, name) for name in ("dual", "analysis_dual", "ridge_dual")}
    with contextlib.suppress(ValueError):
        points, lams = dual_points(request, duals), np.broadcast_to(result.lam, len(request.problems))
        problems = [
            problem.replace(start_dual=point and point._replace(lam=_share(problem, float(lam))))
            for problem, point, lam in zip(request.problems, points, lams, strict=True)
        ]
        return replace(request, problems=problems)
    return request


def _share(problem: Problem, lam: float) -> float:
    """The `lam` of a dual point."""
    return problem.parameter if problem.form == "lam" else lam or math.inf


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
