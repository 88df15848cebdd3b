"""From an engine's point to the x that the user gets, which is the one that is checked."""

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.model.problem import Problem
from l1ops.proof.rounding import is_rounding_of_dx

_ATTEMPTS = 12


def delivered(problem: Problem, x: Array) -> Array:
    """x in the user's precision, and inside the box and the ball to the last bit."""
    rounded = _rounded(problem, x)
    if problem.form != "tau" or (size := _penalty(problem, rounded)) <= problem.parameter:
        return rounded
    anchor = problem.anchor(x)
    floor, share, margin = _penalty(problem, anchor), 1.0, 2 * float(np.finfo(rounded.dtype).eps)
    for _ in range(_ATTEMPTS):
        if size <= max(problem.parameter, floor) or not share:
            break
        share *= max(problem.parameter - floor, 0) / (size - floor) * (1 - margin)
        size = _penalty(problem, rounded := _rounded(problem, anchor + share * (x - anchor)))
        # On an offset, rounding x moves Dx by far more than its own last place.
        margin = min(max(4 * margin, size / (problem.parameter or size or 1.0) - 1), 0.5)
    return rounded


def _rounded(problem: Problem, x: Array) -> Array:
    x = x.astype(problem.x_dtype, copy=False)
    return problem.box.prox(x) if problem.box else x


def _penalty(problem: Problem, x: Array) -> float:
    x = x.astype(np.result_type(x, float), copy=False)
    image = problem.analysis.forward(x) if problem.analysis else x
    size = problem.penalty.space.sum(problem.penalty.value(image))
    return 0.0 if is_rounding_of_dx(problem, x, size) else size
