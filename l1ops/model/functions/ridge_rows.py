"""A ridge term ½‖Rx‖² as more rows of the data: R goes under A, and zeros under y."""

from dataclasses import dataclass

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import dot
from l1ops.model.functions.base import ConjugateBound
from l1ops.model.functions.loss import Loss


@dataclass(frozen=True)
class WithRidgeRows(Loss):
    """`loss` on the first `rows` entries of the residual, and ½‖r/scale‖² on those of scale·R."""

    loss: Loss
    rows: int
    scale: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "convex", self.loss.convex)

    @property
    def _kinds(self) -> tuple[str, ...]:
        return tuple({"Huber": "convex"}.get(kind, kind) for kind in self.loss._kinds if kind != "l1")

    def value(self, r: Array) -> float:
        return self.loss.value(r[: self.rows]) + dot(r[self.rows :], r[self.rows :]) / self.scale**2 / 2

    def gradient(self, r: Array) -> Array:
        return np.concatenate([self.loss.gradient(r[: self.rows]), r[self.rows :] / self.scale**2])

    def prox(self, r: Array, step: float) -> Array:
        return np.concatenate(
            [self.loss.prox(r[: self.rows], step), r[self.rows :] / (1 + step / self.scale**2)]
        )

    def _conjugate_bound(self, u: Array, tangent: Array | None = None) -> ConjugateBound:
        bound = self.loss._conjugate_bound(u[: self.rows], None if tangent is None else tangent[: self.rows])
        return bound._replace(
            quadratic=bound.quadratic + self.scale**2 * dot(u[self.rows :], u[self.rows :]) / 2
        )

    def _conjugate_prox(self, u: Array, step: float) -> Array:
        u[: self.rows] = self.loss._conjugate_prox(u[: self.rows], step)
        u[self.rows :] /= 1 + step * self.scale**2
        return u
