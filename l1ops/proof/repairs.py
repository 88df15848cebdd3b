"""When an engine's dual point is repaired, and at what cost.

With unpenalised columns or with `analysis`, a dual point proves nothing until its dual residual is zero.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.model.functions import WeightedNorm
from l1ops.model.iterate import Candidate, Dual, DualPoint, Iterate
from l1ops.model.problem import Problem
from l1ops.proof.analysis_dual import AnalysisDual
from l1ops.proof.dual_feasibility import orthogonal_dual
from l1ops.proof.duality import all_multipliers, lower_bound, minorant_of, relative_gap
from l1ops.proof.joint_projection import jointly_moved, jointly_projected
from l1ops.proof.measures import measure

_LEAST_STEPS = 300
# The products, with A and with D, of the ten iterations that come before the first repair of a pair.
_FIRST_WORK = 40
# The engine gets this many times the products of a repair before the next: where no other kind could end the
# run, where one from D alone might, and where it only shows progress.
_TURNS_IF_ONLY_WAY, _TURNS_TO_FINISH, _TURNS_TO_SHOW = 3, 5, 12
# The share of the run's products that a joint move may spend, and a first guess at how it lowers the gap.
_JOINT_SHARE, _FIRST_GAIN = 1 / 8, 1 / 4


class Repairs:
    """A pair from D alone shows progress. A joint move of u and p follows if it may end the run."""

    def __init__(self, problem: Problem) -> None:
        self._given, self._gain = problem, _FIRST_GAIN
        # Whether the last gap was nearly small enough for a joint move to close it.
        self._near = False
        self.are_needed = bool(problem.mapped_terms) or problem.has_free
        self._finish_at = self._show_at = self._work() + (_FIRST_WORK if problem.mapped_terms else 0)

    @cached_property
    def problem(self) -> Problem:
        return self._given.in_double

    @cached_property
    def _analysis(self) -> AnalysisDual | None:
        return (
            AnalysisDual(self.problem) if self.problem.analysis and not self.problem.is_unpenalised else None
        )

    def is_due(self, promising: bool) -> bool:
        if promising or self._near:
            return self._work() >= self._finish_at
        return self._given.analysis is not None and self._work() >= self._show_at

    def repaired(self, dual: Dual, x: Array, value: float, tol: float, urgent: bool) -> list[Candidate]:
        """Feasible dual points near `dual`, for an x whose objective is `value`. Unless it is `urgent`, a
        repair keeps to a small share of the run, and may find none."""
        problem, A = self.problem, self.problem.map
        before, products, first = self._work(), A.work, "_analysis" not in vars(self)
        steps = int(min(max(_LEAST_STEPS, A.work // 2), max(A.limits.spare_products, 0) // 2))
        dual = _in_double(problem, dual)
        x, turns = _onto_near_bounds(problem, x, dual.correlation), _TURNS_IF_ONLY_WAY
        share = min(steps, int(_JOINT_SHARE * A.work / 2))
        if self._analysis is None:
            found = self._rated([orthogonal_dual(problem, dual, x, steps)], tol)
        elif found := self._rated(self._analysis.matched(dual, x, tol, steps), tol):
            turns, gap = _TURNS_TO_FINISH, self._gap(found, value)
            self._near = gap * self._gain <= 2 * tol
            if tol < gap <= tol / self._gain and share >= 8:
                found += self._rated(
                    self._analysis.matched(jointly_moved(problem, dual, x, share), x, tol, steps), tol
                )
                self._gain = max(self._gap(found, value) / gap, 0.02)
        else:
            found = self._rated(
                [jointly_projected(problem, dual, x, steps if urgent else min(steps, 2 * share))], tol
            )
        A.limits.spare_products -= A.work - products
        after = self._work()
        # The first repair from D alone also pays for set-up and for the null space, which later ones reuse.
        cost = min(after - before, _FIRST_WORK) if first and turns == _TURNS_TO_FINISH else after - before
        self._finish_at = after + max(turns * cost, after // 16)
        self._show_at = after + max(_TURNS_TO_SHOW * cost, after // 8)
        return found

    def _rated(self, duals: Iterable[Dual | None], tol: float) -> list[Candidate]:
        return [_in_domain(self.problem, dual, tol) for dual in duals if dual]

    def _gap(self, found: list[Candidate], value: float) -> float:
        return relative_gap(value, max(lower_bound(self.problem, each.minorant) for each in found))

    def last_candidates(self, iterate: Iterate, value: float | None, tol: float) -> Iterator[Candidate]:
        """All that the last iterate of an engine suggests, the cheapest first. `value` is None if no x
        is feasible yet."""
        problem = self._given
        if not self.are_needed:
            for dual, minorant in zip(iterate.duals, measure(problem, iterate).minorants, strict=True):
                yield Candidate(DualPoint(dual.u, tangent=dual.tangent), minorant)
        for dual in iterate.duals:
            if value is not None and self.are_needed:
                yield from self.repaired(dual, iterate.x, value, tol, True)
            elif value is not None and problem.eps < 1e-15:
                yield candidate_of(problem, dual, lam_within_rounding(problem, dual))
        if iterate.is_closest_fit and problem.form != "lam":
            yield from self._of_least_misfit(iterate, tol)

    def _of_least_misfit(self, iterate: Iterate, tol: float) -> Iterator[Candidate]:
        """A u with Aᴴu = 0 bounds the misfit of every x: that settles a loose tau, or rules out sigma."""
        fit = self._given.unpenalised()
        dual = (
            iterate.duals[0]
            if iterate.duals and not self._given.analysis
            else fit.gradient_at(iterate.residual)
        )
        zeros = tuple(
            np.zeros(term.map.shape[0], term.map.y_dtype(np.dtype(float)))
            for term in self.problem.mapped_terms
        )
        for point, minorant in Repairs(fit).repaired(dual, iterate.x, 0.0, tol, True):
            yield Candidate(point._replace(multipliers=zeros), minorant)

    def _work(self) -> int:
        return self._given.map.work + sum(term.map.work for term in self._given.mapped_terms)


def candidate_of(problem: Problem, dual: Dual, lam: float) -> Candidate:
    point = DualPoint(dual.u, dual.multipliers, lam, dual.tangent)
    return Candidate(point, minorant_of(problem, point, all_multipliers(problem, point, dual.correlation)[0]))


def lam_within_rounding(problem: Problem, dual: Dual) -> float:
    """The dual norm of Aᴴu less its rounding, which matters where lam·wᵢ is tiny beside column i."""
    A = problem.map
    shrunk = WeightedNorm(A.column_scales()).prox(dual.correlation, 8 * problem.eps * A.length(dual.u))
    return A.x_space.max(problem.penalty.dual_norm(shrunk))


def _in_double(problem: Problem, dual: Dual) -> Dual:
    if dual.u.dtype.char in "dD":
        return dual
    u, *multipliers = (each.astype(np.result_type(each, float)) for each in (dual.u, *dual.multipliers))
    return Dual(u, problem.correlation(u, multipliers), multipliers=tuple(multipliers))


def _onto_near_bounds(problem: Problem, x: Array, correlation: Array) -> Array:
    """x after a short projected step, which shows the active bounds although x is a little inside them."""
    if problem.box is None:
        return x
    size, slope = problem.map.x_space.combine(
        (), [float(np.abs(each).max(initial=0)) for each in (x, correlation)]
    )
    return problem.box.prox(x + (1e-3 * size / slope if slope else 0.0) * correlation).astype(x.dtype)


def _in_domain(problem: Problem, dual: Dual, tol: float) -> Candidate:
    """A repair may have left the domain of a user's conjugate, so it is scaled back until it is inside."""
    lam = 0.0 if problem.is_unpenalised else math.inf
    if problem.analysis is None and problem.eps < 1e-15 and lam:
        lam = lam_within_rounding(problem, dual)
    candidate = candidate_of(problem, dual, lam)
    for retreat in (0.25, 4, 64):
        if candidate.minorant.linear == -math.inf:
            scale = 1 / (1 + retreat * tol)
            inside = Dual(
                scale * dual.u, scale * dual.correlation, None, tuple(scale * p for p in dual.multipliers)
            )
            candidate = candidate_of(problem, inside, lam)
    return candidate
