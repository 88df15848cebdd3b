"""Feasible points near those of PDHG, which nears the ball of Dx and the domain of a loss from outside."""

import math

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import axpby, dot
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.proof.measures import measure
from l1ops.proof.right_inverse import right_inverse


class IntoBall:
    """Moves x towards the baseline until P(Dx) ≤ tau; for tau = 0, to its own part in the null space of D."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._inverse = None if problem.parameter else right_inverse(problem.in_double)

    def __call__(self, found: Iterate) -> Iterate:
        problem = self.problem
        if self._inverse is None:
            return _towards(problem.baseline, found, problem)
        x = found.x.astype(problem.in_double.x_dtype)
        for _ in range(3):  # later passes remove the rounding of the first
            x -= self._inverse.seen_part(x)
        return _with_duals_of(found, Iterate(*problem.start(x)), problem)


def _towards(anchor: Iterate | None, found: Iterate, problem: Problem) -> Iterate:
    if anchor is None or (size := measure(problem, found).penalty) <= problem.parameter:
        return found
    if size <= (floor := measure(problem.in_double, anchor).penalty):
        return found
    share = max(problem.parameter - floor, 0) / (size - floor)
    # By convexity the penalty is at most tau, whatever rounding x would add to it.
    images = (problem.parameter / size * found.images[0],)
    return _with_duals_of(found, Iterate(*between(anchor, found, share), images=images), problem)


def interior_point(problem: Problem) -> Iterate | None:
    """An x of finite loss, if the best multiple of a constant, or of Aᴴ times a constant, is one."""
    A = problem.map
    for x in np.ones(A.shape[1], problem.x_dtype), A.adjoint(np.ones_like(problem.y)):
        image = A.forward(x)
        along, squares = A.y_space.reduce((dot(image, problem.y), dot(image, image)))
        x, residual = problem.start(x * (along / squares if squares else 0.0))
        if problem.misfit(residual) < math.inf:
            return Iterate(x, residual)
    return None


class IntoDomain:
    """Moves x towards an interior point until its loss is finite. A search starts near the last share."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._share = problem, 1.0
        self._interior: list[Iterate | None] = []

    def __call__(self, found: Iterate) -> Iterate:
        problem = self.problem
        if measure(problem, found).loss < math.inf:
            return found
        self._interior = self._interior or [interior_point(problem)]
        if (interior := self._interior[0]) is None:
            return found
        self._share = max(self._share / 8, 100 * problem.eps)
        while self._share < 1 and problem.misfit(between(found, interior, self._share)[1]) == math.inf:
            self._share = min(2 * self._share, 1.0)
        # A little further, so that x is inside however the user's own product rounds.
        inside = Iterate(*between(found, interior, min(self._share + 1e3 * problem.eps, 1.0)))
        return _with_duals_of(found, inside, problem)


def _with_duals_of(found: Iterate, moved: Iterate, problem: Problem) -> Iterate:
    """Their minorants carry over too, since only the unmoved x shows which bounds are active."""
    measures = measure(problem, moved)._replace(minorants=measure(problem, found).minorants)
    return moved.replace(duals=found.duals, measures=measures)


def between(start: Iterate, end: Iterate, share: float) -> tuple[Array, Array]:
    """x and its residual, in the lower of the two precisions."""

    def mixed(a: Array, b: Array) -> Array:
        dtype = min(a.dtype, b.dtype, key=lambda each: each.itemsize)
        return axpby(1 - share, a.astype(dtype, copy=False), share, b.astype(dtype, copy=False))

    return mixed(start.x, end.x), mixed(start.residual, end.residual)
