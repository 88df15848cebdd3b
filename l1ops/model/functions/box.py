"""The constraint low ≤ x ≤ high."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.model.functions.base import ConjugateBound, Function


@dataclass(frozen=True, eq=False)
class Box(Function):
    """Zero inside and infinite outside. Each end is a number or an array like x, and may be ±∞."""

    low: float | Array = -math.inf
    high: float | Array = math.inf

    @cached_property
    def is_orthant(self) -> bool:
        """Whether it says x ≥ 0 and no more."""
        return not np.ndim(self.low) and not np.ndim(self.high) and (self.low, self.high) == (0, math.inf)

    @cached_property
    def signs(self) -> Array:
        """1 where the box lies above zero, −1 where it lies below, and else 0."""
        return np.greater(self.low, 0) * 1.0 - np.less(self.high, 0)

    @cached_property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.low).all() and np.isfinite(self.high).all())

    def clip_scaled(self, p: Array, factor: float | Array) -> Array:
        """The nearest point of the box times a positive `factor`."""
        return np.clip(p, factor * self.low, factor * self.high).astype(p.dtype, copy=False)

    def value(self, z: Array) -> float:
        return 0.0 if np.all((z >= np.asarray(self.low)) & (z <= np.asarray(self.high))) else math.inf

    def prox(self, z: Array, step: float = 0.0) -> Array:
        low, high = self._ends(z.dtype)
        return np.maximum(z, low) if self.is_orthant else np.minimum(np.maximum(z, low), high)

    def projected_gradient(self, correlation: Array, x: Array) -> Array:
        """The descent direction `correlation` without the entries that point out of the box at x."""
        low, high = self._ends(x.dtype)
        return np.where(np.where(correlation > 0, x >= high, x <= low), 0, correlation)

    def with_a_single(self) -> "Box":
        """Widened where it holds no single-precision number, as for low = high = 0.1, to hold the nearest."""
        low, high = self._in_single
        if not (empty := low > high).any():
            return self
        nearest = np.asarray(self.low, np.float32).astype(float)
        return Box(
            np.where(empty, np.minimum(self.low, nearest), self.low)[()],
            np.where(empty, np.maximum(self.high, nearest), self.high)[()],
        )

    def as_single_sees_it(self) -> "Box":
        return Box(*(end.astype(float)[()] for end in self._in_single))

    def restricted(self, entries: Array | slice) -> "Box":
        return Box(*(end[entries] if isinstance(end, np.ndarray) else end for end in (self.low, self.high)))

    def _conjugate_bound(self, p: Array) -> ConjugateBound:
        if self.is_orthant:
            return ConjugateBound()
        return ConjugateBound(float(p @ np.where(p > 0, self.high, np.where(p < 0, self.low, 0.0))))

    def _multiplier(self, p: Array, lam: float) -> Array:
        return np.where(np.where(p > 0, np.isfinite(self.high), np.isfinite(self.low)), p, 0)

    def _ends(self, dtype: np.dtype) -> tuple[Array, Array]:
        low, high = self._in_single if dtype == np.float32 else (self.low, self.high)
        return np.asarray(low, dtype), np.asarray(high, dtype)

    @cached_property
    def _in_single(self) -> tuple[Array, Array]:
        """Rounded inwards, so that a projected point is in the user's box."""
        with np.errstate(over="ignore"):
            low, high = (np.asarray(end, np.float32) for end in (self.low, self.high))
        low = np.where(low < np.asarray(self.low), np.nextafter(low, np.float32(np.inf)), low)
        return low, np.where(high > np.asarray(self.high), np.nextafter(high, np.float32(-np.inf)), high)


ORTHANT = Box(0.0)
