"""ISTA and FISTA, with a threshold or a projection, at two products an iteration."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from l1ops.engines.iterative.steps import Proximal, bend, first_curvature, gradient_at, with_gradient
from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import combine
from l1ops.model.iterate import Dual, Iterate
from l1ops.model.problem import Problem

_RELAX = 0.97
_MARGIN = 1.2


@dataclass
class StepSize:
    """The inverse of the step. Callers that solve a series of like problems pass the same one to each."""

    curvature: float = 0.0
    #: How fast it may fall. Sparse steps meet far less than the first gradient did, so this starts out bold.
    relax: float = 0.5


def proximal_gradient(
    problem: Problem,
    x0: Array | None,
    accelerated: bool,
    size: StepSize | None = None,
    prox: Proximal | None = None,
) -> Iterator[Iterate]:
    """x ← prox(z + Aᴴρ′(y − Az)/L), where z is x, or x carried on by its momentum.

    L follows the curvature that the steps meet, down as well as up, and a step that meets more is retaken.
    The momentum is dropped whenever it points uphill. A caller may retune its own `prox` between steps.
    """
    current = with_gradient(problem, *problem.start(x0))
    yield current
    size = size or StepSize()
    size.curvature = size.curvature or first_curvature(problem, current)
    prox, previous, momentum = prox or Proximal(problem), current, 1.0
    for done in count(1):
        following = (1 + math.sqrt(1 + 4 * momentum * momentum)) / 2 if accelerated else 1.0
        x, residual, base, along = _descend(
            problem, prox, current, previous, (momentum - 1) / following, size
        )
        momentum = following if along >= 0 else 1.0
        # A nonlinear gradient at z costs its own product, and is as good a dual point as the one at x,
        # which only a nonconvex loss must see now and then.
        at_x = problem.is_l2 or momentum == 1 or (not problem.loss.convex and done % 4 == 0)
        previous, current = current, Iterate(x, residual, gradient_at(problem, residual) if at_x else base)
        del base
        yield current


def _carried_on(problem: Problem, current: Iterate, previous: Iterate, inertia: float) -> tuple[Dual, Array]:
    """The gradient at the extrapolated point, and an earlier pull from which to carry on its own.

    Products are linear, so under the ℓ2 loss they extrapolate too.
    """
    dual = current.duals[0]
    if inertia:
        residual = combine(1 + inertia, current.residual, -inertia, previous.residual)
        if problem.is_l2:
            return Dual(residual, dual.pull, residual), previous.duals[0].pull
        dual = gradient_at(problem, residual)
    elif dual.tangent is not current.residual:
        dual = gradient_at(problem, current.residual)
    return dual, dual.pull


def _descend(
    problem: Problem, prox: Proximal, current: Iterate, previous: Iterate, inertia: float, size: StepSize
) -> tuple[Array, Array, Dual, float]:
    """A safe step: the new x, its residual, the gradient taken, and how the step agrees with the momentum."""
    base, earlier = _carried_on(problem, current, previous, inertia)
    while True:
        x, figures = prox.after_momentum(
            (current.x, previous.x), (base.pull, earlier), inertia, 1 / size.curvature
        )
        residual = problem.residual(x)
        rise, squares, along = bend(problem, base, residual, figures)
        met = rise / squares if squares else 0.0
        if met <= size.curvature:
            if met > 0:
                size.curvature = max(size.relax * size.curvature, min(_MARGIN * met, size.curvature))
            return x, residual, base, along
        size.curvature, size.relax = _MARGIN * met, min(size.relax**0.25, _RELAX)


def fixed_step(problem: Problem, x0: Array | None, step: float) -> Iterator[Iterate]:
    """x ← prox(x + step·Aᴴρ′(y − Ax)) to the letter. It ends if the step is too long and x runs away."""
    current, prox = with_gradient(problem, *problem.start(x0)), Proximal(problem)
    limit = runaway_limit(problem, current)
    while True:
        yield current
        x = prox(combine(1.0, current.x, step, current.duals[0].pull), step)
        if not problem.map.length(residual := problem.residual(x)) <= limit:
            return
        current = with_gradient(problem, x, residual)


def runaway_limit(problem: Problem, start: Iterate) -> float:
    return float(np.finfo(problem.y.dtype).max) ** 0.2 * (
        problem.map.length(start.residual) + problem.data_norm
    )
