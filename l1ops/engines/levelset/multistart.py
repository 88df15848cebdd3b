"""The sigma form under a nonconvex loss, where each value of the Pareto curve is a local minimum."""

import math
from collections.abc import Generator, Iterator
from itertools import islice

import numpy as np

from l1ops.engines.iterative.proximal_gradient import ProximalGradient, proximal_gradient
from l1ops.engines.levelset.curve import (
    NEWTON_ACCURACY,
    SECANT_ACCURACY,
    Curve,
    Point,
    Search,
    inside,
    nearer_first,
)
from l1ops.engines.levelset.regula_falsi import Bracket
from l1ops.kernels.jit import Array
from l1ops.model.functions import Huber, LeastSquares
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.proof.duality import objective
from l1ops.proof.estimate import rough_gap
from l1ops.proof.measures import measure

# Other starts are tried again once tau has moved by this share.
_NEW_GROUND = 0.003
# A miss by less than this share of sigma is retried from these multiples of its x.
_NEAR_MISS, _SHRINKS = 0.1, (0.5, 0.0, 0.7, 0.3)
_HALVINGS, _MOST_STEPS_AT_ONE_LAM = 10, 500
# The penalty shrinks Huber's minimiser, so the ball of the local solve is this much larger.
_ROOM = 1.25


def multistart(curve: Curve, rule: str, low: Point, high: Point) -> Iterator[Iterate]:
    """A local solve that fits proves that tau is enough; one that does not may be at a poor local minimum."""
    starts = _Starts(curve)
    while True:
        bracket = Bracket(rule, (low.tau, low.excess), (high.tau, high.excess))
        while high.tau - low.tau > curve.tol / 4 * high.tau:
            tau = inside(bracket.secant_root(), low, high)
            if high.excess < -curve.sigma / 2:  # the curve is flat up there, and the secant would creep
                tau = min(tau, (low.tau + high.tau) / 2)
            # A stationary point that fits would end the run, so first see that all starts fail just under it.
            provisional = not starts.failed_under(high.tau)
            if provisional:
                tau = inside(min(tau, high.tau * (1 - _NEW_GROUND)), low, high)
            point = yield from starts.best(tau, low, high, provisional)
            bracket.narrow(tau, point.excess)
            low, high = (point, high) if point.excess > 0 else (low, point)
        # The ends are different local minima. Follow the one that fits down to where it stops fitting.
        step = curve.tol
        while (low := (yield from curve.solve(high.tau * (1 - step), high.iterate.x, 0.0))).excess <= 0:
            high, step = low, min(4 * step, 0.25)
        if step == curve.tol:
            yield from curve.solve(high.tau, high.iterate.x, 0.0, opens=False)  # no longer provisional
            return
        low = low._replace(iterate=high.iterate)


def robust_fit(curve: Curve) -> Search:
    """A point that fits, where descent from least squares finds none because outliers have spoilt it.

    Huber's loss is convex and nearly as robust. Its minimisers, for a falling lam, start local solves.
    """
    problem = curve.problem.replace(loss=Huber(_scale_of(curve.problem)), form="lam", parameter=0.0)
    huber = ProximalGradient(problem, None, accelerated=True)
    lam, best = measure(problem, huber.current).minorants[0].dual_norm, None
    for _ in range(_HALVINGS):
        lam /= 2
        for done in range(1, _MOST_STEPS_AT_ONE_LAM):
            found = huber.step(lam)
            yield Iterate(found.x, found.residual)
            at_lam = problem.with_form("lam", lam)
            if done % 10 == 0 and rough_gap(at_lam, found) <= 1e-3 * objective(
                at_lam, measure(at_lam, found)
            ):
                break
        tau = _ROOM * measure(problem, found).penalty
        point = yield from curve.solve(tau, found.x, NEWTON_ACCURACY, provisional=True)
        best = point if best is None or point.excess < best.excess else best
        if best.excess < 0:
            break
    assert best is not None
    return best


def _scale_of(problem: Problem) -> float:
    """The size of residual at which the loss is steepest: beyond it lie the outliers."""
    unit, sizes = np.sign(problem.y), problem.data_norm * np.logspace(-9, 0, 19)
    return float(max(sizes, key=lambda size: problem.map.length(problem.gradient(float(size) * unit))))


class _Starts:
    """Descends from either end of the bracket, and from the least-squares solution, until one fits."""

    def __init__(self, curve: Curve) -> None:
        self.curve = curve
        self._explored = math.inf
        self._fitted: Array | None = None

    def failed_under(self, tau: float) -> bool:
        return self._explored < math.inf and tau <= self._explored * (1 + 2 * _NEW_GROUND)

    def best(self, tau: float, low: Point, high: Point, provisional: bool) -> Search:
        near, far = nearer_first(tau, low, high)
        starts: list[Point | None] = [near]
        if abs(tau - self._explored) > _NEW_GROUND * tau:
            # Large residuals have a small gradient, so a descent from far away is slow.
            starts = [near, None, far] if abs(tau - near.tau) < 0.05 * tau else [None, near, far]
        found: list[Point] = []
        for start in starts:
            x = start.iterate.x if start else (yield from self._least_squares(tau))
            accuracy = NEWTON_ACCURACY if found else SECANT_ACCURACY
            found.append((yield from self.curve.solve(tau, x, accuracy, not found, provisional)))
            if found[-1].excess <= 0:
                return found[-1]
        best = min(found, key=lambda point: point.excess)
        if len(starts) == 1:
            return best
        self._explored = tau
        # Local minima differ in which residuals they fit. Shrinking x frees them all for a new descent.
        for share in _SHRINKS:
            if not 0 < best.excess < _NEAR_MISS * self.curve.sigma:
                break
            x = self.curve.problem.penalty.scaled(best.iterate.x, share)
            point = yield from self.curve.solve(tau, x, NEWTON_ACCURACY, False, provisional)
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
