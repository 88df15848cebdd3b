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
from l1ops.proof.measures import implied_lam, measure

_LEAST_STEPS = 300
# The products, with A and with D, of the ten iterations that come before the first repair of a pair.
_FIRST_WORK = 40
# The engine gets this many times the products of a repair before the next: where no other kind could end the
# run, where one from D alone might, and where it only shows progress.
_TURNS_IF_ONLY_WAY, _TURNS_TO_FINISH, _TURNS_TO_SHOW = 3, 5, 12
# Even a repair that takes no product passes over the vectors as often as this many do.
_LEAST_COST = 4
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
        """Feasible dual points near `dual`, for an x whose objective is `value`.

        Unless it is `urgent`, a repair keeps to a small share of the run. It may find none.
        """
        problem, A = self.problem, self.problem.map
        before, products, first = self._work(), A.work, "_analysis" not in vars(self)
        steps = int(min(max(_LEAST_STEPS, A.work // 2), max(A.limits.spare_products, 0) // 2))
        dual = _in_double(problem, dual)
        x = _onto_near_bounds(problem, x.astype(problem.x_dtype, copy=False), dual.correlation)
        if self._analysis is None:
            found = self._rated([orthogonal_dual(problem, dual, x, steps)] if problem.has_free else [], x)
        else:
            found = self._from_analysis(self._analysis, dual, x, value, tol, steps)
        cheap = self._analysis is not None and bool(found or problem.ridge)
        if self._analysis is not None and not cheap:
            steps = steps if urgent else min(steps, 2 * self._joint_steps())
            found = self._rated([jointly_projected(problem, dual, x, steps)], x)
        if problem.ridge or (problem.box and not A.x_space.agree(not problem.box.is_bounded)):
            found += self._rated([dual], x)  # these terms take any dual residual, at a price
        A.limits.spare_products -= A.work - products
        # The first repair from D alone also pays for set-up and for the null space, which later ones reuse.
        cost = min(self._work() - before, _FIRST_WORK if first and cheap else math.inf)
        self._schedule(cost, _TURNS_TO_FINISH if cheap else _TURNS_IF_ONLY_WAY)
        if cheap:  # no later than the gap would reach tol, if it fell as the square of the work
            hoped = self._work() * math.sqrt(self._gap(found, value) / tol)
            self._show_at = int(min(self._show_at, max(self._finish_at, hoped)))
        return found

    def _from_analysis(
        self, analysis: AnalysisDual, dual: Dual, x: Array, value: float, tol: float, steps: int
    ) -> list[Candidate]:
        found = self._rated(analysis.matched(dual, x, tol, steps), x)
        gap, joint_steps = self._gap(found, value), min(steps, self._joint_steps())
        self._near = bool(found) and gap * self._gain <= 2 * tol
        if found and tol < gap <= tol / self._gain and joint_steps >= 8 and not self.problem.ridge:
            moved = jointly_moved(self.problem, dual, x, joint_steps)
            found += self._rated(analysis.matched(moved, x, tol, steps), x)
            self._gain = max(self._gap(found, value) / gap, 0.02)
        return found

    def _joint_steps(self) -> int:
        return int(_JOINT_SHARE * self.problem.map.work / 2)

    def _schedule(self, cost: float, turns: int) -> None:
        work = self._work()
        self._finish_at = work + max(int(turns * cost), work // 16)
        self._show_at = work + max(int(_TURNS_TO_SHOW * max(cost, _LEAST_COST)), work // 8)

    def as_they_are(self, iterate: Iterate) -> Iterator[Candidate]:
        """The dual points of an iterate, where they need no repair."""
        problem = self._given
        for dual, minorant in zip(iterate.duals, measure(problem, iterate).minorants, strict=True):
            lam = minorant.dual_norm if problem.has_side_terms else math.inf
            yield Candidate(DualPoint(dual.u, (), lam, dual.tangent), minorant)
            # Left to the other terms, the excess over lam may cost less than scaling u down.
            if problem.has_side_terms and problem.form == "lam" and lam > problem.parameter:
                yield candidate_of(problem, dual, problem.parameter)

    def _rated(self, duals: Iterable[Dual | None], x: Array) -> list[Candidate]:
        return [
            candidate_of(self.problem, dual, _lam_after_repair(self.problem, dual, x))
            for dual in duals
            if dual
        ]

    def _gap(self, found: list[Candidate], value: float) -> float:
        return relative_gap(
            value, max((lower_bound(self.problem, each.minorant) for each in found), default=0.0)
        )

    def last_candidates(self, iterate: Iterate, value: float | None, tol: float) -> Iterator[Candidate]:
        """All that an engine's last iterate suggests, cheapest first. `value` is None if no x is feasible."""
        problem = self._given
        if not self.are_needed:
            yield from self.as_they_are(iterate)
        if problem.form == "sigma" and problem.analysis is None and not problem.admits_zero:
            zero = Dual(np.zeros_like(iterate.residual), np.zeros_like(iterate.x))
            yield candidate_of(problem, zero, _overwhelming_lam(problem))
        for dual in iterate.duals:
            if value is not None and self.are_needed:
                yield from self.repaired(dual, iterate.x, value, tol, True)
            elif value is not None and problem.eps < 1e-15 and not problem.has_side_terms:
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
        zeros = self.problem.zero_multipliers()
        for point, minorant in Repairs(fit).repaired(dual, iterate.x, 0.0, tol, True):
            yield Candidate(point._replace(multipliers=zeros), minorant)

    def _work(self) -> int:
        return self._given.map.work + sum(term.map.work for term in self._given.mapped_terms)


def candidate_of(problem: Problem, dual: Dual, lam: float) -> Candidate:
    point = DualPoint(dual.u, dual.multipliers, lam, dual.tangent)
    return Candidate(point, minorant_of(problem, point, all_multipliers(problem, point, dual.correlation)[0]))


def best_lam(problem: Problem, dual: Dual) -> float:
    """For tau or sigma, the penalty's share beside a box that proves most, by golden section."""

    def bound(lam: float) -> float:
        """Of u as it is, and not cut off at zero, so that it has one peak and no plateau."""
        linear, quadratic, _, dual_norm = candidate_of(problem, dual, lam).minorant
        if problem.form == "tau":
            return linear - problem.parameter * dual_norm
        return (
            linear - (quadratic + problem.loss.level(problem.parameter)) * bool(problem.parameter)
        ) / dual_norm

    low, high = 0.0, problem.map.x_space.max(problem.penalty.dual_norm(dual.correlation))
    for _ in range(60 if high else 0):
        left, right = high - 0.618 * (high - low), low + 0.618 * (high - low)
        low, high = (low, right) if bound(left) > bound(right) else (left, high)
    return high or _overwhelming_lam(problem)


def _overwhelming_lam(problem: Problem) -> float:
    """Beside it sigma is as nothing, so that u = 0 proves the least penalty in the box."""
    return 1e15 * problem.loss.level(problem.parameter) / (problem.least_penalty or 1.0) or 1.0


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
    """x, with the entries that a short step would take out of the box put on their bounds."""
    if problem.box is None:
        return x
    correlation = correlation - problem.ridge.gradient(x) if problem.ridge else correlation
    size, slope = problem.map.x_space.combine(
        (), [float(np.abs(each).max(initial=0)) for each in (x, correlation)]
    )
    stepped = problem.box.prox(x + (1e-3 * size / slope if slope else 0.0) * correlation)
    return np.where(problem.box.projected_gradient(correlation, stepped) == 0, stepped, x)


def _lam_after_repair(problem: Problem, dual: Dual, x: Array) -> float:
    if problem.has_side_terms or problem.is_unpenalised:
        return implied_lam(problem, problem.dual_residual(dual.correlation, x))
    return (
        lam_within_rounding(problem, dual) if problem.analysis is None and problem.eps < 1e-15 else math.inf
    )
