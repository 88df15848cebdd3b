"""Matrix-free least squares, for brackets and for the repair of dual points."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import axpby, dot
from l1ops.model.errors import require_finite
from l1ops.operators.space import Space


class Fit(NamedTuple):
    x: Array
    residual: Array
    remainder: Array
    #: ‖remainder‖ over ‖residual‖ and the largest gain of the map seen so far; zero at a minimiser.
    cosine: float
    residual_norm: float
    remainder_norm: float


def conjugate_gradients(
    forward: Callable[[Array], Array],
    adjoint: Callable[[Array], Array],
    b: Array,
    spaces: tuple[Space, Space],
) -> Iterator[Fit]:
    """CGLS for min ‖b − forward(x)‖ from x = 0, two products a step. `spaces` are those of x and of b."""
    x_space, b_space = spaces
    residual, remainder = b, adjoint(b)
    x, direction = np.zeros_like(remainder), remainder
    energy, gain = x_space.sum(dot(remainder, remainder)), 0.0
    require_finite(energy)
    if not energy:
        yield Fit(x, residual, remainder, 0.0, b_space.sum(dot(b, b)) ** 0.5, 0.0)
    while energy:
        length = x_space.sum(dot(direction, direction)) ** 0.5
        unit = direction / length  # keeps single precision clear of overflow
        image = forward(unit)
        curvature, along = b_space.reduce((dot(image, image), dot(image, residual)))
        if not curvature:
            return
        gain = max(gain, curvature**0.5)
        # An exact line search never lets the residual grow, even once rounding has spoilt the directions.
        x, residual = (
            axpby(1.0, x, along / curvature, unit),
            axpby(1.0, residual, -along / curvature, image),
        )
        remainder = adjoint(residual)
        previous, energy = energy, x_space.sum(dot(remainder, remainder))
        norm = b_space.sum(dot(residual, residual)) ** 0.5
        require_finite(energy, norm)
        yield Fit(x, residual, remainder, energy**0.5 / (gain * norm) if norm else 0.0, norm, energy**0.5)
        direction = axpby(1.0, remainder, energy / previous, direction)
