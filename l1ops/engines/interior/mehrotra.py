"""Mehrotra's predictor-corrector method, from an infeasible start.

Each step factorises one Newton system and solves it twice. The predictor aims at a gap of zero; if it could
bring the gap down by the factor t, the corrector aims at t³ of it, and makes up for the predictor's
second-order error.

S. Mehrotra, "On the implementation of a primal-dual interior point method", SIAM J. Optim. 2 (1992).
"""

import math
from typing import NamedTuple

import numpy as np

from l1ops.engines.interior.block_diagonal import BlockDiagonal
from l1ops.engines.interior.newton import Newton
from l1ops.engines.interior.program import Program
from l1ops.engines.interior.terms import NO_VECTOR
from l1ops.kernels.band_steps import TO_BOUNDARY
from l1ops.kernels.jit import Array
from l1ops.proof.measures import measure

# The share of the gap that the error of a solve may be worth.
_INEXACTNESS = 0.05
# The share of the first system's diagonal that holds x still along directions which no row sees.
_PROXIMAL = 1e-18
# How much the other rows weigh beside A's, in the least-squares start.
_DAMPING = 1e-2


class Direction(NamedTuple):
    dx: Array
    dz: Array
    dp: Array
    dnu: float


class Mehrotra:
    """The point is x, its rows z, their multipliers p, and the multiplier nu of the budget."""

    def __init__(self, program: Program) -> None:
        self.program, self.K = program, program.K
        self.x = self._fit()
        self.z, self.p = self.K.forward(self.x) - program.b, np.zeros(program.b.size)
        self.terms = program.terms(float(np.abs(self.x).max()) or 1.0)
        self.degree = sum(term.degree for term in self.terms)
        scale, self.nu = self._scales()
        for term in self.terms:
            term.start(self.z[term.rows], self.p[term.rows], scale / max(self.degree, 1), self.nu)
        self.gap = sum(term.gap() for term in self.terms)
        #: The share that is left of the start's violation of the linear equations.
        self.infeasibility = 1.0
        self._newton: Newton | None = None

    def predict(self) -> None:
        """Factorise, and find the direction to a gap of zero."""
        self._linearise()
        self._dual_residual = -self.K.adjoint(self.p) - self.program.ridge * self.x
        value, spend = self.aims(0.0, False)
        self.predictor = self.direction(value, spend, False)
        self._reach = 1 / max(self._follow(self.predictor), 1.0)

    def correct(self) -> float:
        """Take the step, and return its length."""
        fall = min(sum(term.gap(self._reach) for term in self.terms) / self.gap, 1.0) if self.gap else 0.0
        mu = max(fall, 0.0) ** 3 * self.gap / max(self.degree, 1)
        found = self.direction(*self.aims(mu, True), True)
        step = 1 / max(self._follow(found) / TO_BOUNDARY, 1.0)
        if not math.isfinite(step + found.dnu + found.dx.sum() + found.dp.sum()):
            raise FloatingPointError
        for term in self.terms:
            term.move(step)
        self.x, self.p, self.nu = (
            self.x + step * found.dx,
            self.p + step * found.dp,
            self.nu + step * found.dnu,
        )
        self.note_move(1 - step)
        return step

    def note_move(self, left: float) -> None:
        self.z, self.gap = self.K.forward(self.x) - self.program.b, sum(term.gap() for term in self.terms)
        self.infeasibility *= left

    def shift(self, weights: Array) -> Array:
        """The diagonal that every Newton system adds, which the first one's row `weights` set."""
        if self._newton is None:
            self._newton = Newton(self.program.side, self.program.ridge + self._diagonal(weights) * _PROXIMAL)
        return self._newton.shift

    def aims(self, mu: float, corrects: bool) -> tuple[Array, float]:
        """The sums of the terms' `value` and `spend`."""
        value, spend = np.zeros(self.z.size), 0.0
        for term in self.terms:
            share, spent = term.aim(self.p[term.rows], mu, corrects)
            value[term.rows] += share
            spend += spent
        return value, spend

    def direction(self, value: Array, spend: float, refined: bool) -> Direction:
        dx, dz, dp = self._solve(self._dual_residual, value - self.z, refined)
        if not self.program.budget:
            return Direction(dx, dz, dp, 0.0)
        along_x, along_z, along_p = self._along_nu
        dnu = (spend - self.program.budget - self._border @ dp) / (self._corner + self._border @ along_p)
        return Direction(dx + dnu * along_x, dz + dnu * along_z, dp + dnu * (along_p - self._slope), dnu)

    def feasible_multipliers(self) -> Array:
        """p, moved to Kᵀp = 0 in the metric of the last factor, which keeps it away from its bounds."""
        assert self._newton is not None
        p = self.p
        for _ in range(3):
            p = p + self._newton.rough(-self.K.adjoint(p) - self.program.ridge * self.x, 0 * p)[2]
        return p

    def _solve(self, f: Array, g: Array, refined: bool, weight: float = 1.0) -> tuple[Array, Array, Array]:
        assert self._newton is not None
        if not refined:
            return self._newton.rough(f, g)
        return self._newton.solve(f, g, self.x / weight, self.p / weight, _INEXACTNESS * self.gap / weight**2)

    def _follow(self, found: Direction) -> float:
        return max(term.follow(found.dz[term.rows], found.dp[term.rows], found.dnu) for term in self.terms)

    def _linearise(self) -> None:
        size, spans, mu = self.z.size, self.program.spans, self.gap / max(self.degree, 1)
        H = BlockDiagonal(np.zeros(size), np.zeros(size) if len(spans) else NO_VECTOR, spans)
        parts = [
            (term.rows, term.linearised(self.z[term.rows], self.p[term.rows], mu)) for term in self.terms
        ]
        for rows, part in parts:
            H.diagonal[rows] += part.H.diagonal
            if part.H.vector.size:
                H.vector[rows] = part.H.vector
        if self._newton is None:
            self.shift(1 / H.diagonal)
        assert self._newton is not None
        self._newton.factorise(H)
        if not self.program.budget:
            return
        budgeted = [(rows, part) for rows, part in parts if part.shift is not None]
        self._border = np.zeros(size)
        for rows, part in budgeted:
            self._border[rows] += part.H @ part.shift
        self._slope, self._corner = H.inverse() @ self._border, 0.0
        if len(budgeted) == 1:  # exactly, where the inverse would lose digits
            self._slope[budgeted[0][0]] = budgeted[0][1].shift
        for rows, part in budgeted:  # as sums of squares, since the plain Schur complement cancels
            apart = part.shift - self._slope[rows]
            self._corner += part.corner + apart @ (part.H @ apart)
        self._along_nu = self._solve(self.K.adjoint(self._slope), np.zeros(size), False)

    def _diagonal(self, weights: Array) -> Array:
        diagonal = self.K.column_squares(weights)
        return np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)

    def _fit(self) -> Array:
        """Damped least squares, which finds the offset and the size of x."""
        program, spans = self.program, self.program.spans
        is_data = 1.0 * (np.arange(program.b.size) < program.m)
        of_data, of_others = (np.median(self._diagonal(mask)) for mask in (is_data, 1 - is_data))
        weights = is_data + _DAMPING * of_data / of_others * (1 - is_data)
        newton = Newton(program.side, 1e-10 * self._diagonal(weights))
        newton.factorise(BlockDiagonal(1 / weights, 0 * weights if len(spans) else NO_VECTOR, spans))
        return newton.rough(np.zeros(program.n), is_data * program.b)[0]

    def _scales(self) -> tuple[float, float]:
        """A generous guess at the objective, and one at nu."""
        problem = self.program.problem
        found = measure(problem, self.program.iterate(self.x, self.z))
        size, loss = found.penalty, found.loss
        if not 0 < loss < math.inf:
            loss = float(np.abs(self.z).sum() + np.abs(self.program.b).sum()) or 1.0
        if problem.form == "lam":
            return loss + found.others + problem.parameter * size, 0.0
        if problem.form == "tau":
            whole = problem.loss.level(problem.data_misfit)
            loss = whole if size > problem.parameter and loss < whole < math.inf else loss
            return loss, loss / (max(size, problem.parameter) or 1.0)
        return size or 1.0, (size or 1.0) / max(loss, self.program.budget)
