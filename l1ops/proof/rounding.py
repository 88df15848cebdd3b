"""The one allowance for rounding: a sum counts as zero if it is negligible beside its terms.

Negligible is one `unit` for y − Ax and for Dx, and 128 units for the dual residual Aᴴu − Dᴴp. What that
leaves open is charged against the bound.
"""

import math
import sys
from collections.abc import Sequence

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import dot
from l1ops.model.functions.weighted_norm import L1_NORM
from l1ops.model.iterate import Measures
from l1ops.model.linear_map import LinearMap
from l1ops.model.problem import Problem

DUAL_UNITS = 128
# A fast transform leaves rounding in a zero column, in proportion to its other columns.
_LEAST_SCALE = 1e-3


def unit(eps: float) -> float:
    """32 units in the last place in double precision, and one in single."""
    return max(eps, 2.0**-47)


def _most_cancellation(eps: float) -> float:
    """Terms count up to this many times the data, so that a huge x or p cannot excuse any error."""
    return eps**-0.25


def discounted(problem: Problem, x: Array, measures: Measures) -> Measures:
    """`measures`, with a residual or a Dx that is only rounding taken as zero."""
    A, size = problem.map, measures.residual_norm / unit(problem.eps)
    within_reach = 0 < size <= problem.data_norm * _most_cancellation(problem.eps)
    if within_reach and (size <= problem.data_norm or size <= problem.data_norm + A.size_of_terms(x)):
        measures = measures._replace(loss=min(measures.loss, problem.exact_fit_loss))
    return measures._replace(penalty=0.0) if is_rounding_of_dx(problem, x, measures.penalty) else measures


def is_rounding_of_dx(problem: Problem, x: Array, penalty: float) -> bool:
    A, D, weights = problem.map, problem.analysis, problem.penalty.weights
    if D is None or not penalty:
        return False
    squares, spread = A.x_space.combine(
        [*A.x_space.share([dot(x, x)]), *D.y_space.share([dot(weights, weights) or D.shape[0]])]
    )
    return penalty <= unit(2.0**-52) * D.norm(x.dtype) * math.sqrt(squares) * math.sqrt(spread)


def dual_residual_ratio(
    problem: Problem, dual_residual: Array, u: Array, multipliers: Sequence[Array]
) -> float:
    """Its size over what counts as rounding. `multipliers` are those of the terms that have a map."""
    A = problem.map
    if not A.x_space.max(float(dual_residual.any())):
        return 0.0
    (scales, largest), length = _scales(A), A.length(u)
    # Without the floor, an entry that has no terms would give 0/0.
    allowed = np.maximum(unit(A.eps(u.dtype)) * length * scales, sys.float_info.min)
    for term, p in zip(problem.mapped_terms, multipliers, strict=True):
        eps = term.map.eps(p.dtype)
        part = unit(eps) * term.map.length(p) * _scales(term.map)[0]
        allowed += np.minimum(part, unit(eps) * _most_cancellation(eps) * largest * length, out=part)
    with np.errstate(over="ignore"):
        ratios = np.divide(np.abs(dual_residual), allowed, out=allowed)
    return math.sqrt(A.x_space.sum(dot(ratios, ratios))) / DUAL_UNITS


def _scales(K: LinearMap) -> tuple[Array, float]:
    """For each entry of Kᴴp with ‖p‖ = 1, a bound on the size of its terms; and the largest."""

    def floored(_: LinearMap) -> tuple[Array, float]:
        largest = K.x_space.max(scales.max(initial=0))
        return np.maximum(scales, _LEAST_SCALE * largest * (K.stored_entries() is None)), largest

    scales = K.column_scales()
    return K.shared("scales of terms", floored)


def charge(problem: Problem, x: Array, u: Array, dual_residual: Array) -> float:
    """What the dual residual, and the rounding of the products, may have added to Re⟨u, y⟩."""
    A = problem.map
    along, peak = A.x_space.reduce([dot(dual_residual, x)], [L1_NORM.dual_norm(problem.y)])
    return abs(along) + A.eps(u.dtype) * A.length(u) * peak
