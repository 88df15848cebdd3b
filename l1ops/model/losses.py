"""Losses ρ(r) of the residual r = y − Ax."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.kernels.shrink import UNWEIGHTED, weighted_l1_norm
from l1ops.kernels.vectors import dot
from l1ops.model.errors import checked_number


class Loss(ABC):
    """A differentiable loss ρ(r) = Σ φ(rᵢ) of the residual r = y − Ax, with φ ≥ 0 and φ(0) = 0.

    Write `value` and `gradient`. Set `convex = True` if φ is convex, and solutions are certified.

    >>> class LogCosh(Loss):
    ...     convex = True
    ...     def value(self, r):
    ...         return np.sum(np.logaddexp(r, -r) - np.log(2))
    ...     def gradient(self, r):
    ...         return np.tanh(r)
    >>> LogCosh()(np.zeros(3))
    0.0
    """

    convex = False

    @abstractmethod
    def value(self, r: Array) -> float:
        """ρ(r) for a flat array."""

    @abstractmethod
    def gradient(self, r: Array) -> Array:
        """φ′(rᵢ) for each entry; for complex r, ∂φ/∂(Re r) + i·∂φ/∂(Im r)."""

    def conjugate(self, u: Array) -> float:
        """sup over r of Re⟨u, r⟩ − ρ(r), which may be infinite. Needed only with unpenalised columns.

        By default it is found by bisection on each entry, for the r at which the gradient is u.
        """
        size = np.abs(u).astype(float)
        direction = np.divide(u, size, out=np.zeros(u.shape, np.result_type(u, float)), where=size > 0)
        low, high = np.full(u.shape, -230.0), np.full(u.shape, 230.0)  # logarithms of |r|
        with np.errstate(all="ignore"):
            for _ in range(64):
                middle = (low + high) / 2
                short = (self.gradient(np.exp(middle) * direction) * direction.conj()).real < size
                low, high = np.where(short, middle, low), np.where(short, high, middle)
            r = np.exp(high) * direction
            if not np.all(np.abs(self.gradient(r) - u) <= 1e-9 * size.max(initial=0)):
                return math.inf
        return float(np.vdot(u, r).real - self.value(r))

    def __call__(self, r: Any) -> float:
        """The misfit of the residual r, as `sigma` bounds it."""
        r = np.ravel(r)
        return self.misfit(float(self.value(r.astype(np.result_type(r, float)))))

    def misfit(self, value: float) -> float:
        """From `value` to the scale of `sigma`; they differ only for least squares."""
        return value

    def level(self, sigma: float) -> float:
        return sigma

    def dual_shape(self) -> tuple[float, float] | None:
        """(q, cap), if the conjugate is q‖u‖²/2 where ‖u‖∞ ≤ cap and infinite elsewhere."""
        return None


@dataclass(frozen=True)
class LeastSquares(Loss):
    convex = True

    def value(self, r: Array) -> float:
        return dot(r, r) / 2

    def gradient(self, r: Array) -> Array:
        return r

    def misfit(self, value: float) -> float:
        return math.sqrt(2 * value)

    def level(self, sigma: float) -> float:
        return sigma * sigma / 2

    def dual_shape(self) -> tuple[float, float]:
        return 1.0, math.inf


@dataclass(frozen=True)
class AbsoluteDeviation(Loss):
    convex = True

    def value(self, r: Array) -> float:
        return weighted_l1_norm(np.abs(r) if r.dtype.kind == "c" else r, UNWEIGHTED)

    def gradient(self, r: Array) -> Array:
        return np.sign(r)

    def dual_shape(self) -> tuple[float, float]:
        return 0.0, 1.0


@dataclass(frozen=True)
class Huber(Loss):
    """ρ(r) = Σ |rᵢ|²/(2·delta) where |rᵢ| ≤ delta, and |rᵢ| − delta/2 elsewhere. Convex.

    >>> Huber(1.0)([0.5, 3.0])
    2.625
    """

    delta: float
    convex = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "delta", checked_number(self.delta, "delta", positive=True))

    def value(self, r: Array) -> float:
        u = self.gradient(r)
        return dot(u, r) - self.delta / 2 * dot(u, u)

    def gradient(self, r: Array) -> Array:
        return r / np.maximum(np.abs(r), self.delta)

    def dual_shape(self) -> tuple[float, float]:
        return self.delta, 1.0


@dataclass(frozen=True)
class StudentT(Loss):
    """ρ(r) = Σ nu·log(1 + |rᵢ|²/nu). Not convex: solutions are local, and their `gap` is None.

    >>> round(StudentT(1.0)([1.0]), 6)
    0.693147
    """

    nu: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "nu", checked_number(self.nu, "nu", positive=True))

    def value(self, r: Array) -> float:
        return self.nu * float(np.log1p(self._ratio(r)).sum(dtype=float))

    def gradient(self, r: Array) -> Array:
        return r * (2 / (1 + self._ratio(r)))

    def _ratio(self, r: Array) -> Array:
        return np.square(np.abs(r) / math.sqrt(self.nu))


def as_loss(loss: Any) -> Loss:
    named = {"l2": LeastSquares(), "l1": AbsoluteDeviation()}
    if isinstance(loss, Loss):
        return loss
    if isinstance(loss, str) and loss in named:
        return named[loss]
    raise ValueError(f'loss must be "l2", "l1", Huber(delta), StudentT(nu) or a Loss object, not {loss!r}')
