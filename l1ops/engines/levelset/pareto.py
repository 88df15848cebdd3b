"""The sigma form as a root of the Pareto curve ν(tau) = min {misfit(y − Ax) : P(x) ≤ tau}."""

import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

from l1ops.engines.closest_fit import closest_fit
from l1ops.engines.iterative.proximal_gradient import proximal_gradient
from l1ops.engines.iterative.steps import with_gradient
from l1ops.engines.levelset.regula_falsi import Bracket
from l1ops.engines.run import Engine, Stagnation
from l1ops.kernels.jit import Array
from l1ops.model.bounds import lower_bound, measure
from l1ops.model.certificate import Certificate
from l1ops.model.iterate import Cut, Iterate
from l1ops.model.problem import Problem

# An inner solve ends once the distance of ν from sigma is known to this share of itself.
_NEWTON_ACCURACY = 0.5
_SECANT_ACCURACY = 0.2


class Point(NamedTuple):
    """ν(tau) − sigma is at most `excess`, and of the same sign. `cut` is the best dual point met."""

    tau: float
    excess: float
    iterate: Iterate
    cut: Cut | None = None


Search = Generator[Iterate, None, Point]


def level_set(problem: Problem, x0: Array | None, tol: float, root: str, inner: Engine) -> Iterator[Iterate]:
    """Yields every inner iterate: each offers the certificate a bound, and those that fit offer a point."""
    curve = _Curve(problem, tol, inner)
    given = None
    if x0 is not None:
        given = curve.point(with_gradient(problem, *problem.start(x0)))
        yield given.iterate
    low = yield from curve.origin()
    if low.excess <= 0:
        return
    if root == "newton":
        yield from _newton(curve, low, given)
        return
    high = given if given and given.excess < 0 else (yield from curve.closest_fit(low.iterate))
    if high.excess < 0:
        yield from _regula_falsi(curve, root, low, high)


def _newton(curve: "_Curve", low: Point, given: Point | None) -> Iterator[Iterate]:
    """A dual point's bound on the optimum is Newton's step on a minorant of ν, so it never passes the root."""
    problem, tol = curve.problem, curve.tol
    point, bound, reachable = low, 0.0, bool(given and given.excess < 0)
    start = given.iterate if given else low.iterate
    if given and not problem.penalty.has_free:
        bound = lower_bound(problem, measure(problem, given.iterate).cuts[0])
    slow = False
    while True:
        last_bound, bound = bound, max(bound, lower_bound(problem, point.cut) if point.cut else 0.0)
        if not reachable and (slow or bound == math.inf or bound == last_bound == 0):
            if (yield from curve.closest_fit(point.iterate)).excess > 0:
                return
            reachable = True
        # Just past the bound, a point that fits is within tol of it.
        tau = bound * (1 + 0.9 * tol)
        if not point.tau < tau < math.inf:
            return
        previous, point = point, (yield from curve.solve(tau, start.x, _NEWTON_ACCURACY))
        start = point.iterate
        slow = point.excess > 0.9 * previous.excess or measure(problem, start).size < 0.5 * tau


def _regula_falsi(curve: "_Curve", rule: str, low: Point, high: Point) -> Iterator[Iterate]:
    bracket = Bracket(rule, (low.tau, low.excess), (high.tau, high.excess))
    convex = curve.problem.loss.convex
    while high.tau - low.tau > (1e-3 * curve.tol if convex else curve.tol / 4) * high.tau:
        tau = bracket.secant_root()
        tau = tau if low.tau < tau < high.tau else (low.tau + high.tau) / 2
        # Far up the curve is flat and its points are dense, so they make poor starts.
        near = high if high.cut and high.tau - tau < (tau - low.tau) / 2 else low
        point = yield from curve.solve(tau, near.iterate.x, _SECANT_ACCURACY)
        bracket.narrow(tau, point.excess)
        low, high = (point, high) if point.excess > 0 else (low, point)
    if not convex:
        # The ends lie in different valleys. Follow the one that fits down to where it stops fitting.
        step = curve.tol
        while (point := (yield from curve.solve(high.tau * (1 - step), high.iterate.x, 0.0))).excess <= 0:
            high, step = point, min(4 * step, 0.25)
        if step > curve.tol:
            yield from _regula_falsi(curve, rule, point._replace(iterate=high.iterate), high)


def _closest_engine(problem: Problem, x0: Array | None, tol: float) -> Iterator[Iterate]:
    return proximal_gradient(problem, x0, accelerated=True)


class _Curve:
    """Evaluates ν, each time only as exactly as the caller needs."""

    def __init__(self, problem: Problem, tol: float, inner: Engine) -> None:
        self.problem, self.tol, self.inner = problem, tol, inner
        self._last_cut: Cut | None = None
        # Aim at the middle of the misfits that count as feasible, so that the root is one from either side.
        self.sigma = (problem.parameter + problem.allowed_misfit(tol)) / 2

    def point(self, iterate: Iterate) -> Point:
        measures = measure(self.problem, iterate)
        return Point(measures.size, self.problem.loss.misfit(measures.loss) - self.sigma, iterate)

    def origin(self) -> Search:
        if self.problem.penalty.has_free:
            return (yield from self.solve(0.0, None, _NEWTON_ACCURACY))
        start = with_gradient(self.problem, *self.problem.start(None))
        yield start
        return self.point(start)._replace(cut=measure(self.problem, start).cuts[0])

    def solve(self, tau: float, x: Array | None, accuracy: float) -> Search:
        """A point whose sign is proved: by a fit under sigma, or by a dual bound over it."""
        problem = self.problem.with_form("tau", tau)
        certificate = Certificate(problem, self.tol)
        stagnation, slack = Stagnation(certificate, 300), self.tol * self.sigma / 8
        for count, iterate in enumerate(self.inner(problem, x, self.tol)):
            iterate.opens_solve, iterate.proof = count == 0, certificate.cut or self._last_cut
            yield iterate
            misfit = min(self.point(iterate).excess + self.sigma, certificate.value)
            distance = abs(misfit - self.sigma)
            # Signs are cheap near the root, where they need the whole gap; the outer tolerance sets the floor.
            certificate.tol = max(accuracy * distance, slack) / misfit if misfit else 1.0
            certificate.observe(iterate)
            if (count and certificate.converged) or stagnation.step():
                break
        else:
            certificate.conclude(iterate)
        assert certificate.best is not None
        self._last_cut = certificate.cut
        return Point(tau, certificate.value - self.sigma, certificate.best, certificate.cut)

    def closest_fit(self, start: Iterate) -> Search:
        return self.point(
            (yield from closest_fit(self.problem, start, self.sigma, self.tol, _closest_engine))
        )
