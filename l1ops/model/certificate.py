"""The judge of every engine: it keeps the best point and the best proved bound, and says when they meet."""

import math

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import dot
from l1ops.model.bounds import cut_of, lower_bound, measure, objective
from l1ops.model.iterate import Cut, Dual, Iterate, Measures
from l1ops.model.matching import matched_dual
from l1ops.model.penalties import Penalty, unresisted
from l1ops.model.problem import Problem
from l1ops.model.repair import orthogonal_dual

# In units of eps·‖y‖: a residual this small is zero as far as the data can tell.
_DATA_ROUNDING = 32
_LEAST_REPAIR_STEPS = 300


class Certificate:
    """For a convex problem `bound` never exceeds the optimum. Else it is that of the linearised loss."""

    def __init__(self, problem: Problem, tol: float) -> None:
        self.problem, self.tol = problem, tol
        self.best: Iterate | None = None
        self.bound = 0.0
        #: The cut behind `bound`.
        self.cut: Cut | None = None
        #: Whether `bound` is a proof, and not a measure of stationarity.
        self.proved = problem.loss.convex
        self.infeasible = False
        self._rank = (math.inf, math.inf)
        # At the start p is zero, which promises much and proves nothing.
        self._next_repair = problem.map.work + 4 if problem.analysis else 0
        self._allowed = problem.allowed_misfit(tol) if problem.form == "sigma" else math.inf
        self._all_free = problem.form == "lam" and problem.parameter == 0
        self._needs_repair = self._all_free or problem.analysis is not None or problem.penalty.has_free

    @property
    def feasible(self) -> bool:
        return self._rank[0] == 0

    @property
    def value(self) -> float:
        """The best point's objective if it is feasible, and its violation if not."""
        return self._rank[1]

    @property
    def gap(self) -> float:
        if not self.feasible:
            return math.inf
        return max(1 - self.bound / self.value, 0.0) if self.value else 0.0

    @property
    def converged(self) -> bool:
        return self.gap <= self.tol

    def observe(self, iterate: Iterate) -> None:
        """Take in an iterate, at no product unless a dual point is due for repair."""
        measures = self._admit(iterate)
        if iterate.proof and self.problem.loss.convex:
            self._raise_bound(iterate.proof)
        if not self.problem.loss.convex:
            self._observe_locally(iterate, measures)
        elif not self._needs_repair:
            for cut in measures.cuts:
                self._raise_bound(cut)
        elif iterate.duals and not self.converged and self._is_promising(iterate, measures.cuts[0]):
            before = self.problem.map.work
            self._repair(iterate, iterate.duals[0])
            after = self.problem.map.work
            self._next_repair = after + max(2 * (after - before), after // 16)

    def conclude(self, iterate: Iterate, exact: bool = False) -> None:
        """Spare no effort on the last iterate. A finite method is `exact`, and is allowed its rounding."""
        if not iterate.duals:
            u = self.problem.gradient(iterate.residual)
            dual = Dual(u, self.problem.map.adjoint(u), iterate.residual)
            duals = () if self.problem.analysis else (dual,)
            iterate = Iterate(iterate.x, iterate.residual, *duals, lam=iterate.lam)
        due, self._next_repair = self._next_repair, 2**62
        self.observe(iterate)
        self._next_repair = due  # another stage may follow
        if not self.problem.loss.convex:
            self.infeasible = not self.feasible and iterate.lam == 0
            return
        if (
            exact
            or measure(self.problem, iterate).residual_norm <= 1e4 * self.problem.eps * self.problem.data_norm
        ):
            self._allow_rounding(iterate)
        for improve in (self._forgive, self._repair):
            for dual in iterate.duals:
                if self.feasible and not self.converged:
                    improve(iterate, dual)
        if iterate.lam == 0 and not self.converged and not self._all_free:
            self._use_least_misfit(iterate)
        if exact and self.feasible and not self.converged:
            self.bound += self._rounding_of_objective(iterate)

    def gap_of(self, rounded: Iterate, eps: float) -> float:
        """The gap of the best point once it is rounded to the precision `eps`."""
        problem, measures = self.problem, measure(self.problem, rounded)
        if not self.feasible or problem.loss.misfit(measures.loss) > self._allowed:
            return math.inf
        value = objective(problem, measures)
        if self._is_zero(rounded, measures, _DATA_ROUNDING * eps * problem.data_norm):
            return 0.0
        return max(1 - self.bound / value, 0.0)

    def _raise_bound(self, cut: Cut) -> None:
        if (bound := lower_bound(self.problem, cut)) >= self.bound:
            self.bound, self.cut = bound, cut

    def _admit(self, iterate: Iterate) -> Measures:
        problem = self.problem
        measures = measure(problem, iterate)
        rank = (0.0, objective(problem, measures))
        if (misfit := problem.loss.misfit(measures.loss)) > self._allowed:
            rank = (1.0, misfit)
        elif problem.form == "tau" and measures.size > problem.parameter * (1 + max(1e-11, 8 * problem.eps)):
            rank = (1.0, measures.size)
        if rank <= self._rank:
            self.best, self._rank = iterate, rank
            if self.feasible and self._is_zero(
                iterate, measures, _DATA_ROUNDING * problem.eps * problem.data_norm
            ):
                self.bound = self.value
        return measures

    def _is_zero(self, iterate: Iterate, measures: Measures, noise: float) -> bool:
        """Whether the objective is zero to rounding, where no relative gap can close."""
        problem = self.problem
        if problem.form != "sigma" and measures.residual_norm > noise:
            return False
        if problem.form == "tau" or self._all_free or measures.size == 0:
            return True
        if (D := problem.analysis) is None:
            return False
        spread = float(np.linalg.norm(problem.penalty.unit_weights(D.shape[0])))
        length = dot(iterate.x, iterate.x) ** 0.5
        return measures.size <= _DATA_ROUNDING * problem.eps * D.norm(iterate.x.dtype) * length * spread

    def _is_promising(self, iterate: Iterate, cut: Cut) -> bool:
        """Whether a repair is due, and the bound would suffice if it cost nothing."""
        if self.problem.map.work < self._next_repair or not self.feasible:
            return False
        hope = lower_bound(self.problem, cut._replace(slope=0.0) if self._all_free else cut)
        # A hope above a feasible objective shows that the dual point is still far from valid.
        too_good = self.problem.form != "sigma" and hope > self.value * (1 + max(self.tol, 1e-4))
        return hope >= self.value * (1 - self.tol) and not too_good

    def _repair(self, iterate: Iterate, dual: Dual) -> None:
        if self._needs_repair:
            cut = self._valid_cut(iterate, dual)
            if cut is not None:
                self._raise_bound(cut)
            elif self.problem.analysis and self._is_stationary(iterate, dual):
                self.bound, self.proved = self.value * (1 - self.tol / 2), False

    def _valid_cut(self, iterate: Iterate, dual: Dual) -> Cut | None:
        """The cut of `dual` once it meets its equality constraints; None if that costs too much."""
        problem = self.problem
        steps = max(_LEAST_REPAIR_STEPS, problem.map.work // 2)
        if problem.analysis is None:
            repaired = orthogonal_dual(problem, dual, iterate.x, self._free(), steps)
        else:
            repaired = matched_dual(problem, dual, iterate.x, steps)
        if repaired is None:
            return None
        cut = cut_of(problem, repaired)
        for retreat in (0.25, 4, 64):  # back into the domain of a user's conjugate
            if cut.offset == -math.inf:
                scale = 1 / (1 + retreat * self.tol)
                cut = cut_of(problem, Dual(repaired.u * scale, repaired.pull * scale))
        return cut

    def _free(self) -> Array:
        return np.arange(self.problem.map.shape[1]) if self._all_free else self.problem.penalty.free

    def _is_stationary(self, iterate: Iterate, dual: Dual) -> bool:
        """For an analysis problem without a bound: whether what the mismatch could cost is within `tol`."""
        assert dual.mismatch is not None
        measures, x = measure(self.problem, iterate), iterate.x
        mismatch = unresisted(dual.mismatch, x, self.problem.positive)
        leak = dot(mismatch, mismatch) ** 0.5
        cut = measures.cuts[0]._replace(offset=measures.cuts[0].offset - leak * dot(x, x) ** 0.5)
        pull = self.problem.map.norm(x.dtype) * self.problem.map.length(dual.u)
        return leak <= self.tol * pull and lower_bound(self.problem, cut) >= self.value * (1 - self.tol)

    def _observe_locally(self, iterate: Iterate, measures: Measures) -> None:
        """A nonconvex loss has no global bound: only the gradient at the point itself speaks for it."""
        if iterate.provisional or not self.feasible:
            return
        if not iterate.duals or iterate.duals[0].tangent is not iterate.residual:
            return
        problem, dual, cut = self.problem, iterate.duals[0], measures.cuts[0]
        value = objective(problem, measures)
        bound = lower_bound(problem, cut._replace(slope=0.0) if self._all_free else cut)
        near_best = problem.loss.misfit(measures.loss) <= self._allowed and value <= self.value * (
            1 + self.tol
        )
        if near_best and bound >= value * (1 - self.tol) and self._is_level(iterate, dual, self.tol):
            self.best, self._rank, self.bound, self.cut = iterate, (0.0, value), bound, cut

    def _is_level(self, iterate: Iterate, dual: Dual, cosine: float) -> bool:
        """Whether u is orthogonal to the unpenalised columns, up to `cosine`."""
        if not self._needs_repair:
            return True
        A, free = self.problem.map, self._free()
        pull = unresisted(dual.pull[free], iterate.x[free], self.problem.positive)
        limits = cosine * A.length(dual.u) * A.column_scales()[free]
        return not A.x_space.max(float(np.any(np.abs(pull) > limits)))

    def _forgive(self, iterate: Iterate, dual: Dual) -> None:
        """Discount the rounding of the product Aᴴu, which matters where lam·wᵢ is tiny beside column i."""
        problem, A = self.problem, self.problem.map
        if problem.analysis or problem.eps > 1e-15 or not self._is_level(iterate, dual, 8 * problem.eps):
            return
        pull = Penalty(A.column_scales()).shrink(dual.pull, 8 * problem.eps * A.length(dual.u))
        pull[self._free()] = 0
        self._raise_bound(cut_of(problem, dual._replace(pull=pull)))

    def _use_least_misfit(self, iterate: Iterate) -> None:
        """Where no x fits better, the least misfit bounds the tau form, and may rule out the sigma form."""
        problem = self.problem
        closest = Certificate(problem.unpenalised(), self.tol)
        duals = iterate.duals[:1] if problem.analysis is None else ()
        closest.conclude(Iterate(iterate.x, iterate.residual, *duals))
        least = problem.loss.misfit(closest.bound)
        if problem.form == "tau":
            self.bound = max(self.bound, least)
        elif problem.form == "sigma" and not self.feasible:
            self.infeasible = least > problem.parameter

    def _noise(self, iterate: Iterate) -> float:
        """The rounding of y − Ax, which grows with the cancellation in Ax; trusted up to a point."""
        problem = self.problem
        parts = problem.map.column_scales() * np.abs(iterate.x)
        terms = problem.map.x_space.sum(dot(parts, parts)) ** 0.5
        return _DATA_ROUNDING * problem.eps * min(problem.data_norm + terms, 1e4 * problem.data_norm)

    def _allow_rounding(self, iterate: Iterate) -> None:
        if self.converged:
            return
        problem, noise = self.problem, self._noise(iterate)
        if not self.feasible and problem.form == "sigma":
            self._allowed += noise * (problem.map.y_space.sum(problem.y.size) ** 0.5 if problem.is_l1 else 1)
            self._admit(iterate)
        if self.best and self.feasible and self._is_zero(self.best, measure(problem, self.best), noise):
            self.bound = self.value

    def _rounding_of_objective(self, iterate: Iterate) -> float:
        """How far the optimum moves when y does by its rounding."""
        problem, noise = self.problem, self._noise(iterate)
        measures = measure(problem, iterate)
        if problem.form == "tau" and problem.is_l2:
            return noise
        change = noise * (problem.y.size**0.5 if problem.is_l1 else measures.residual_norm + noise)
        if problem.form != "sigma":
            return change
        return change / iterate.lam if iterate.lam else 1e4 * problem.eps * measures.size
