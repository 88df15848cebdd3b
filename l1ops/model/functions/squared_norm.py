"""The ridge term on x itself."""

from dataclasses import dataclass

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import dot
from l1ops.model.functions.base import ConjugateBound, Function
from l1ops.model.functions.box import Box


@dataclass(frozen=True, eq=False)
class SquaredNorm(Function):
    """½·Σ mu·|xᵢ|², whose conjugate is ½·Σ |pᵢ|²/mu. `mu` is positive: a number, or an array like x."""

    mu: float | Array
    #: The problem's box, which takes the part of a multiplier that would lead out of it.
    box: Box | None = None

    def value(self, z: Array) -> float:
        return dot(z, self.gradient(z)) / 2

    def gradient(self, z: Array) -> Array:
        return (self.mu * z).astype(z.dtype, copy=False)

    def prox(self, z: Array, step: float) -> Array:
        return (z / (1 + step * self.mu)).astype(z.dtype, copy=False)

    def restricted(self, entries: Array) -> "SquaredNorm":
        mu = self.mu if isinstance(self.mu, float) else self.mu[entries]
        return SquaredNorm(mu, self.box and self.box.restricted(entries))

    def _conjugate_bound(self, p: Array) -> ConjugateBound:
        return ConjugateBound(quadratic=dot(p, (p / self.mu).astype(p.dtype, copy=False)) / 2)

    def _multiplier(self, p: Array, lam: float) -> Array:
        return self.box.clip_scaled(p, self.mu) if self.box else p
