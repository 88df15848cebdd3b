"""The running estimate: the best x and the best dual point of a run, by the engines' own figures.

It says when the check is worth its products, and what to hand it.
"""

import math

from l1ops.model.iterate import Candidate, Iterate, Measures, Minorant
from l1ops.model.problem import Problem
from l1ops.proof.check import Checked
from l1ops.proof.duality import lower_bound, objective, relative_gap
from l1ops.proof.measures import measure, violation
from l1ops.proof.polish import Polish
from l1ops.proof.repairs import Repairs
from l1ops.proof.rounding import discounted
from l1ops.proof.stationarity import is_stationary


class Incumbent:
    def __init__(self, problem: Problem, tol: float) -> None:
        self.problem, self.tol = problem, tol
        self.best: Iterate | None = None
        self.dual: Candidate | None = None
        self.bound = 0.0
        self._rank = (math.inf, math.inf)
        # Under a nonconvex loss there is no dual point, and this stands in for the gap.
        self._local_gap = math.inf
        self._repairs, self._polish = Repairs(problem), Polish(problem)

    @property
    def feasible(self) -> bool:
        return self._rank[0] == 0

    @property
    def value(self) -> float:
        """The best point's objective if it is feasible, else the misfit or penalty that is too large."""
        return self._rank[1]

    @property
    def gap(self) -> float:
        return relative_gap(self.value, self.bound) if self.feasible else math.inf

    @property
    def converged(self) -> bool:
        return self.is_within(self.tol)

    def is_within(self, tol: float) -> bool:
        return self.gap <= tol or (self.feasible and self._local_gap <= tol)

    @property
    def seems_infeasible(self) -> bool:
        return not self.feasible and self.bound == math.inf

    def observe(self, iterate: Iterate, tol: float | None = None) -> None:
        """Take in an iterate, at no product unless a repair is due. `tol` is a goal for this call alone."""
        tol, measures = tol or self.tol, self.admit(iterate)
        if not self.problem.loss.convex:
            self._observe_locally(iterate, measures, tol)
            return
        self.offer(iterate.candidate)
        if not self._repairs.are_needed:
            self.offer(*self._repairs.as_they_are(iterate))
            if iterate.duals and tol < self.gap < math.inf:
                self.offer(*self._polish.candidates(iterate, self.value, tol))
        elif iterate.duals and self.gap > tol:
            promising = self._promises(measures.minorants[0], tol)
            if self._repairs.is_due(promising):
                self.offer(*self._repairs.repaired(iterate.duals[0], iterate.x, self.value, tol, promising))

    def conclude(self, iterate: Iterate) -> None:
        """Take in the last iterate of an engine, and try every dual point that it suggests."""
        problem = self.problem
        if not iterate.duals and not problem.mapped_terms:
            iterate = iterate.replace(duals=(problem.gradient_at(iterate.residual),), measures=None)
        if not problem.loss.convex:
            self.observe(iterate)
            return
        self.admit(iterate)
        candidates = self._repairs.last_candidates(iterate, self.value if self.feasible else None, self.tol)
        self.offer(iterate.candidate)
        while not self.converged and (candidate := next(candidates, None)):
            self.offer(candidate)

    def admit(self, iterate: Iterate) -> Measures:
        """Keep the iterate if it is the best so far."""
        measures = measure(self.problem, iterate)
        if (rank := self._rank_of(discounted(self.problem, iterate.x, measures))) <= self._rank:
            self.best, self._rank = iterate, rank
        return measures

    def offer(self, *candidates: Candidate | None) -> None:
        """Keep the dual point that promises most. An infinite bound is of no use beside a feasible x."""
        for candidate in filter(None, candidates):
            bound = lower_bound(self.problem, candidate.minorant)
            kept = 0.0 if self.feasible and self.bound == math.inf else self.bound
            if bound >= kept and not (self.feasible and bound == math.inf):
                self.dual, self.bound = candidate, bound

    def correct(self, checked: Checked) -> None:
        """Forget the engine's figures, which the check did not bear out, for the check's own."""
        self.best, self.dual, self._local_gap = checked.iterate, checked.proof, math.inf
        self.bound = checked.lower_bound
        self._rank = (0.0, checked.objective) if checked.feasible else (1.0, math.inf)

    def _rank_of(self, measures: Measures) -> tuple[float, float]:
        # An engine keeps to tau only to the rounding of its own precision; x is scaled into the ball later.
        excess = violation(self.problem, measures, self.tol, 8 * self.problem.eps)
        return (1.0, excess) if excess else (0.0, objective(self.problem, measures))

    def _promises(self, minorant: Minorant, tol: float) -> bool:
        """Whether the bound would suffice if its repair cost it nothing."""
        problem = self.problem
        bound = lower_bound(problem, minorant._replace(dual_norm=0.0) if problem.is_unpenalised else minorant)
        # No valid bound exceeds a feasible objective, so one that does has a large dual residual.
        too_high = problem.form != "sigma" and bound > self.value * (1 + max(tol, 1e-4))
        return self.feasible and bound >= self.value * (1 - tol) and not too_high

    def _observe_locally(self, iterate: Iterate, measures: Measures, tol: float) -> None:
        rank = self._rank_of(measures)
        near_best = self.feasible and rank <= (0.0, self.value * (1 + tol))
        if near_best and not iterate.provisional and is_stationary(self.problem, iterate, tol):
            self.best, self._rank, self._local_gap = iterate, rank, tol


class Stagnation:
    """Tells when neither the best point nor the bound has improved for a long time."""

    def __init__(self, incumbent: Incumbent, patience: int) -> None:
        self.incumbent, self.patience = incumbent, patience
        self._mark = (incumbent.feasible, incumbent.value, incumbent.bound)
        self._steps = self._last_gain = 0

    def step(self) -> bool:
        incumbent, (feasible, value, bound) = self.incumbent, self._mark
        now = incumbent.feasible, incumbent.value, incumbent.bound
        self._steps += 1
        if now[0] != feasible or value - now[1] + now[2] - bound > 2 * incumbent.problem.eps * now[1]:
            self._mark, self._last_gain = now, self._steps
        return self._steps - self._last_gain > max(self.patience, self._last_gain // 2)
