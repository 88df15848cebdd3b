"""Denoising with a penalty on Dx: where AᴴA = c·I, the dual point p alone determines x.

The primal step of the primal-dual method can then be taken in full, and what is left is projected gradient
on p, which momentum accelerates (Beck and Teboulle).
"""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import as_real, blend, combine, dot, step_figures
from l1ops.model.bounds import require_finite
from l1ops.model.iterate import Dual, Iterate
from l1ops.model.linear_map import with_kind
from l1ops.model.problem import Problem
from l1ops.operators.norm import random_vector

_CHECK_EVERY = 5
# With momentum, steps of up to 4/3 are stable on a quadratic. The first restart ends the gamble.
_BOLDEST_STEP = 1.3


def uniform_gain(problem: Problem) -> float:
    """The c with AᴴA = c·I, or zero if there is none. One random vector tells."""
    A = problem.map
    if A.shape[0] * (1 + A.complex_y) < A.shape[1]:
        return 0.0
    probe = random_vector(A.shape[1], problem.x_dtype, 3)
    back = A.adjoint(A.forward(probe))
    gain = dot(back, probe) / dot(probe, probe)
    off = combine(1.0, back, -gain, probe)
    return gain if dot(off, off) <= (64 * problem.eps) ** 2 * dot(back, back) else 0.0


def dual_gradient(problem: Problem, gain: float) -> Iterator[Iterate]:
    """For the ℓ2 loss in the lam form. x is (Aᴴy − Dᴴp)/c, or its positive part. An iterate is five steps."""
    A, D = problem.map, problem.analysis
    assert D is not None
    data, curvature = A.adjoint(problem.y), D.norm(problem.y.dtype) ** 2 / gain or 1.0

    def primal(spread: Array, earlier: Array, inertia: float) -> Array:
        x = blend(1 / gain, data, -(1 + inertia) / gain, spread, inertia / gain, earlier)
        return np.maximum(x, 0, out=x) if problem.positive else x

    spread = earlier = np.zeros_like(data)  # Dᴴp, now and a step ago
    x = primal(spread, earlier, 0.0)
    yield Iterate(x, problem.residual(x))
    p = ahead = np.zeros(D.shape[0], with_kind(D.complex_y, x.dtype))
    momentum, inertia, boldness = 1.0, 0.0, _BOLDEST_STEP
    for done in count(1):
        moved = D.forward(primal(spread, earlier, inertia))
        moved = combine(1.0, ahead, boldness / curvature, moved, out=moved)
        spread_moved = D.adjoint(problem.penalty.clip(moved, problem.parameter))
        checks, restarts = done % _CHECK_EVERY == 0, False
        if checks:
            squares, along = step_figures(as_real(moved), as_real(ahead), as_real(p))
            change = blend(1.0, spread_moved, -(1 + inertia), spread, inertia, earlier)
            image = math.sqrt(dot(change, change) / gain) - 100 * problem.eps * problem.data_norm
            require_finite(squares, image)
            if restarts := squares > 0 and image > 1.001 * math.sqrt(curvature * squares):  # the norm was low
                curvature = 1.2 * image**2 / squares
            restarts |= along < 0
        following = 1.0 if restarts else (1 + math.sqrt(1 + 4 * momentum * momentum)) / 2
        inertia, boldness = (0.0, 1.0) if restarts else ((momentum - 1) / following, boldness)
        ahead = combine(1 + inertia, moved, -inertia, p, out=None if ahead is p else ahead)
        p, spread, earlier, momentum = moved, spread_moved, spread, following
        if checks:
            residual = problem.residual(x := primal(spread, spread, 0.0))
            mismatch = A.adjoint(residual)
            yield Iterate(
                x, residual, Dual(residual, p, mismatch=combine(1.0, mismatch, -1.0, spread, mismatch))
            )
