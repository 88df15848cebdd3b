"""The Pareto curve ν(tau) = min {misfit(y − Ax) : P(x) ≤ tau}, evaluated only as exactly as is needed."""

from collections.abc import Generator
from typing import NamedTuple

from l1ops.engines.closest_fit import closest_fit
from l1ops.engines.iterative.steps import with_gradient
from l1ops.engines.run import Engine, Stagnation
from l1ops.kernels.jit import Array
from l1ops.model.bounds import lower_bound, measure
from l1ops.model.certificate import Certificate
from l1ops.model.iterate import Cut, Iterate
from l1ops.model.problem import Problem

_LEAST_STEPS_TO_SETTLE = 30


class Point(NamedTuple):
    """ν(tau) − sigma is at most `excess`, and of the same sign. `cut` is the best dual point met."""

    tau: float
    excess: float
    iterate: Iterate
    cut: Cut | None = None
    solved: bool = False


Search = Generator[Iterate, None, Point]


class Curve:
    def __init__(self, problem: Problem, tol: float, inner: Engine) -> None:
        self.problem, self.tol, self.inner = problem, tol, inner
        #: Keeps the run from ending at the iterates that `solve` yields.
        self.provisional = False
        self._last_cut: Cut | None = None
        # Aim at the middle of the misfits that count as feasible, so that the root is one from either side.
        self.sigma = (problem.parameter + problem.allowed_misfit(tol)) / 2

    def point(self, iterate: Iterate) -> Point:
        measures = measure(self.problem, iterate)
        return Point(measures.size, self.problem.loss.misfit(measures.loss) - self.sigma, iterate)

    def bound(self, point: Point) -> float:
        """Newton's step on the minorant of ν from the point's cut. For a convex loss, no root is lower."""
        return lower_bound(self.problem, point.cut) if point.cut else 0.0

    def origin(self) -> Search:
        if self.problem.penalty.has_free:
            return (yield from self.solve(0.0, None, 0.5))
        start = with_gradient(self.problem, *self.problem.start(None))
        yield start
        return self.point(start)._replace(cut=measure(self.problem, start).cuts[0])

    def solve(self, tau: float, x: Array | None, accuracy: float, opens: bool = True) -> Search:
        """Solve until the distance of ν from sigma is known to the share `accuracy` of itself.

        Its sign is then proved: by a fit under sigma or, for a convex loss, by a dual bound over it.
        """
        problem = self.problem.with_form("tau", tau)
        certificate = Certificate(problem, self.tol)
        stagnation, slack, misfits = Stagnation(certificate, 300), self.tol * self.sigma / 8, []
        for count, iterate in enumerate(self.inner(problem, x, self.tol)):
            iterate.opens_solve, iterate.proof = opens and count == 0, certificate.cut or self._last_cut
            iterate.provisional = self.provisional
            yield iterate
            iterate.provisional = False  # this solve's own certificate may judge it
            misfits.append(misfit := min(self.point(iterate).excess + self.sigma, certificate.value))
            distance = abs(misfit - self.sigma)
            # Signs are dear near the root, where they need the whole gap; the outer tolerance sets the floor.
            certificate.tol = max(accuracy * distance, slack) / misfit if misfit else 1.0
            certificate.observe(iterate)
            if (count and certificate.converged) or stagnation.step():
                break
            # Without convexity a bound proves nothing, so it is not worth waiting for one.
            settled = misfits[count // 2] - misfit <= accuracy * (distance - 8 * slack) / 4
            if not problem.loss.convex and count >= _LEAST_STEPS_TO_SETTLE and settled:
                break
        else:
            certificate.conclude(iterate)
        assert certificate.best is not None
        self._last_cut = certificate.cut
        return Point(tau, certificate.value - self.sigma, certificate.best, certificate.cut, True)

    def closest_fit(self, start: Iterate) -> Search:
        return self.point((yield from closest_fit(self.problem, start, self.sigma, self.tol)))
