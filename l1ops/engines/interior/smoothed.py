"""A user's convex loss, which has no barrier. Its optimality condition is smoothed instead:

    p = G(z + γ·p),    G(s) = (s − prox(s, γ))/γ,

or p = G(z) with G the gradient if there is no prox. G is convolved with the density of Chen, Harker, Kanzow
and Smale, of width √(γ·mu). At a kink that gives the very central path of a barrier.
"""

import math

import numpy as np

from l1ops.engines.interior.block_diagonal import BlockDiagonal
from l1ops.engines.interior.cones import spans_of
from l1ops.engines.interior.terms import NO_VECTOR, Linearised, Start, Term
from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import as_real, dot
from l1ops.model.functions import Loss

# G is sampled at these multiples of the width on each side, and is taken as linear between them.
_NODES = np.append(0, 2.5 ** np.arange(-3, 13))
# A step may leave the condition off by this many widths in any row.
_NEIGHBOURHOOD = 2.0
_FLATTEST = 1e-12


class Smoothed(Term):
    def __init__(self, rows: slice, loss: Loss, dtype: np.dtype) -> None:
        super().__init__(rows)
        self.loss, self.dtype, self._has_prox = loss, dtype, "prox" in loss._kinds
        self.degree = (rows.stop - rows.start) // (1 + (dtype.kind == "c"))

    def start(self, z: Array, p: Array, start: Start) -> None:
        slope = np.abs(self.loss.gradient(-z.view(self.dtype)))
        self._mu, self._unit = start.mu, start.mu / (dot(slope, slope) / slope.size or 1.0)
        if not self._has_prox:  # like the other G, this one must change by no more than s/unit does
            r = (float(np.abs(z).max()) or 1.0) * np.geomspace(
                1e-6, 1, z.size // (1 + (self.dtype.kind == "c"))
            )
            steepest = max(
                np.abs(self.loss.gradient((t * r).astype(self.dtype)) / (t * r)).max() for t in (1, -1, 1e-6)
            )
            self._unit = min(self._unit, 1 / steepest) if steepest else self._unit
        self._gamma = self._unit * self._has_prox

    def linearised(self, z: Array, p: Array) -> Linearised:
        self._z, self._p = z.view(self.dtype), p.view(self.dtype)
        s = self._z + self._gamma * self._p
        # A complex loss is taken to depend on the modulus.
        self._ray = np.where(s == 0, 1, np.sign(s)) if self.dtype.kind == "c" else 1.0
        self._offsets, self._at_s = self._width(self._mu) * _NODES, self._map(s)
        self._slopes = [
            np.diff([(self._map(s + side * t * self._ray) / self._ray).real for t in self._offsets], axis=0)
            / (side * np.diff(self._offsets)[:, None])
            for side in (1, -1)
        ]
        masses = np.diff(np.append(_NODES[:-1] / np.hypot(_NODES[:-1], 2), 1)) / 2
        radial = self._compliance(np.einsum("k,ki->i", masses, sum(self._slopes)))
        if self.dtype.kind != "c":
            self._H = BlockDiagonal(radial, NO_VECTOR)
        else:
            secant = np.abs(self._smoothed(self._mu)) / np.maximum(np.abs(s), 1e-300)
            across = np.where(s == 0, radial, np.minimum(self._compliance(secant), radial))
            vector = as_real(np.sqrt(radial - across) * self._ray)
            self._H = BlockDiagonal(np.repeat(across, 2), vector, spans_of(np.full(s.size, 2)))
        return Linearised(self._H)

    def aim(self, p: Array, mu: float, corrects: bool) -> tuple[Array | float, float]:
        self._target, excess = mu, as_real(self._p - self._smoothed(mu))
        return as_real(self._z) + self._H @ excess + self._gamma * excess, 0.0

    def follow(self, dz: Array, dp: Array, dnu: float) -> float:
        def error(step: float) -> float:
            p = self._p + step * dp.view(self.dtype)
            off = np.abs(p - self._map(self._z + step * dz.view(self.dtype) + self._gamma * p))
            return self._unit * float(off.max())

        step, before = 1.0, error(0.0)
        while step > 1e-4 and not error(step) <= max(
            (1 - step / 10) * before, _NEIGHBOURHOOD * self._width(self.gap(step) / self.degree)
        ):
            step *= 0.7
        return 1 / step

    def gap(self, step: float = 0.0) -> float:
        return self.degree * (self._mu + step * (self._target - self._mu) if step else self._mu)

    def move(self, step: float) -> None:
        self._mu = self.gap(step) / self.degree

    def _width(self, mu: float) -> float:
        return math.sqrt(self._unit * mu)

    def _map(self, s: Array) -> Array:
        """G, for the loss as a function of z = −r."""
        return (s + self.loss.prox(-s, self._gamma)) / self._gamma if self._gamma else -self.loss.gradient(-s)

    def _smoothed(self, mu: float) -> Array:
        width = self._width(mu)
        if not width:
            return self._at_s
        tails = -np.diff(2 * width * width / (self._offsets + np.hypot(self._offsets, 2 * width)))
        return self._at_s + np.einsum("k,ki->i", tails, self._slopes[0] - self._slopes[1]) * self._ray

    def _compliance(self, slope: Array) -> Array:
        """dz/dp, from the slope of G."""
        slope = np.maximum(slope, _FLATTEST / self._unit)
        return np.maximum(1 / slope - self._gamma, _FLATTEST * self._unit)
