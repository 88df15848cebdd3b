"""The one trusted check. Nothing else may call a convex problem `converged` or `infeasible`.

It believes nothing that an engine computed. Given x and a dual point it recomputes every product, in double
precision where the operators can, and tests both points for feasibility.
"""

import math
import sys
from typing import NamedTuple

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.model.iterate import Candidate, DualPoint, Iterate
from l1ops.model.problem import Problem
from l1ops.proof import duality, rounding
from l1ops.proof.measures import measure, violation


class Checked(NamedTuple):
    #: x in double precision, with its own residual and measures.
    iterate: Iterate
    objective: float
    feasible: bool
    lower_bound: float
    gap: float
    #: The multiple of the dual point that proves the bound; None if the bound is the trivial zero.
    proof: Candidate | None

    @property
    def proves_infeasibility(self) -> bool:
        return self.lower_bound == math.inf


def check(
    problem: Problem, x: Array, dual: DualPoint | None, tol: float, unrounded: Array | None = None
) -> Checked:
    """The objective at x, and the bound on the optimum that `dual` proves. `tol` is the slack of sigma.

    An optimum of zero admits no relative gap. So x also passes if it is the rounding to single precision of
    the point `unrounded`, whose objective is zero.
    """
    is_rounded_zero = unrounded is not None and _rounds_zero(problem.in_double, unrounded, x)
    wide, x = problem.in_double, _widened(x)
    iterate = Iterate(x, wide.residual(x))
    measures = measure(wide, iterate)
    value, counted = duality.objective(problem, measures), rounding.discounted(problem, x, measures)
    feasible = problem.is_in_box(x) and not violation(problem, counted, tol)

    proof = None if dual is None else _verified(wide, x, dual)
    bound, scale = duality.best_multiple(problem, proof.minorant) if proof else (0.0, 0.0)
    # No bound can pass a feasible objective, except through the slack of sigma, which leaves it finite.
    highest = sys.float_info.max if problem.form == "sigma" else value * (1 + max(tol, 1e-9))
    if feasible and bound > highest:
        bound = 0.0
    counted_value = 0.0 if is_rounded_zero else duality.objective(problem, counted)
    gap = duality.relative_gap(counted_value, bound) if feasible else math.inf
    proof = _scaled(proof, scale) if proof and bound else None
    return Checked(iterate, value, feasible, bound, gap, proof)


def _rounds_zero(problem: Problem, unrounded: Array, x: Array) -> bool:
    if problem.map.x_space.max(float(np.any(unrounded.astype(x.dtype) != x))):
        return False
    unrounded = _widened(unrounded)
    measures = measure(problem, Iterate(unrounded, problem.residual(unrounded)))
    return duality.objective(problem, rounding.discounted(problem, unrounded, measures)) == 0


def _verified(problem: Problem, x: Array, dual: DualPoint) -> Candidate | None:
    """The dual point with its minorant; None unless Aᴴu = Σ Kᴴp holds to rounding."""
    u, tangent = _widened(dual.u), None
    if dual.tangent is not None and not problem.loss.dual_shape():  # the conjugate is exact at a gradient
        u = problem.gradient(tangent := _widened(dual.tangent))
    pairs = zip(problem.mapped_terms, dual.multipliers, strict=True)
    given = tuple(term.function._multiplier(_widened(p), math.inf) for term, p in pairs)
    dual = DualPoint(u, given, dual.lam, tangent)
    multipliers, dual_residual = duality.all_multipliers(problem, dual, problem.correlation(u, given))
    if not rounding.dual_residual_ratio(problem, dual_residual, u, given) <= 1:
        return None
    minorant = duality.minorant_of(problem, dual, multipliers)
    linear = minorant.linear - rounding.charge(problem, x, u, dual_residual)
    return Candidate(dual, minorant._replace(linear=linear))


def _scaled(proof: Candidate, scale: float) -> Candidate:
    if scale == 1:
        return proof._replace(point=proof.point._replace(tangent=None))
    (u, multipliers, lam, _), (linear, quadratic, max_scale, dual_norm) = proof
    return Candidate(
        DualPoint(scale * u, tuple(scale * p for p in multipliers), scale * lam),
        duality.Minorant(scale * linear, scale * scale * quadratic, max_scale / scale, scale * dual_norm),
    )


def _widened(vector: Array) -> Array:
    return np.ascontiguousarray(vector, np.result_type(vector, float))
