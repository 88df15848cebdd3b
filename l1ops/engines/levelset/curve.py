"""The Pareto curve ν(tau) = min {misfit(y − Ax) : P(x) ≤ tau}, evaluated only as exactly as is needed."""

from collections.abc import Generator
from typing import NamedTuple

from l1ops.engines import Engine
from l1ops.engines.closest_fit import closest_fit
from l1ops.engines.iterative.steps import with_gradient
from l1ops.kernels.jit import Array
from l1ops.model.iterate import Candidate, Iterate, Minorant
from l1ops.model.problem import Problem
from l1ops.proof.duality import lower_bound
from l1ops.proof.incumbent import Incumbent, Stagnation
from l1ops.proof.measures import measure

# To what share of itself the distance from sigma must be known, for a step of each kind.
NEWTON_ACCURACY, SECANT_ACCURACY = 0.5, 0.2
_LEAST_STEPS_TO_SETTLE = 30


class Point(NamedTuple):
    """ν(tau) − sigma is at most `excess`, and of the same sign. `minorant` is the best one met."""

    tau: float
    excess: float
    iterate: Iterate
    minorant: Minorant | None = None
    solved: bool = False


Search = Generator[Iterate, None, Point]


class Curve:
    def __init__(self, problem: Problem, tol: float, inner: Engine) -> None:
        self.problem, self.tol, self.inner = problem, tol, inner
        self._last_dual: Candidate | None = None
        # Aim at the middle of the misfits that count as feasible, so that the root is one from either side.
        self.sigma = (problem.parameter + problem.allowed_misfit(tol)) / 2

    def point(self, iterate: Iterate) -> Point:
        measures = measure(self.problem, iterate)
        return Point(measures.penalty, self.problem.loss.misfit(measures.loss) - self.sigma, iterate)

    def bound(self, point: Point) -> float:
        """Newton's step on the point's minorant of ν. For a convex loss, no root is lower."""
        return lower_bound(self.problem, point.minorant) if point.minorant else 0.0

    def origin(self) -> Search:
        if self.problem.penalty.has_free:
            return (yield from self.solve(self.problem.least_penalty, None, 0.5))
        start = with_gradient(self.problem, *self.problem.start(None))
        yield start
        return self.point(start)._replace(minorant=measure(self.problem, start).minorants[0])

    def solve(
        self, tau: float, x: Array | None, accuracy: float, opens: bool = True, provisional: bool = False
    ) -> Search:
        """Solve until the distance of ν from sigma is known to the share `accuracy` of itself.

        Its sign is then proved: by a fit under sigma or, for a convex loss, by a dual bound over it.
        `provisional` keeps the run from ending at these iterates.
        """
        problem = self.problem.with_form("tau", tau)
        incumbent = Incumbent(problem, self.tol)
        stagnation, slack, misfits = Stagnation(incumbent, 300), self.tol * self.sigma / 8, []
        for count, iterate in enumerate(self.inner(problem, x, self.tol)):
            distance = abs(
                (misfit := min(self.point(iterate).excess + self.sigma, incumbent.value)) - self.sigma
            )
            misfits.append(misfit)
            candidate = incumbent.dual or self._last_dual
            yield iterate.replace(
                opens_solve=opens and count == 0, candidate=candidate, provisional=provisional
            )
            # Signs are dear near the root, where they need the whole gap; the outer tolerance sets the floor.
            goal = max(accuracy * distance, slack) / misfit if misfit else 1.0
            incumbent.observe(iterate, goal)
            if (count and incumbent.is_within(goal)) or stagnation.step():
                break
            # Without convexity a bound proves nothing, so it is not worth waiting for one.
            settled = misfits[count // 2] - misfit <= accuracy * (distance - 8 * slack) / 4
            if not problem.loss.convex and count >= _LEAST_STEPS_TO_SETTLE and settled:
                break
        else:
            incumbent.conclude(iterate)
        assert incumbent.best is not None
        self._last_dual = dual = incumbent.dual
        return Point(tau, incumbent.value - self.sigma, incumbent.best, dual and dual.minorant, True)

    def closest_fit(self, start: Iterate) -> Search:
        """Well under sigma where it can, so that the first secant is of some use."""
        return self.point((yield from closest_fit(self.problem, start, self.sigma, self.tol, aim=0.5)))


def inside(tau: float, low: Point, high: Point) -> float:
    return tau if low.tau < tau < high.tau else (low.tau + high.tau) / 2


def nearer_first(tau: float, low: Point, high: Point) -> tuple[Point, Point]:
    """The closest fit is dense, so it makes a poor start however near it is."""
    from_high = high.solved and high.tau - tau < (tau - low.tau) / 2
    return (high, low) if from_high else (low, high)
