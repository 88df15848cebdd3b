"""The ℓ2 tau and sigma forms by root finding on lam, for engines that are fast on the lam form alone."""

import math
from collections.abc import Generator, Iterator

from l1ops.engines.closest_fit import closest_fit
from l1ops.engines.levelset.regula_falsi import Bracket
from l1ops.engines.run import Engine
from l1ops.kernels.jit import Array
from l1ops.model.bounds import measure, rough_gap
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem

_LARGEST_CUT = 8.0
_LOW = 100
_PATIENCE = 6


def through_multiplier(problem: Problem, x0: Array | None, tol: float, engine: Engine) -> Iterator[Iterate]:
    """Between nodes of the path, ‖x‖₁ is linear in lam and ‖r‖² in lam², so secants in those are exact."""
    search = _Search(problem, tol, engine)
    power = 1 if problem.form == "tau" else 2
    penalty = problem.penalty
    # No pull can exceed this, whatever the unpenalised columns do to the residual.
    lam = 4 * penalty.space.max(penalty.dual_norm(problem.map.column_scales())) * problem.data_norm
    found, excess = yield from search.solve(lam, None if penalty.has_free or x0 is None else x0 * 0)
    top = lam = measure(problem, found).cuts[0].slope
    upper, guess = (1.0, excess), 0.5**power
    while excess < 0 and lam:
        lam = top * guess ** (1 / power) if guess > 1e-13**power else 0.0
        found, excess = yield from search.solve(lam, found.x if x0 is None else x0)
        x0, point = None, (guess if lam else 0.0, excess)
        if excess < 0:
            secant = Bracket("pegasus", upper, point).secant_root() if excess > upper[1] else 0.0
            if secant <= 0 < lam < top / _LOW and (yield from search.ends_at_zero(found)):
                return
            upper, guess = point, max(secant, guess / _LARGEST_CUT**power)
    if excess <= 0 or not top:
        return
    bracket = Bracket("pegasus", upper, point)
    while (ends := bracket.ends)[1] - ends[0] > 1e-15 * ends[1] and excess:
        guess = bracket.secant_root()
        found, excess = yield from search.solve(top * guess ** (1 / power), found.x)
        bracket.narrow(guess, excess)


class _Search:
    def __init__(self, problem: Problem, tol: float, engine: Engine) -> None:
        self.problem, self.tol, self.engine = problem, tol, engine
        self.level = problem.loss.level((problem.parameter + problem.allowed_misfit(tol)) / 2)
        self._reachable = False

    def solve(self, lam: float, x: Array | None) -> Generator[Iterate, None, tuple[Iterate, float]]:
        """Solve at lam as closely as the distance from the root calls for. The excess grows as lam falls."""
        problem, inner = self.problem, self.problem.with_form("lam", lam)
        least, idle = math.inf, 0
        for count, found in enumerate(self.engine(inner, x, self.tol / 10)):
            size, loss = measure(problem, found)[:2]
            outer = self._within_ball(found, lam)
            outer.opens_solve = count == 0
            yield outer
            excess, target = (
                (size - problem.parameter, problem.parameter)
                if problem.form == "tau"
                else (self.level - loss, self.level)
            )
            accuracy = 0.05 * max(self.tol, min(abs(excess) / target, 0.1) if target else 0.0)
            gap = rough_gap(inner, found)
            least, idle = min(gap, least), 0 if gap < 0.99 * least else idle + 1
            if (count and gap <= accuracy * min(loss, lam * size or loss)) or idle > _PATIENCE:
                break
        return found, excess

    def ends_at_zero(self, start: Iterate) -> Generator[Iterate, None, bool]:
        """Whether the answer is a closest fit: one inside the ball, or one that misses sigma."""
        problem, is_ball = self.problem, self.problem.form == "tau"
        if self._reachable:
            return False
        for found in closest_fit(
            problem, start, 0.0 if is_ball else problem.loss.misfit(self.level), self.tol
        ):
            if is_ball and measure(problem, found).size > problem.parameter:
                return False
            yield found
        self._reachable = not is_ball
        return is_ball or found.lam == 0

    def _within_ball(self, found: Iterate, lam: float) -> Iterate:
        problem = self.problem
        size = measure(problem, found).size
        if problem.form == "tau" and size > problem.parameter:
            x = problem.penalty.scaled(found.x, problem.parameter / size)
            return Iterate(x, problem.residual(x), *found.duals, lam=lam)
        found.lam = lam
        return found
