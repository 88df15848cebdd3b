"""The least change of p that moves Dᴴp by a given vector, from D alone."""

from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.sparse

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import dot
from l1ops.model.cgls import Fit, conjugate_gradients
from l1ops.model.linear_map import COLUMN_BUDGET, LinearMap
from l1ops.model.problem import Problem
from l1ops.model.storing import by_colouring
from l1ops.operators.gram import GramSolver, sparse_solver
from l1ops.operators.norm import random_vector

_CG_STEPS, _CG_GAIN = 4, 1e-4
# Beyond this ratio of weights, equal changes would throw the entries of small weight far out of their bounds.
_EVEN_WEIGHTS = 10
_MOST_UNIT_PRODUCTS = 512


class RightInverse(NamedTuple):
    #: From e to a p with Dᴴp ≈ e, less the part of e in the null space of D. It is zero where the weight is.
    apply: Callable[[Array], Array]
    #: From x to its part outside that null space, up to rounding.
    seen_part: Callable[[Array], Array]
    #: From a vector near that null space to a multiple of a nearer one.
    purify: Callable[[Array], Array] = lambda v: v


def right_inverse(problem: Problem) -> RightInverse | None:
    """By D's own solver, by conjugate gradients if they are quick, or by a sparse factor; else None."""
    D = problem.analysis
    assert D is not None
    weights = problem.penalty.entry_weights(D.shape[0])
    heaviest, lightest = D.y_space.combine((), (weights.max(initial=0), -weights.min(initial=np.inf)))
    weights = weights / (heaviest or 1.0)
    own = D.shared("solver", lambda _: D.operator.gram_solver())
    if own and heaviest <= -lightest * _EVEN_WEIGHTS:
        return _through(D, own)
    if quick := _by_conjugate_gradients(D, (weights > 0).astype(float)):
        return quick
    if factorised := _factorised(D, weights):
        return _through(D, *factorised, weights * weights)
    return _through(D, own) if own and lightest else None


def _through(D: LinearMap, solve: GramSolver, cost: float = 4, squares: Array | None = None) -> RightInverse:
    """p = W²·D·(DᴴW²D)⁺e. A solve counts as `cost` products, since the schedule of repairs goes by those."""

    def solved(e: Array) -> Array:
        D.work += round(cost)
        z = np.stack([solve(column) for column in e.reshape(-1, D.tasks).T], axis=1)
        return np.ascontiguousarray(z if D.complex_x else z.real, e.dtype).ravel()

    def seen_part(x: Array) -> Array:
        """By way of Dx, since a solve would magnify the part of x in the null space."""
        return solved(D.adjoint(D.forward(x) * (1.0 if squares is None else squares)))

    if squares is None:
        return RightInverse(lambda e: D.forward(solved(e)), seen_part)
    # The factor is of a slightly shifted matrix, so a solve is a step of inverse iteration.
    return RightInverse(lambda e: D.forward(solved(e)) * squares, seen_part, solved)


def _by_conjugate_gradients(D: LinearMap, mask: Array) -> RightInverse | None:
    """A few steps serve if D is a tight frame, or nearly. One random vector tells."""

    def fit(e: Array) -> Fit:
        fits = conjugate_gradients(D.adjoint, lambda v: mask * D.forward(v), e, (D.y_space, D.x_space))
        for found in islice(fits, _CG_STEPS):
            if found.cosine <= 1e-14 or found.residual_norm <= 1e-14 * size(e):
                break
        return found

    def size(e: Array) -> float:
        return D.x_space.sum(dot(e, e)) ** 0.5

    trial = D.adjoint(mask * random_vector(D.shape[0], D.y_dtype(np.dtype(float)), 4, D.y_space))
    is_quick = fit(trial).residual_norm <= _CG_GAIN * size(trial)
    return RightInverse(lambda e: fit(e).x, lambda x: D.adjoint(fit(x).x)) if is_quick else None


def _factorised(D: LinearMap, weights: Array) -> tuple[GramSolver, float] | None:
    """For D with its rows times their weights."""
    rows = weights[:: D.tasks]
    if (
        not np.array_equal(np.repeat(rows, D.tasks), weights)
        or (matrix := D.shared("sparse", _sparse_matrix)) is None
    ):
        return None
    return D.shared(
        ("factor", rows.tobytes()), lambda _: sparse_solver(scipy.sparse.diags_array(rows) @ matrix)
    )


def _sparse_matrix(D: LinearMap) -> scipy.sparse.csc_array | None:
    """D's own, or found from products if it is a short stencil or has few columns."""
    m, n = D.operator.shape
    if not D.has_columns:
        return None
    if (sample := D.sparse_columns(np.arange(0, n, n // 16 + 1))) is not None:
        return D.sparse_columns(np.arange(n)) if sample.nnz * (n // 16 + 1) <= COLUMN_BUDGET // 4 else None
    if (D.stored_entries() is not None or n <= _MOST_UNIT_PRODUCTS) and m * n <= COLUMN_BUDGET // 4:
        return scipy.sparse.csc_array(D.columns(np.arange(n)))
    return by_colouring(D)
