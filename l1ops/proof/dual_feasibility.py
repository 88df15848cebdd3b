"""Make a dual point orthogonal to the unpenalised columns, without which it proves nothing."""

import math
from collections.abc import Callable
from itertools import islice

import numpy as np
import scipy.linalg

from l1ops.kernels.jit import Array
from l1ops.model.cgls import conjugate_gradients
from l1ops.model.iterate import Dual
from l1ops.model.linear_map import LinearMap
from l1ops.model.problem import Problem
from l1ops.proof.rounding import dual_residual_ratio, unit

_DENSE_ENTRIES = 2**22
_DENSE_PRODUCTS = 128
_ACTIVE_SET_ROUNDS = 12
#: A repair aims at this share of the dual residual that the check allows.
MARGIN = 0.25


def orthogonal_dual(problem: Problem, dual: Dual, x: Array, steps: int) -> Dual | None:
    """`dual` with no correlation on the free entries but what the box takes; None if `steps` are too few."""
    A, free = problem.map, np.zeros(problem.map.shape[1], bool)
    free[problem.free] = True
    if dual.multipliers:  # lam is zero, so the penalty's multiplier is too
        multipliers = (0 * dual.multipliers[0], *dual.multipliers[1:])
        dual = Dual(dual.u, problem.correlation(dual.u, multipliers), dual.tangent, multipliers)

    def project(equalities: Array) -> Dual | None:
        if dual_residual_ratio(problem, dual.correlation * equalities, dual.u, dual.multipliers) <= MARGIN:
            return dual
        u, done = off_columns(A, dual.u, np.flatnonzero(equalities), steps)
        return Dual(u, A.adjoint(u), None, dual.multipliers) if done else None

    return with_active_set(problem, project, dual, x, free)


def with_active_set(
    problem: Problem, project: Callable[[Array], Dual | None], dual: Dual, x: Array, entries: Array
) -> Dual | None:
    """Where x is at a bound, a zero dual residual is an inequality: it becomes an equality once it is broken.

    `project` takes a mask of the equalities among the mask `entries`.
    """
    if (box := problem.box) is None:
        return project(entries)
    equalities = entries & ((box.projected_gradient(dual.correlation, x) != 0) | (dual.correlation == 0))
    for _ in range(_ACTIVE_SET_ROUNDS):
        if (repaired := project(equalities)) is None:
            return None
        broken = (
            entries & ~equalities & (box._multiplier(repaired.correlation, math.inf) != repaired.correlation)
        )
        if not problem.map.x_space.max(float(broken.any())):
            return repaired
        equalities = equalities | broken
    return None


def off_columns(A: LinearMap, u: Array, entries: Array, steps: int) -> tuple[Array, bool]:
    """u less its least-squares fit on some columns, and whether `steps` sufficed to find that to rounding."""
    rows = np.unique(entries // A.tasks)
    whole_rows = rows.size * A.tasks == entries.size
    affordable = A.has_cheap_columns or (A.has_columns and rows.size <= min(_DENSE_PRODUCTS, 2 * steps))
    if whole_rows and affordable and A.operator.shape[0] * rows.size <= _DENSE_ENTRIES:
        return _off_span(A, u, rows), True
    scales = A.column_scales()[entries]
    scales = np.divide(1, scales, out=np.zeros_like(scales), where=scales > 0)

    def forward(v: Array) -> Array:
        padded = np.zeros(A.shape[1], v.dtype)
        padded[entries] = v * scales
        return A.forward(padded)

    def adjoint(r: Array) -> Array:
        return A.adjoint(r)[entries] * scales

    rounding, norm = unit(A.eps(u.dtype)), A.length(u)
    for fit in islice(conjugate_gradients(forward, adjoint, u, (A.x_space, A.y_space)), steps):
        u = fit.residual
        if fit.remainder_norm <= 32 * rounding * fit.residual_norm:
            return u, True
        if fit.residual_norm <= 8 * rounding * norm:
            return np.zeros_like(u), True
    return u, False


def _off_span(A: LinearMap, u: Array, rows: Array) -> Array:
    """u less its projection on the span of some columns, by an orthonormal basis of them."""
    interleaved = A.complex_y and not A.complex_x

    def real_if_x_is(matrix: Array) -> Array:
        return np.vstack([matrix.real, matrix.imag]) if interleaved else matrix

    def orthonormal(owner: LinearMap) -> Array:
        columns = real_if_x_is(owner.columns(rows))
        norms = np.linalg.norm(columns, axis=0)
        columns = columns[:, norms > 0] / norms[norms > 0]
        return scipy.linalg.orth(columns, rcond=2.0**-48) if columns.size else columns

    first_rows, basis = A.shared("span", lambda owner: (rows, orthonormal(owner)))
    if not np.array_equal(first_rows, rows):
        basis = orthonormal(A)
    once = real_if_x_is(u.reshape(-1, A.tasks).astype(np.result_type(u, float)))
    once = once - basis @ (basis.conj().T @ once)
    twice = once - basis @ (basis.conj().T @ once)
    if np.linalg.norm(twice) < np.linalg.norm(once) / 2:  # only rounding was left
        return np.zeros_like(u)
    if interleaved:
        twice = twice[: len(twice) // 2] + 1j * twice[len(twice) // 2 :]
    return np.ascontiguousarray(twice, u.dtype).ravel()
