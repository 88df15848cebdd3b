"""The sigma form as a root of the Pareto curve."""

import math
from collections.abc import Generator, Iterator
from itertools import islice

from l1ops.engines.iterative.proximal_gradient import proximal_gradient
from l1ops.engines.iterative.steps import with_gradient
from l1ops.engines.levelset.curve import Curve, Point, Search
from l1ops.engines.levelset.regula_falsi import Bracket
from l1ops.engines.run import Engine
from l1ops.kernels.jit import Array
from l1ops.model.bounds import lower_bound, measure, rough_gap
from l1ops.model.iterate import Iterate
from l1ops.model.losses import LeastSquares
from l1ops.model.problem import Problem

_NEWTON_ACCURACY = 0.5
_SECANT_ACCURACY = 0.2
_OVERSHOOT = 1.5
# Under a nonconvex loss, other starts are tried again once tau has moved by this share.
_NEW_GROUND = 0.003
# A miss by less than this share of sigma is retried from these multiples of its x.
_NEAR_MISS, _SHRINKS = 0.1, (0.5, 0.0, 0.7, 0.3)


def level_set(problem: Problem, x0: Array | None, tol: float, root: str, inner: Engine) -> Iterator[Iterate]:
    """Yields every inner iterate: each offers the certificate a bound, and those that fit offer a point."""
    curve = Curve(problem, tol, inner)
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
        yield from (_on_convex_curve if problem.loss.convex else _among_valleys)(curve, root, low, high)


def _newton(curve: Curve, low: Point, given: Point | None) -> Iterator[Iterate]:
    problem, tol = curve.problem, curve.tol
    point, bound, reachable = low, 0.0, bool(given and given.excess < 0)
    start = given.iterate if given else low.iterate
    if given and not problem.penalty.has_free:
        bound = lower_bound(problem, measure(problem, given.iterate).cuts[0])
    slow = False
    while True:
        last_bound, bound = bound, max(bound, curve.bound(point))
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


def _on_convex_curve(curve: Curve, rule: str, low: Point, high: Point) -> Iterator[Iterate]:
    # The closest fit may lie far out where the curve is flat. A step past the low end's tangent is nearer.
    while low.tau < (tau := low.tau + _OVERSHOOT * (curve.bound(low) - low.tau)) < (low.tau + high.tau) / 2:
        point = yield from curve.solve(tau, low.iterate.x, _SECANT_ACCURACY)
        low, high = (point, high) if point.excess > 0 else (low, point)
    bracket = Bracket(rule, (low.tau, low.excess), (high.tau, high.excess))
    while high.tau - low.tau > 1e-3 * curve.tol * high.tau:
        tau = _inside(bracket.secant_root(), low, high)
        point = yield from curve.solve(tau, _nearer_first(tau, low, high)[0].iterate.x, _SECANT_ACCURACY)
        bracket.narrow(tau, point.excess)
        low, high = (point, high) if point.excess > 0 else (low, point)


def _among_valleys(curve: Curve, rule: str, low: Point, high: Point) -> Iterator[Iterate]:
    """A local solve that fits proves that tau is enough; one that does not may be in the wrong valley."""
    starts = _Starts(curve)
    while True:
        bracket = Bracket(rule, (low.tau, low.excess), (high.tau, high.excess))
        while high.tau - low.tau > curve.tol / 4 * high.tau:
            tau = _inside(bracket.secant_root(), low, high)
            if high.excess < -curve.sigma / 2:  # the curve is flat up there, and the secant would creep
                tau = min(tau, (low.tau + high.tau) / 2)
            # A stationary point that fits would end the run, so first see that all starts fail just under it.
            curve.provisional = not starts.failed_under(high.tau)
            if curve.provisional:
                tau = _inside(min(tau, high.tau * (1 - _NEW_GROUND)), low, high)
            point = yield from starts.best(tau, low, high)
            bracket.narrow(tau, point.excess)
            low, high = (point, high) if point.excess > 0 else (low, point)
        # The ends lie in different valleys. Follow the one that fits down to where it stops fitting.
        step, curve.provisional = curve.tol, False
        while (low := (yield from curve.solve(high.tau * (1 - step), high.iterate.x, 0.0))).excess <= 0:
            high, step = low, min(4 * step, 0.25)
        if step == curve.tol:
            yield from curve.solve(high.tau, high.iterate.x, 0.0, opens=False)  # no longer provisional
            return
        low = low._replace(iterate=high.iterate)


def _inside(tau: float, low: Point, high: Point) -> float:
    return tau if low.tau < tau < high.tau else (low.tau + high.tau) / 2


def _nearer_first(tau: float, low: Point, high: Point) -> tuple[Point, Point]:
    """The closest fit is dense, so it makes a poor start however near it is."""
    from_high = high.solved and high.tau - tau < (tau - low.tau) / 2
    return (high, low) if from_high else (low, high)


class _Starts:
    """Descends from either end of the bracket, and from the least-squares solution, until one fits."""

    def __init__(self, curve: Curve) -> None:
        self.curve = curve
        self._explored = math.inf
        self._fitted: Array | None = None

    def failed_under(self, tau: float) -> bool:
        return self._explored < math.inf and tau <= self._explored * (1 + 2 * _NEW_GROUND)

    def best(self, tau: float, low: Point, high: Point) -> Search:
        near, far = _nearer_first(tau, low, high)
        starts: list[Point | None] = [near]
        if abs(tau - self._explored) > _NEW_GROUND * tau:
            # Large residuals pull weakly, so a descent from far away is slow.
            starts = [near, None, far] if abs(tau - near.tau) < 0.05 * tau else [None, near, far]
        found: list[Point] = []
        for start in starts:
            x = start.iterate.x if start else (yield from self._least_squares(tau))
            accuracy = _NEWTON_ACCURACY if found else _SECANT_ACCURACY
            found.append((yield from self.curve.solve(tau, x, accuracy, opens=not found)))
            if found[-1].excess <= 0:
                return found[-1]
        best = min(found, key=lambda point: point.excess)
        if len(starts) == 1:
            return best
        self._explored = tau
        # Valleys differ in which residuals they fit. Shrinking x lets go of all, and the descent picks anew.
        for share in _SHRINKS:
            if not 0 < best.excess < _NEAR_MISS * self.curve.sigma:
                break
            x = self.curve.problem.penalty.scaled(best.iterate.x, share)
            point = yield from self.curve.solve(tau, x, _NEWTON_ACCURACY, opens=False)
            best = min(best, point, key=lambda point: point.excess)
        return best

    def _least_squares(self, tau: float) -> Generator[Iterate, None, Array]:
        problem = self.curve.problem.replace(loss=LeastSquares(), form="tau", parameter=tau)
        for found in islice(proximal_gradient(problem, self._fitted, accelerated=True), 200):
            yield (seen := Iterate(found.x, found.residual, remainder=found.remainder))
            fits = self.curve.point(seen).excess <= 0
            if fits or rough_gap(problem, found) <= 0.005 * measure(problem, found).residual_norm:
                break
        self._fitted = found.x
        return found.x
