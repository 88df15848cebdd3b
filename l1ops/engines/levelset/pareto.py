"""The sigma form as a root of the Pareto curve ν(tau) = min {misfit(y − Ax) : P(x) ≤ tau}.

Newton's step goes to the root of the minorant of ν that a dual point gives. The Regula Falsi family keeps a
bracket (a, b) with f = ν − sigma, and tries tau = b − f(b)·(b − a)/(f(b) − f(a)).

E. van den Berg and M. P. Friedlander, "Probing the Pareto frontier for basis pursuit solutions", SIAM J. Sci.
Comput. 31 (2008), section 3. M. Vural, A. Y. Aravkin and S. Stańczak, "ℓ1-norm minimization with Regula Falsi
type root finding methods", IEEE Signal Process. Lett. 28 (2021), section II and Table I.
"""

import math
from collections.abc import Iterator

from l1ops.engines import Engine
from l1ops.engines.iterative.steps import with_gradient
from l1ops.engines.levelset.curve import NEWTON_ACCURACY, SECANT_ACCURACY, Curve, Point, inside, nearer_first
from l1ops.engines.levelset.multistart import multistart, robust_fit
from l1ops.engines.levelset.regula_falsi import Bracket
from l1ops.kernels.jit import Array
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.proof.duality import lower_bound
from l1ops.proof.measures import measure

_OVERSHOOT = 1.5


def level_set(problem: Problem, x0: Array | None, tol: float, root: str, inner: Engine) -> Iterator[Iterate]:
    """Yields every inner iterate: each offers a dual point, and those that fit offer a point."""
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
    if high.excess >= 0 and not problem.loss.convex:
        high = yield from robust_fit(curve)
    if high.excess < 0:
        yield from (_on_convex_curve if problem.loss.convex else multistart)(curve, root, low, high)


def _newton(curve: Curve, low: Point, given: Point | None) -> Iterator[Iterate]:
    problem, tol = curve.problem, curve.tol
    point, bound, reachable = low, 0.0, bool(given and given.excess < 0)
    start = given.iterate if given else low.iterate
    if given and not problem.penalty.has_free:
        bound = lower_bound(problem, measure(problem, given.iterate).minorants[0])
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
        previous, point = point, (yield from curve.solve(tau, start.x, NEWTON_ACCURACY))
        start = point.iterate
        slow = point.excess > 0.9 * previous.excess or measure(problem, start).penalty < 0.5 * tau


def _on_convex_curve(curve: Curve, rule: str, low: Point, high: Point) -> Iterator[Iterate]:
    # The closest fit may lie far out where the curve is flat. A step past the low end's tangent is nearer.
    while low.tau < (tau := low.tau + _OVERSHOOT * (curve.bound(low) - low.tau)) < (low.tau + high.tau) / 2:
        point = yield from curve.solve(tau, low.iterate.x, SECANT_ACCURACY)
        low, high = (point, high) if point.excess > 0 else (low, point)
    bracket = Bracket(rule, (low.tau, low.excess), (high.tau, high.excess))
    while high.tau - low.tau > 1e-3 * curve.tol * high.tau:
        tau = inside(bracket.secant_root(), low, high)
        point = yield from curve.solve(tau, nearer_first(tau, low, high)[0].iterate.x, SECANT_ACCURACY)
        bracket.narrow(tau, point.excess)
        low, high = (point, high) if point.excess > 0 else (low, point)
