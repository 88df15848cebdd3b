"""Mehrotra's predictor-corrector method, from an infeasible start.

Each step factorises one Newton system and solves it twice. The predictor aims at a gap of zero; if it could
bring the gap down by the factor t, the corrector aims at t³ of it, and makes up for the predictor's
second-order error.

S. Mehrotra, "On the implementation of a primal-dual interior point method", SIAM J. Optim. 2 (1992).
"""

import math

import numpy as np

from l1ops.engines.interior.block_diagonal import BlockDiagonal
from l1ops.engines.interior.guess import first_guess
from l1ops.engines.interior.newton import Border, Direction, Newton
from l1ops.engines.interior.program import Program
from l1ops.engines.interior.terms import Equality, Linearised, Start
from l1ops.kernels.band_steps import TO_BOUNDARY
from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import dot

# The share of the gap that the error of a solve may be worth.
_INEXACTNESS = 0.05
# The share of the first system's diagonal that holds x still along directions which no row sees.

_PROXIMAL = 1e-17
# The range of an equality's softness. Stiffer ones would turn the rounding of z into multipliers.
_STIFFEST, _SOFTEST = 1e-18, 1e-12
# A shorter step is a sign that the predictor's second-order term misleads.
_SHORT_STEP = 0.1


class Mehrotra:
    """The point is x, its rows z, their multipliers p, and the multiplier nu of the budget."""

    def __init__(self, program: Program, tol: float, start_scale: float = 1.0) -> None:
        """The start must be larger than the solution. `start_scale` multiplies the guess at its size."""
        self.program, self.K = program, program.K
        self.x, x_sizes, objective, self.nu = first_guess(program, tol)
        self.z, self.p = self.K.forward(self.x) - program.b, np.zeros(program.b.size)
        softness = min(max(tol * tol / 100, _STIFFEST), _SOFTEST)
        self.terms = program.terms(math.sqrt(start_scale) * x_sizes, softness)
        self.degree, self.nu = sum(term.degree for term in self.terms), start_scale * self.nu
        start = Start(objective, start_scale * objective / max(self.degree, 1), self.nu)
        for term in self.terms:
            term.start(self.z[term.rows], self.p[term.rows], start)
        self.gap = sum(term.gap() for term in self.terms)
        #: The share that is left of the start's violation of the linear equations.
        self.infeasibility = 1.0
        self._first = self._linearised()[0].diagonal
        weights = 1 / self._first
        for term in self.terms:  # x must still move freely along what an equality leaves open
            weights[term.rows] *= math.sqrt(softness) if isinstance(term, Equality) else 1.0
        self.newton = Newton(program.side, program.ridge + _PROXIMAL * self.K.column_squares(weights))

    def predict(self) -> None:
        """Factorise, and find the direction to a gap of zero."""
        self.newton.factorise(*self._linearised())
        self._dual_residual = -self.K.adjoint(self.p) - self.program.ridge * self.x
        value, spend = self.aims(0.0, False)
        predictor = self.direction(value, spend, False)
        self._reach = 1 / max(self._follow(predictor), 1.0)

    def correct(self) -> None:
        """Take the step."""
        fall = min(sum(term.gap(self._reach) for term in self.terms) / self.gap, 1.0) if self.gap else 0.0
        mu = max(fall, 0.0) ** 3 * self.gap / max(self.degree, 1)
        found = self.direction(*self.aims(mu, True), True)
        step = self._length(found)
        if step < _SHORT_STEP:
            found = self.direction(*self.aims(max(mu, self.gap / max(self.degree, 1) / 2), False), True)
            step = self._length(found)
        if not math.isfinite(step + found.dnu + found.dx.sum() + found.dp.sum()):
            raise FloatingPointError
        for term in self.terms:
            term.move(step)
        self.x, self.p = self.x + step * found.dx, self.p + step * found.dp
        self.nu += step * found.dnu
        self.note_move(1 - step)

    def note_move(self, left: float) -> None:
        self.z, self.gap = self.K.forward(self.x) - self.program.b, sum(term.gap() for term in self.terms)
        self.infeasibility *= left

    def aims(self, mu: float, corrects: bool) -> tuple[Array, float]:
        """The sums of the terms' `value` and `spend`."""
        value, spend = np.zeros(self.z.size), 0.0
        for term in self.terms:
            share, spent = term.aim(self.p[term.rows], mu, corrects)
            value[term.rows] += share
            spend += spent
        return value, spend

    def direction(self, value: Array, spend: float, refined: bool) -> Direction:
        sides = self._dual_residual, value - self.z, spend - self.program.budget
        if refined:
            return self.newton.refined(*sides, self.x, self.p, _INEXACTNESS * self.gap)
        return self.newton.rough(*sides)

    def feasible_multipliers(self, mildly: bool) -> Array:
        """p, moved to Kᵀp = 0 in the metric of the last factor, which keeps it away from its bounds.

        At a degenerate solution that factor magnifies rounding. `mildly` takes one halfway back to the start.
        """
        p, newton = self.p, self.newton
        if mildly:
            newton = Newton(self.program.side, newton.shift)
            diagonal = np.sqrt(self._linearised()[0].diagonal * self._first)
            newton.is_orthogonal = self.newton.is_orthogonal
            newton.factorise(BlockDiagonal(diagonal, 0 * diagonal, self.program.spans))
        for _ in range(3):
            p = p + newton.rough(-self.K.adjoint(p) - self.program.ridge * self.x, 0 * p).dp
        return p

    def _length(self, found: Direction) -> float:
        return 1 / max(self._follow(found) / TO_BOUNDARY, 1.0)

    def _follow(self, found: Direction) -> float:
        return max(term.follow(found.dz[term.rows], found.dp[term.rows], found.dnu) for term in self.terms)

    def _linearised(self) -> tuple[BlockDiagonal, Border | None]:
        H = BlockDiagonal(np.zeros(self.z.size), np.zeros(self.z.size), self.program.spans)
        parts = [(term.rows, term.linearised(self.z[term.rows], self.p[term.rows])) for term in self.terms]
        for rows, part in parts:
            H.diagonal[rows] += part.H.diagonal
            if part.H.vector.size:
                H.vector[rows] = part.H.vector
        budgeted = [(rows, part) for rows, part in parts if part.shift is not None]
        return H, _border(H, budgeted) if budgeted else None


def _border(H: BlockDiagonal, parts: list[tuple[slice, Linearised]]) -> Border:
    """The corner is a sum of squares, since the plain Schur complement cancels."""
    weighted, corner = np.zeros(H.diagonal.size), 0.0
    for rows, part in parts:
        assert part.shift is not None
        weighted[rows] += part.H @ part.shift
    a = H.inverse() @ weighted
    for rows, part in parts:
        if len(parts) == 1:  # exactly, where the inverse loses digits
            a[rows] = part.shift
        apart = part.shift - a[rows]
        corner += part.corner + dot(apart, part.H @ apart)
    return Border(a, weighted, corner)
