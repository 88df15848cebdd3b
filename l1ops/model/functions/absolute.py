"""The ℓ1 loss."""

from dataclasses import dataclass

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.model.functions.loss import Loss
from l1ops.model.functions.weighted_norm import L1_NORM


@dataclass(frozen=True)
class AbsoluteDeviation(Loss):
    """ρ(r) = ‖r‖₁."""

    convex = True
    _kinds = ("l1", "prox")

    def value(self, r: Array) -> float:
        return L1_NORM.value(r)

    def gradient(self, r: Array) -> Array:
        return np.sign(r)

    def prox(self, r: Array, step: float) -> Array:
        return L1_NORM.prox(r, step)

    def dual_shape(self) -> tuple[float, float]:
        return 0.0, 1.0
