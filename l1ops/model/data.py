"""The user's data behind a problem whose rows are weighted, or have a ridge operator's rows under them."""

from dataclasses import dataclass

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.model.functions import Loss
from l1ops.model.linear_map import LinearMap


@dataclass(frozen=True)
class Data:
    """The problem's map is [V·A; ridge_scale·R], and its y is [V·y; 0], with V = diag(weights)."""

    map: LinearMap
    #: As given, so it may be NaN where the weight is zero.
    y: Array
    weights: Array | None
    #: The loss on these rows alone.
    loss: Loss
    ridge: LinearMap | None
    ridge_scale: float

    def stacked_y(self, dtype: np.dtype) -> Array:
        below = np.zeros(self.ridge.shape[0] if self.ridge else 0)
        return np.concatenate([weighted(self.y, self.weights), below]).astype(dtype, copy=False)

    def residual(self, x: Array, stacked_residual: Array) -> Array:
        """y − Ax. A sample of weight zero is missing from the stacked residual, which costs a product."""
        top = stacked_residual[: self.y.size]
        if self.weights is None:
            return top
        if self.map.y_space.max(float(not self.weights.all())):
            return (self.y - self.map.forward(x)).astype(top.dtype, copy=False)
        return (top / self.weights).astype(top.dtype, copy=False)

    def split_dual(self, stacked: Array) -> tuple[Array, Array]:
        """The u and q with Aᴴu − Rᴴq as their correlation."""
        u = stacked[: self.y.size]
        return u if self.weights is None else u * self.weights, -self.ridge_scale * stacked[self.y.size :]

    def stacked_dual(self, u: Array, ridge_duals: list[Array]) -> Array:
        if self.weights is not None:
            u = np.divide(u, self.weights, out=np.zeros_like(u), where=self.weights > 0)
        return np.concatenate([u, *(-q / self.ridge_scale for q in ridge_duals)])


def weighted(values: Array, weights: Array | None) -> Array:
    """In double precision, and zero where the weight is."""
    values = values.astype(np.result_type(values, float), copy=False)
    return values if weights is None else np.where(weights > 0, values, 0) * weights
