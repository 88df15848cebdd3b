"""The check for many points of one lasso at once, in a few matrix products. It is trusted, as `check` is.

Each column of `xs` is a point. Its dual point is the best feasible multiple s of its residual r, which proves
s·Re⟨r, y⟩ − ½s²‖r‖². A ridge term counts as the rows √mu·x = 0.
"""

from typing import NamedTuple

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.model.linear_map import LinearMap
from l1ops.model.problem import Problem
from l1ops.proof import rounding


class CheckedBatch(NamedTuple):
    """Each has an entry, or a column, for each point."""

    losses: Array
    penalties: Array
    objectives: Array
    lower_bounds: Array
    gaps: Array
    scales: Array
    #: The norm of each group's correlation over its weight; zero if it is unpenalised.
    correlations: Array
    residuals: Array | None = None


def is_batchable(problem: Problem) -> bool:
    """The ℓ2 loss in the lam form, with a penalty on x itself and no box but x ≥ 0, in one process."""
    plain = problem.analysis is None and (problem.box is None or problem.positive)
    return plain and problem.is_l2 and problem.form == "lam" and not problem.map.distributed


def check_batch(problem: Problem, xs: Array, ys: Array, lams: Array | float) -> CheckedBatch:
    """In double precision. `ys` has a column for each point, or one for all."""
    A = problem.map
    residuals = _product(A, xs, False)
    np.subtract(ys, residuals, out=residuals)
    squares, linear = _dots(residuals, residuals), _dots(residuals, ys)
    linear -= A.eps(ys.dtype) * np.sqrt(squares) * np.abs(ys).max(axis=0, initial=0)
    return _proved(problem, xs, lams, squares, linear, _product(A, residuals, True))._replace(
        residuals=residuals
    )


def check_on_gram(problem: Problem, xs: Array, lams: Array) -> CheckedBatch:
    """The same for a real x in no groups and the problem's own y, from AᵀA. It allows for cancellation."""
    A, size = problem.map, problem.data_norm
    gram, data = A.gram(), A.adjoint(problem.y)
    norms, correlations = np.sqrt(gram.diagonal()), data[:, None] - gram @ xs
    terms = size + norms @ np.abs(xs)
    linear, error = size**2 - data @ xs, rounding.unit(problem.eps) * terms
    squares = linear - _dots(xs, correlations) + error * terms
    return _proved(problem, xs, lams, squares, linear - error * size, correlations, np.outer(norms, error))


def _proved(
    problem: Problem,
    xs: Array,
    lams: Array | float,
    squares: Array,
    linear: Array,
    correlations: Array,
    doubt: Array | None = None,
) -> CheckedBatch:
    penalty, losses = problem.penalty, squares / 2
    if problem.ridge:
        squares, correlations = (
            squares + problem.ridge.mu * _dots(xs, xs),
            correlations - problem.ridge.mu * xs,
        )
    correlations = np.maximum(correlations, 0) if penalty.positive else correlations
    sizes, strengths = _magnitudes(problem, xs), _magnitudes(problem, correlations)
    if penalty.has_free:  # their correlations must be rounding, and are charged
        free, norms = penalty.free, problem.map.column_scales()[penalty.free, None]
        allowed = rounding.DUAL_UNITS * rounding.unit(problem.eps) * np.sqrt(squares)
        ratios = np.linalg.norm(correlations[free] / np.where(norms > 0, norms, 1), axis=0)
        linear = np.where(ratios <= allowed, linear - np.abs(_dots(correlations[free], xs[free])), 0.0)
    strengths = strengths if doubt is None else strengths + doubt
    if penalty.weights.size:
        sizes *= penalty.weights[:, None]
        strengths *= penalty.inverse_weights[:, None]
    penalties, dual_norms = sizes.sum(axis=0), strengths.max(axis=0, initial=0)
    objectives = squares / 2 + lams * penalties
    with np.errstate(divide="ignore", invalid="ignore"):
        scales = np.where(linear > 0, np.fmin(lams / dual_norms, linear / squares), 0.0)
        bounds = scales * (linear - scales * squares / 2)
        gaps = np.where(objectives == 0, 0.0, np.maximum(1 - bounds / objectives, 0))
    feasible = np.isfinite(objectives + dual_norms) & (
        xs.min(axis=0, initial=0) >= 0 if penalty.positive else True
    )
    return CheckedBatch(
        losses, penalties, objectives, bounds, np.where(feasible, gaps, np.inf), scales, strengths
    )


def _product(A: LinearMap, columns: Array, adjoint: bool) -> Array:
    count = columns.shape[1]
    return A.apply(columns.reshape(-1, A.tasks * count), adjoint).reshape(-1, count)


def _dots(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->j", a.conj(), np.broadcast_to(b, a.shape)).real


def _magnitudes(problem: Problem, columns: Array) -> Array:
    if (groups := problem.penalty.groups) is None:
        return np.abs(columns)
    return np.column_stack([groups.norms(column) for column in np.ascontiguousarray(columns.T)])
