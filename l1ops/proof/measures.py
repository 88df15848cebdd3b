"""The figures of an iterate, from the vectors that it carries."""

import math
from collections.abc import Sequence

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import dot
from l1ops.model.errors import require_finite
from l1ops.model.iterate import Dual, DualPoint, Iterate, Measures, Minorant
from l1ops.model.problem import Problem
from l1ops.proof.duality import all_multipliers, as_minorant, minorant_parts

# By this share a penalty may exceed tau, as the sum is rounded.
_SLACK_OF_TAU = 1e-11


def measure(problem: Problem, iterate: Iterate) -> Measures:
    """The iterate's figures, which do not depend on the form, in one round of communication."""
    if iterate.measures is None:
        duals = iterate.duals
        at_residual = problem.is_lasso and len(duals) == 1 and duals[0].u is iterate.residual
        iterate.measures = (_of_lasso if at_residual else _of_terms)(problem, iterate)
    return iterate.measures


def _of_lasso(problem: Problem, iterate: Iterate) -> Measures:
    """What `_of_terms` comes to where u is the residual. Its loops would slow small problems down."""
    r, penalty = iterate.residual, problem.penalty
    squares, size, dual_norm = (
        dot(r, r),
        penalty.value(iterate.x),
        penalty.dual_norm(iterate.duals[0].correlation),
    )
    require_finite(squares, size, dual_norm)
    minorant = Minorant(dot(r, problem.y), squares / 2, math.inf, dual_norm)
    return Measures(size, squares / 2, 0.0, math.sqrt(squares), (minorant,))


def _of_terms(problem: Problem, iterate: Iterate) -> Measures:
    r, images = iterate.residual, iter(iterate.images or problem.images(iterate.x))
    squares, maxima = dot(r, r), list[float]()
    sums = [
        *problem.map.y_space.share((squares / 2 if problem.is_l2 else float(problem.loss.value(r)), squares))
    ]
    for dual in iterate.duals:
        parts = minorant_parts(problem, *_as_offered(problem, dual, iterate.x))
        sums += parts[:2]
        maxima += parts[2:]
    first_value = len(sums)
    for term in problem.terms[: -1 if problem.box else None]:
        sums += problem.space_of(term).share((term.function.value(next(images) if term.map else iterate.x),))
    totals = problem.map.x_space.combine(sums, maxima)
    values, largest = totals[first_value : len(sums)], totals[len(sums) :]
    outside_domain = totals[0] == math.inf and problem.loss._kinds[0] == "prox"
    require_finite(totals[1] if outside_domain else totals[0], *values, *largest)
    minorants = [as_minorant(*totals[k + 2 : k + 4], *largest[k : k + 2]) for k in range(0, len(maxima), 2)]
    return Measures(values[0], totals[0], sum(values[1:]), math.sqrt(totals[1]), tuple(minorants))


def _as_offered(problem: Problem, dual: Dual, x: Array) -> tuple[DualPoint, Sequence[Array]]:
    """An engine's dual point and its multipliers, as if the dual residual that awaits repair were zero."""
    point, correlation = DualPoint(dual.u, dual.multipliers, tangent=dual.tangent), dual.correlation
    if not problem.has_side_terms:
        return point, dual.multipliers or (correlation,)
    left = problem.dual_residual(correlation, x)
    if problem.analysis is not None or (problem.has_free and problem.is_unpenalised):
        correlation = correlation - left
    elif problem.has_free:
        correlation = correlation.copy()
        correlation[problem.free] -= left[problem.free]
    point = point._replace(lam=implied_lam(problem, left))
    return point, all_multipliers(problem, point, correlation)[0]


def implied_lam(problem: Problem, dual_residual: Array) -> float:
    """The least lam, and no less than the lam form's, at which a penalty on x balances the dual residual."""
    if problem.analysis is not None or problem.is_unpenalised:
        return 0.0
    least = problem.parameter if problem.form == "lam" else 0.0
    return max(problem.map.x_space.max(problem.penalty.dual_norm(dual_residual)), least)


def violation(problem: Problem, measures: Measures, tol: float, rounding: float = 0.0) -> float:
    """The misfit or the penalty, if it is infinite or above what sigma or tau allows; else zero."""
    if problem.form == "sigma" or measures.loss == math.inf:
        misfit = problem.loss.misfit(measures.loss)
        return misfit if misfit == math.inf or misfit > problem.allowed_misfit(tol) else 0.0
    exceeds = problem.form == "tau" and measures.penalty > problem.parameter * (1 + _SLACK_OF_TAU + rounding)
    return measures.penalty if exceeds else 0.0
