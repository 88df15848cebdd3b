"""The ℓ2 loss."""

import math
from dataclasses import dataclass

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import dot
from l1ops.model.functions.loss import Loss


@dataclass(frozen=True)
class LeastSquares(Loss):
    """ρ(r) = ½‖r‖², whose misfit is ‖r‖₂."""

    convex = True
    _kinds = ("l2",)

    def value(self, r: Array) -> float:
        return dot(r, r) / 2

    def gradient(self, r: Array) -> Array:
        return r

    def prox(self, r: Array, step: float) -> Array:
        return r / (1 + step)

    def misfit(self, value: float) -> float:
        return math.sqrt(2 * value)

    def level(self, sigma: float) -> float:
        return sigma * sigma / 2

    def dual_shape(self) -> tuple[float, float]:
        return 1.0, math.inf
