"""An earlier proof for the lam form, with the ℓ2 loss and a penalty on x itself.

The residual is made dual feasible by scaling, and its largest correlation then sets the loss of the bound. A
few steps u ← u − t·Av take down the few that stand out: v is the excess of Aᴴu over lam, divided by the
squared norms of the columns, and t the exact step for the weighted sum of squares of that excess.
"""

import math
from collections.abc import Iterator

import numpy as np

from l1ops.kernels.vectors import axpby, dot
from l1ops.model.column_sizes import pooled_norms
from l1ops.model.iterate import Candidate, DualPoint, Iterate
from l1ops.model.problem import Problem
from l1ops.proof.duality import lower_bound, minorant_of, relative_gap
from l1ops.proof.measures import measure

# Polishing helps more as x settles, so the share of the gap that it last left is taken to fall as work⁻³.
_DECAY_POWER = 3
_LEAST_TOL_IN_SINGLE = 1e-3
_MOST_STEPS, _FIRST_GAIN = 10, 1 / 16
# It ends once two steps leave this share of the gap.
_LEAST_PROGRESS = 0.75
# The engine gets this many products before the first polish, and this many times those of one before the
# next.
_FIRST_WORK, _TURNS = 40, 2


class Polish:
    """It runs when the gain of the last one would end the run."""

    def __init__(self, problem: Problem) -> None:
        self._given, self._gain, self._due_at = problem, _FIRST_GAIN, problem.map.work + _FIRST_WORK
        self._measured_at = math.inf
        self._applies = problem.is_lasso and problem.form == "lam" and not problem.has_free

    def candidates(self, iterate: Iterate, value: float, tol: float) -> list[Candidate]:
        """For a run whose best objective is `value`."""
        problem, A = self._given, self._given.map
        if not self._applies or A.work < self._due_at or A.limits.spare_products < 2 * _MOST_STEPS + 2:
            return []
        gaps = [raw := relative_gap(value, lower_bound(problem, measure(problem, iterate).minorants[0]))]
        if raw * self._gain * min(self._measured_at / A.work, 1) ** _DECAY_POWER > tol:
            return []
        before, found = A.work, list[Candidate]()
        for candidate in self._steps(iterate, tol):
            gap = relative_gap(value, lower_bound(problem, candidate.minorant))
            found = [candidate] if gap < gaps[-1] else found
            gaps.append(min(gap, gaps[-1]))
            if gap <= tol or (len(gaps) > 3 and gaps[-1] > _LEAST_PROGRESS * gaps[-3]):
                break
        A.limits.spare_products -= A.work - before
        self._gain = min(0.9 * gaps[-1] / raw, 0.5) if raw else _FIRST_GAIN
        self._measured_at = A.work
        self._due_at = A.work + max(_TURNS * (A.work - before), A.work // 32)
        return found

    def _steps(self, iterate: Iterate, tol: float) -> Iterator[Candidate]:
        problem, (u, correlation, *_) = self._given.in_double, iterate.duals[0]
        A, penalty = problem.map, problem.penalty
        # The rounding of Aᴴu may be what stands out.
        if u.dtype != problem.y.dtype and tol < _LEAST_TOL_IN_SINGLE:
            correlation = A.adjoint(u := u.astype(problem.y.dtype))
        lam, norms = problem.parameter, pooled_norms(A)
        for _ in range(_MOST_STEPS):
            direction = excess = penalty.prox(correlation, lam)
            if norms is not None:
                used = np.flatnonzero(excess != 0)
                direction = excess.copy()
                direction[used] /= np.maximum(norms[used], 1e-8) ** 2
            change = A.forward(direction)
            if not (squares := dot(change, change)) > 0:
                return
            u = axpby(1.0, u, -dot(direction, excess) / squares, change, out=change)
            correlation = A.adjoint(u)
            yield Candidate(point := DualPoint(u), minorant_of(problem, point, [correlation]))
