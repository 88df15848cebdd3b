"""Try a user's loss before it is believed, as an unknown operator is."""

import itertools

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import dot
from l1ops.model.functions.loss import Loss
from l1ops.operators.norm import random_vector
from l1ops.operators.space import Space

# Residuals are tried at these shares of the data, since a loss may be wrong only near zero or in its tails.
_SHARES = (1.0, 1e-1, 1e-2, 1e-3, 1e-4)
_STEPS = (1e-3, 3e-4, 1e-4)
_SLACK = 1e-3


def probe_loss(loss: Loss, y: Array, space: Space) -> None:
    """Raise ValueError if the members of `loss` contradict each other on residuals like those of y."""
    if type(loss).__module__.startswith("l1ops."):
        return
    if not loss._defines("gradient") and loss._kinds != ("prox",):
        raise ValueError(
            f"{type(loss).__name__} needs a gradient, or else convex = True with prox and conjugate"
        )
    y = y.astype(np.result_type(y, float))
    squares, count = space.reduce((dot(y, y), y.size))
    trial = _Trial(loss, space)
    with np.errstate(all="ignore"):
        for seed, share in enumerate(_SHARES):
            scale = share * ((squares / max(count, 1)) ** 0.5 or 1.0)
            trial.at(*(scale * random_vector(y.size, y.dtype, 20 + 2 * seed + k, space) for k in (0, 1)))


class _Trial:
    def __init__(self, loss: Loss, space: Space) -> None:
        self.loss, self.space, self.name = loss, space, type(loss).__name__

    def at(self, r: Array, other: Array) -> None:
        if "prox" in self.loss._kinds and not self.loss.dual_shape():
            self._require_prox(r, other)
        if not self.loss._defines("gradient"):
            return
        value, u = self.value(r), self.gradient(r)
        if not np.isfinite(value + self.dot(u, u)):  # a residual that the run need never meet
            return
        for direction in r, other:
            self._require_slope(
                r, direction, self.dot(u, direction), self.space.sum(dot(abs(u), abs(direction)))
            )
        # Rounding in the user's formula shows as a value at zero, or as one that ignores a small step.
        if abs(self.value(r * (1 + 1e-6)) - value - 1e-6 * self.dot(u, r)) > 1e-7 * abs(self.dot(u, r)):
            return
        if self.loss.convex:
            self._require_convex(r, value, u, other)

    def value(self, r: Array) -> float:
        value = self.loss.value(r.copy())
        if np.ndim(value) or np.iscomplexobj(value):
            raise ValueError(
                f"{self.name}.value must return one real number, not {np.asarray(value).dtype} of the shape "
                f"{np.shape(value)}: sum over the entries of r"
            )
        return self.space.sum(float(value))

    def gradient(self, r: Array) -> Array:
        u = np.asarray(self.loss.gradient(r.copy()))
        if u.shape != r.shape:
            raise ValueError(f"{self.name}.gradient must return the shape {r.shape} of r, not {u.shape}")
        return np.ascontiguousarray(u, r.dtype)

    def conjugate(self, u: Array) -> float:
        return self.space.sum(float(self.loss.conjugate(u.copy())))

    def dot(self, a: Array, b: Array) -> float:
        return self.space.sum(dot(a, b))

    def _require_slope(self, r: Array, direction: Array, slope: float, size: float) -> None:
        """Central differences are believed only where they agree with each other."""
        found = [(self.value(r + h * direction) - self.value(r - h * direction)) / (2 * h) for h in _STEPS]
        error = abs(found[-1] - slope)
        if all(found) and error > _SLACK * size and error > 100 * (max(found) - min(found)):
            raise ValueError(
                f"{self.name}.gradient is not the gradient of its value: along a random direction the value "
                f"changes at the rate {found[-1]:.6g}, but the gradient gives {slope:.6g}"
            )

    def _require_convex(self, r: Array, value: float, u: Array, other: Array) -> None:
        slack = _SLACK * (abs(value) + abs(self.dot(u, r)))
        if value < -slack:
            raise ValueError(f"{self.name}.value must not be negative, but is {value:.6g}: add a constant")
        for point in 0 * r, 2 * r, other:
            if self.value(point) < value + self.dot(u, point - r) - slack:
                raise ValueError(f"{self.name} sets convex = True, but its value falls below its tangent")
        if self.loss._defines("conjugate"):
            given, right = self.conjugate(u), self.dot(u, r) - value
            if np.isfinite(given) and abs(given - right) > slack:
                raise ValueError(
                    f"{self.name}.conjugate is {given:.6g} at a gradient, where its value and its gradient "
                    f"make it {right:.6g}"
                )

    def _require_prox(self, r: Array, other: Array) -> None:
        """u = (r − v)/step is a subgradient at v = prox(r), where the Fenchel-Young inequality is tight."""
        if not 0 < (size := self.value(r)) < np.inf:
            size = self.dot(r, r)
        step = self.dot(r, r) / size / 4 if size else 1.0  # long enough to move r, and too short to zero it
        v = np.asarray(self.loss.prox(r.copy(), step))
        if v.shape != r.shape:
            raise ValueError(f"{self.name}.prox must return the shape {r.shape} of r, not {v.shape}")
        v = np.ascontiguousarray(v, r.dtype)
        u, slack = (r - v) / step * (1 - 1e-6), _SLACK * size
        if not abs(self.value(v) + self.conjugate(u) - self.dot(u, v)) <= slack:
            raise ValueError(
                f"{self.name}.prox, its value and its conjugate are not those of one convex function"
            )
        for p, z in itertools.product((u, 1.1 * u, 3 * u, -u), (v, other, 10 * r, -10 * r)):
            if self.value(z) + self.conjugate(p) < self.dot(p, z) - 10 * slack:
                raise ValueError(
                    f"{self.name}.conjugate is too small: outside its domain it must be infinite"
                )
