"""Denoising with a penalty on Dx: where AᴴA = c·I, the dual point p alone determines x.

The primal step of the primal-dual method can then be taken in full, and what is left is projected gradient
on p, which momentum accelerates (Beck and Teboulle).
"""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import as_real, combine, dot, squared_distance, step_figures
from l1ops.model.bounds import require_finite
from l1ops.model.iterate import Dual, Iterate
from l1ops.model.problem import Problem
from l1ops.operators.norm import random_vector

_CHECK_EVERY = 5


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

    def primal(spread: Array) -> Array:
        x = combine(1 / gain, data, -1 / gain, spread)
        return np.maximum(x, 0, out=x) if problem.positive else x

    x = primal(np.zeros_like(data))
    yield Iterate(x, problem.residual(x))
    p = ahead = np.zeros_like(D.forward(x))
    spread = spread_ahead = np.zeros_like(data)  # Dᴴp
    momentum = 1.0
    for done in count(1):
        moved = D.forward(primal(spread_ahead))
        moved = problem.penalty.clip(combine(1.0, ahead, 1 / curvature, moved, out=moved), problem.parameter)
        spread_moved = D.adjoint(moved)
        checks, along = done % _CHECK_EVERY == 0, 0.0
        if checks:
            squares, along = step_figures(as_real(moved), as_real(ahead), as_real(p))
            image = math.sqrt(squared_distance(spread_moved, spread_ahead))
            require_finite(squares, image)
            noise = 100 * problem.eps * math.sqrt(gain) * problem.data_norm
            if squares and image - noise > 1.001 * math.sqrt(gain * curvature * squares):
                # The norm was too low.
                curvature, along = 1.2 * image**2 / (gain * squares), -1.0
        following = (1 + math.sqrt(1 + 4 * momentum * momentum)) / 2 if along >= 0 else 1.0
        inertia = (momentum - 1) / following if along >= 0 else 0.0
        ahead = combine(1 + inertia, moved, -inertia, p, out=None if ahead is p else ahead)
        spread_ahead = combine(1 + inertia, spread_moved, -inertia, spread)
        p, spread, momentum = moved, spread_moved, following
        if checks:
            residual = problem.residual(x := primal(spread))
            yield Iterate(x, residual, Dual(residual, p, mismatch=A.adjoint(residual) - spread))
