"""The terms of a program on some rows z = Kx − b, each with its multipliers p and its own slacks.

Around the central path, a term's share of z after a step, and of the budget of tau or sigma, are

    z₊ = value + H·(dp + shift·dν),    spend₊ = spend − shiftᵀH·(dp + shift·dν) − corner·dν,

with ν the multiplier of the budget. Terms on the same rows add up their shares of z.
"""

from typing import NamedTuple

import numpy as np

from l1ops.engines.interior.block_diagonal import BlockDiagonal
from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import dot

NO_VECTOR = np.zeros(0)


class Start(NamedTuple):
    """Generous guesses: at the objective, at its share for each degree, and at ν."""

    objective: float
    mu: float
    nu: float


class Linearised(NamedTuple):
    H: BlockDiagonal
    #: None unless the term draws on the budget.
    shift: Array | None = None
    corner: float = 0.0


class Term:
    """By default it has no slacks. Its `gap` is about `degree` times the barrier parameter mu."""

    degree = 0.0

    def __init__(self, rows: slice) -> None:
        self.rows = rows

    def start(self, z: Array, p: Array, start: Start) -> None:
        """Take up z, well inside the cones. It may set p, which is zero."""

    def linearised(self, z: Array, p: Array) -> Linearised:
        raise NotImplementedError

    def aim(self, p: Array, mu: float, corrects: bool) -> tuple[Array | float, float]:
        """`value` and `spend` for a step to mu. `corrects` adds the last direction's second-order term."""
        raise NotImplementedError

    def follow(self, dz: Array, dp: Array, dnu: float) -> float:
        """Find the direction of the slacks. Returns one over the longest step within the cones."""
        return 0.0

    def gap(self, step: float = 0.0) -> float:
        return 0.0

    def move(self, step: float) -> None:
        pass

    def vanishing(self) -> Array | None:
        """After a step aimed at mu = 0: the mask of the rows on their way to z = 0."""
        return None

    def margin(self) -> Array | float:
        """What to add to `value` at mu = 0, so that the loss stays finite however Ax is rounded."""
        return 0.0


class Quadratic(Term):
    """‖z‖²/(2q)."""

    def __init__(self, rows: slice, q: float) -> None:
        super().__init__(rows)
        self.q = q

    def linearised(self, z: Array, p: Array) -> Linearised:
        return Linearised(BlockDiagonal(np.full(z.size, self.q), NO_VECTOR))

    def aim(self, p: Array, mu: float, corrects: bool) -> tuple[Array | float, float]:
        return self.q * p, 0.0


class Equality(Quadratic):
    """z = 0, by a quadratic so stiff that a z of the given `length` would cost 1/`softness` objectives.

    Unlike a constraint it bears redundant rows, and keeps p bounded where Ax = y is ill-posed. The polish
    takes out what it leaves.
    """

    def __init__(self, rows: slice, length: float, softness: float) -> None:
        super().__init__(rows, softness * length * length)

    def start(self, z: Array, p: Array, start: Start) -> None:
        self.q /= start.objective

    def vanishing(self) -> Array | None:
        return np.ones(self.rows.stop - self.rows.start, bool)


class _Pairs(Term):
    """Numbers s, v ≥ 0 with s·v = mu on the central path."""

    s: Array
    v: Array
    _ds: Array
    _dv: Array

    def _centring(self, target: float | Array, corrects: bool) -> Array:
        """v₊ for ds = 0."""
        self._centred = (target - self._ds * self._dv if corrects else target) / self.s
        return self._centred

    def _follow(self, ds: Array) -> float:
        share = ds / self.s
        self._ds, self._dv = ds, self._centred - self.v * (1 + share)
        return -min(share.min(), (self._dv / self.v).min())

    def gap(self, step: float = 0.0) -> float:
        s, v = (self.s + step * self._ds, self.v + step * self._dv) if step else (self.s, self.v)
        return dot(s.ravel(), v.ravel())

    def move(self, step: float) -> None:
        self.s += step * self._ds
        self.v += step * self._dv


class Absolute(_Pairs):
    """Σ cᵢ|zᵢ|, with z = v₀ − v₁ and s = c ∓ p. If it is `budgeted`, c is ν times the `weights`."""

    sign = np.array([[1.0], [-1.0]])

    def __init__(self, rows: slice, weights: Array, budgeted: bool) -> None:
        super().__init__(rows)
        self.weights, self.budgeted, self.degree = weights, budgeted, 2.0 * weights.size

    def start(self, z: Array, p: Array, start: Start) -> None:
        self.s = np.tile(self.weights * (start.nu if self.budgeted else 1.0), (2, 1))
        self.v = np.maximum([z, -z], 0) + start.mu / self.s

    def linearised(self, z: Array, p: Array) -> Linearised:
        upper, lower = self.v / self.s
        H = BlockDiagonal(upper + lower, NO_VECTOR)
        if not self.budgeted:
            return Linearised(H)
        share = self.weights / H.diagonal
        return Linearised(H, (lower - upper) * share, 4 * dot(upper * share, lower * self.weights))

    def aim(self, p: Array, mu: float, corrects: bool) -> tuple[Array | float, float]:
        upper, lower = self._centring(mu, corrects)
        return upper - lower, dot(self.weights, upper + lower) if self.budgeted else 0.0

    def follow(self, dz: Array, dp: Array, dnu: float) -> float:
        ds = np.array([-dp, dp])
        return self._follow(ds + dnu * self.weights if self.budgeted else ds)

    def vanishing(self) -> Array | None:
        return is_vanishing(self._dv.sum(axis=0) / self.v.sum(axis=0), (self._ds / self.s).min(axis=0))


class Bound(_Pairs):
    """v = sign·z ≥ 0, with the multiplier s = −sign·p. z is of about `size`."""

    def __init__(self, rows: slice, sign: float, size: Array) -> None:
        super().__init__(rows)
        self.sign, self._size, self.degree = sign, size, rows.stop - rows.start

    def start(self, z: Array, p: Array, start: Start) -> None:
        self.v = np.abs(z) + self._size
        self.s = start.mu / self.v
        p[:] = -self.sign * self.s

    def linearised(self, z: Array, p: Array) -> Linearised:
        return Linearised(BlockDiagonal(self.v / self.s, NO_VECTOR))

    def aim(self, p: Array, mu: float, corrects: bool) -> tuple[Array | float, float]:
        return self.sign * self._centring(mu, corrects), 0.0

    def follow(self, dz: Array, dp: Array, dnu: float) -> float:
        return self._follow(-self.sign * dp)

    def vanishing(self) -> Array | None:
        return is_vanishing(self._dv / self.v, self._ds / self.s)


class Counts(_Pairs):
    """Poisson's Σ v − y·log v, with the mean v = z + y + background. Its gradient says that (1 − p)·v = y."""

    def __init__(self, rows: slice, counts: Array, total: Array) -> None:
        super().__init__(rows)
        self.counts, self.total, self.degree = counts, total, counts.size

    def start(self, z: Array, p: Array, start: Start) -> None:
        self.s, self.v = np.ones(z.size), np.maximum(z + self.total, self.counts + start.mu)

    def linearised(self, z: Array, p: Array) -> Linearised:
        return Linearised(BlockDiagonal(self.v / self.s, NO_VECTOR))

    def aim(self, p: Array, mu: float, corrects: bool) -> tuple[Array | float, float]:
        return self._centring(self.counts + mu, corrects) - self.total, 0.0

    def follow(self, dz: Array, dp: Array, dnu: float) -> float:
        return self._follow(-dp)

    def gap(self, step: float = 0.0) -> float:
        s, v = (self.s + step * self._ds, self.v + step * self._dv) if step else (self.s, self.v)
        return float(np.abs(s * v - self.counts).sum())

    def margin(self) -> Array | float:
        return np.where(self.counts, 0.0, self.v)


def is_vanishing(primal: Array, dual: Array) -> Array:
    """Tapia's indicator, from the relative changes of a slack and its multiplier: one of them heads for −1.

    Where both vanish, each changes by −½, and that counts too.
    """
    return primal < np.minimum(dual + 0.25, -0.25)
