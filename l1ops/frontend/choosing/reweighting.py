"""Rounds with wᵢ·e/(|xᵢ| + e) for weights: each lowers Σ wᵢ·e·log(1 + |xᵢ|/e), which spares large entries.

E. J. Candès, M. B. Wakin and S. P. Boyd, "Enhancing sparsity by reweighted ℓ1 minimization", J. Fourier Anal.
Appl. 14 (2008).
"""

from dataclasses import replace
from typing import Any

import numpy as np

from l1ops.frontend.choosing.series import Point, Series
from l1ops.frontend.running import Solved
from l1ops.kernels.jit import Array
from l1ops.model.errors import UnsupportedProblemError, checked_count
from l1ops.model.functions import WeightedNorm
from l1ops.model.problem import Problem
from l1ops.model.result import Status

# e over the largest entry.
KNEE = 0.1
# The lam that predicts best is low, as it must shrink little. Rounds that shrink less can clear more noise.
LAM_FACTOR = 2.0


def checked_rounds(reweight: Any, tau: Any) -> int:
    if (rounds := checked_count(reweight, "reweight")) and tau is not None:
        raise UnsupportedProblemError("reweight changes what tau bounds: give lam or sigma instead")
    return rounds


def reweighted(series: Series, value: float, start: Point | None, rounds: int, is_chosen: bool) -> Solved:
    """The solve with the form's parameter at `value`, and the rounds after it."""
    point, penalties = series.at(value, start, series.settings), list[WeightedNorm]()
    for done in range(rounds):
        if point.solved.result.status in (Status.STOPPED, Status.INFEASIBLE, Status.MAX_TIME):
            break
        if series.is_late():
            late = f"max_time ran out after {done} of {rounds} rounds of reweighting. Try a larger max_time."
            point.solved = Solved(replace(point.solved.result, status=Status.MAX_TIME), late)
            break
        penalties = [_penalty_after(*pair) for pair in zip(series.request.problems, point.xs, strict=True)]
        point = series.at(value * (LAM_FACTOR if is_chosen else 1.0), point, series.settings, penalties)
    if not penalties:
        return point.solved
    table = np.stack([penalty.weights for penalty in penalties], axis=-1)
    weights = table if len(penalties) > 1 else table[:, 0]
    return point.solved._replace(result=replace(point.solved.result, weights=weights))


def _penalty_after(problem: Problem, x: Array) -> WeightedNorm:
    penalty = problem.penalty
    sizes = penalty.magnitudes(problem.analysis.forward(x) if problem.analysis else x).astype(float)
    weights = penalty.group_weights(sizes.size)
    knee = KNEE * penalty.space.max(float(sizes.max(initial=0, where=weights > 0)))
    return replace(penalty, weights=weights * (knee / (sizes + knee) if knee else 1.0))
