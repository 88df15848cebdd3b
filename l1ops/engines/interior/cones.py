"""Terms on second-order cones {(t, v) : t ≥ ‖v‖}: groups, complex moduli, and the ball of sigma.

Each cone holds a dual point S and a primal point Z. They are scaled as in Nesterov and Todd, so that
W·S = W⁻¹·Z = λ with W² = η²·(2wwᵀ − J) and J = diag(1, −1, …, −1). A step then obeys Z₊ = E − W²·dS.

L. Vandenberghe, "The CVXOPT linear and quadratic cone program solvers" (2010).
"""

import math
from typing import NamedTuple

import numpy as np

from l1ops.engines.interior.block_diagonal import BlockDiagonal
from l1ops.engines.interior.terms import NO_VECTOR, Linearised, Start, Term, is_vanishing
from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import dot


class _Point(NamedTuple):
    """The heads of all cones, and their tails one after another."""

    head: Array
    tail: Array

    def plus(self, step: float, other: "_Point") -> "_Point":
        return _Point(self.head + step * other.head, self.tail + step * other.tail)


class _Cones(Term):
    S: _Point
    Z: _Point
    #: The last dS and dZ, scaled.
    _directions: tuple[_Point, _Point]

    def __init__(self, rows: slice, sizes: Array) -> None:
        super().__init__(rows)
        self.degree, self._labels = sizes.size, np.repeat(np.arange(sizes.size), sizes)

    def gap(self, step: float = 0.0) -> float:
        S, Z = (self.S.plus(step, self._dS), self.Z.plus(step, self._dZ)) if step else (self.S, self.Z)
        return dot(S.head, Z.head) + dot(S.tail, Z.tail)

    def move(self, step: float) -> None:
        self.S, self.Z = self.S.plus(step, self._dS), self.Z.plus(step, self._dZ)

    def _dots(self, a: Array, b: Array) -> Array:
        return np.bincount(self._labels, a * b)

    def _root_determinant(self, point: _Point) -> Array:
        length = np.sqrt(self._dots(point.tail, point.tail))
        return np.sqrt((point.head - length) * (point.head + length))

    def _rescale(self) -> None:
        S, Z, labels = self.S, self.Z, self._labels
        of_s, of_z = self._root_determinant(S), self._root_determinant(Z)
        self._determinant = of_s * of_z
        gamma = np.sqrt(2 + 2 * (S.head * Z.head + self._dots(S.tail, Z.tail)) / self._determinant)
        s, z = 1 / (gamma * of_s), 1 / (gamma * of_z)
        self.w = _Point(z * Z.head + s * S.head, z[labels] * Z.tail - s[labels] * S.tail)
        self.eta = np.sqrt(of_z / of_s)
        self._lam = self._scaled(S)

    def _scaled(self, point: _Point) -> _Point:
        """W·point."""
        w, along = self.w, self._dots(self.w.tail, point.tail)
        tail = point.tail + (point.head + along / (1 + w.head))[self._labels] * w.tail
        return _Point(self.eta * (w.head * point.head + along), self.eta[self._labels] * tail)

    def _centring(self, mu: float, corrects: bool) -> _Point:
        """E, which is W times the solution of λ∘u = mu·e less the second-order term."""
        lam, labels, head, tail = self._lam, self._labels, np.full(self.eta.size, mu), 0 * self._lam.tail
        if corrects:
            a, b = self._directions
            head -= a.head * b.head + self._dots(a.tail, b.tail)
            tail -= a.head[labels] * b.tail + b.head[labels] * a.tail
        head = (lam.head * head - self._dots(lam.tail, tail)) / self._determinant
        self._centred = _Point(head, (tail - head[labels] * lam.tail) / lam.head[labels])
        return self._scaled(self._centred)

    def _follow(self, dS: _Point) -> float:
        dual = self._scaled(dS)
        primal = self._centred.plus(-1, self._lam.plus(1, dual))
        self._dS, self._dZ, self._directions = dS, self._scaled(primal), (dual, primal)
        return max(self._inverse_step(dual), self._inverse_step(primal))

    def _inverse_step(self, direction: _Point) -> float:
        lam, root = self._lam, np.sqrt(self._determinant)
        head = (lam.head * direction.head - self._dots(lam.tail, direction.tail)) / root
        tail = direction.tail - ((head + direction.head) / (lam.head + root))[self._labels] * lam.tail
        return float(((np.sqrt(self._dots(tail, tail)) - head) / root).max())


class Norms(_Cones):
    """Σ c·‖z_group‖, with S = (c, p) and Z = (t, −z). If it is `budgeted`, c is ν times the `weights`."""

    def __init__(self, rows: slice, sizes: Array, weights: Array, budgeted: bool) -> None:
        super().__init__(rows, sizes)
        self.weights, self.budgeted, self.spans = weights, budgeted, spans_of(sizes)

    def start(self, z: Array, p: Array, start: Start) -> None:
        caps = self.weights * (start.nu if self.budgeted else 1.0)
        self.S, self.Z = _Point(caps, 0 * z), _Point(np.sqrt(self._dots(z, z)) + start.mu / caps, -z)

    def linearised(self, z: Array, p: Array) -> Linearised:
        self._rescale()
        (head, tail), eta = self.w, self.eta[self._labels]
        H = BlockDiagonal(eta * eta, math.sqrt(2) * eta * tail, self.spans)
        if not self.budgeted:
            return Linearised(H)
        share = self.weights / (2 * head * head - 1)
        return Linearised(H, (2 * head * share)[self._labels] * tail, dot(self.eta**2, self.weights * share))

    def aim(self, p: Array, mu: float, corrects: bool) -> tuple[Array | float, float]:
        head, tail = self._centring(mu, corrects)
        return -tail, dot(self.weights, head) if self.budgeted else 0.0

    def follow(self, dz: Array, dp: Array, dnu: float) -> float:
        return self._follow(_Point(self.weights * (dnu * self.budgeted), dp))

    def vanishing(self) -> Array | None:
        slack, later = (
            S.head - np.sqrt(self._dots(S.tail, S.tail)) for S in (self.S, self.S.plus(1, self._dS))
        )
        return is_vanishing(self._dZ.head / self.Z.head, later / slack - 1)[self._labels]


class Ball(_Cones):
    """‖z‖²/(2q) as a draw of h·level on the budget, on the rotated cone {(α, β, u) : 2αβ ≥ ‖u‖²}.

    There S = (ν·level, θ, r·p) and Z = (h, 1, −z/r), with r² = q·level. θ is eliminated.
    """

    def __init__(self, rows: slice, q: float, level: float, alone: bool) -> None:
        """It is `alone` unless another term takes the part of z that lies outside it."""
        super().__init__(rows, np.array([rows.stop - rows.start + 1]))
        self.level, self._radius, self._alone = level, math.sqrt(q * level), alone

    def start(self, z: Array, p: Array, start: Start) -> None:
        h = max(dot(z, z) / self._radius**2 if self._alone else 0.0, 1.0)
        self.S, self.Z = (
            _rotated(start.nu * self.level, start.nu * self.level * h, 0 * z),
            _rotated(h, 1.0, 0 * z),
        )

    def linearised(self, z: Array, p: Array) -> Linearised:
        self._rescale()
        (_, beta, u), eta = _unrotated(self.w), float(self.eta[0])
        H = BlockDiagonal(np.full(z.size, (eta * self._radius) ** 2), NO_VECTOR)
        return Linearised(H, u * (self.level / self._radius / beta), (eta * self.level / beta) ** 2 / 2)

    def aim(self, p: Array, mu: float, corrects: bool) -> tuple[Array | float, float]:
        (alpha, beta, u), (w_alpha, w_beta, w_u) = (
            _unrotated(self._centring(mu, corrects)),
            _unrotated(self.w),
        )
        self._excess = beta - 1
        share = self._excess / w_beta
        return self._radius * (share * w_u - u), self.level * (alpha - share * (w_alpha - 0.5 / w_beta))

    def follow(self, dz: Array, dp: Array, dnu: float) -> float:
        (w_alpha, w_beta, w_u), alpha, u = _unrotated(self.w), dnu * self.level, self._radius * dp
        along = (alpha + self._excess / float(self.eta[0]) ** 2) / (2 * w_beta)
        return self._follow(_rotated(alpha, (along - w_alpha * alpha - dot(w_u, u)) / w_beta, u))


def spans_of(sizes: Array) -> Array:
    ends = np.cumsum(sizes)
    return np.column_stack([ends - sizes, ends]).astype(np.intp)


def _rotated(alpha: float, beta: float, u: Array) -> _Point:
    return _Point(np.array([(alpha + beta) / math.sqrt(2)]), np.append((alpha - beta) / math.sqrt(2), u))


def _unrotated(point: _Point) -> tuple[float, float, Array]:
    head, first = point.head[0], point.tail[0]
    return (head + first) / math.sqrt(2), (head - first) / math.sqrt(2), point.tail[1:]
