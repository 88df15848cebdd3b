"""Make a dual point orthogonal to the unpenalised columns, without which it proves nothing."""

from collections.abc import Callable
from itertools import islice

import numpy as np
import scipy.linalg

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import dot
from l1ops.model.iterate import Dual
from l1ops.model.least_squares import conjugate_gradients
from l1ops.model.linear_map import LinearMap
from l1ops.model.problem import Problem
from l1ops.operators.space import Space

_DENSE_ENTRIES = 2**22
_DENSE_PRODUCTS = 128
_SIGN_ROUNDS = 12


def orthogonal_dual(problem: Problem, dual: Dual, x: Array, free: Array, steps: int) -> Dual | None:
    """`dual` with no pull on the entries `free` (none upwards, if x ≥ 0); None if `steps` do not suffice."""

    def project(bound: Array) -> Dual | None:
        u = _without_columns(problem.map, dual.u, free[bound], steps)
        return None if u is None else Dual(u, problem.map.adjoint(u))

    pushing = (x[free] > 0) | (dual.pull[free] > 0) if problem.positive else np.ones(free.size, bool)
    repaired = until_signs_hold(project, pushing, lambda d: d.pull[free] > 0, problem)
    if repaired is not None:
        repaired.pull[free] = 0
    return repaired


def until_signs_hold(
    project: Callable[[Array], Dual | None], bound: Array, pushes: Callable[[Dual], Array], problem: Problem
) -> Dual | None:
    """Under x ≥ 0 the constraints are inequalities: hold as equalities those that get broken."""
    for _ in range(_SIGN_ROUNDS):
        repaired = project(bound)
        if repaired is None or not problem.positive:
            return repaired
        broken = pushes(repaired) & ~bound
        if not problem.map.x_space.max(float(broken.any())):
            return repaired
        bound = bound | broken
    return None


def _without_columns(A: LinearMap, u: Array, entries: Array, steps: int) -> Array | None:
    rows = np.unique(entries // A.tasks)
    whole_rows = rows.size * A.tasks == entries.size
    affordable = A.has_cheap_columns or (A.has_columns and rows.size <= _DENSE_PRODUCTS)
    if whole_rows and affordable and A.operator.shape[0] * rows.size <= _DENSE_ENTRIES:
        return _off_span(A, u, rows)
    scales = A.column_scales()[entries]
    scales = np.divide(1, scales, out=np.zeros_like(scales), where=scales > 0).astype(u.real.dtype)

    def forward(v: Array) -> Array:
        padded = np.zeros(A.shape[1], v.dtype)
        padded[entries] = v * scales
        return A.forward(padded)

    def adjoint(r: Array) -> Array:
        return A.adjoint(r)[entries] * scales

    return null_part(forward, adjoint, u, (A.x_space, A.y_space), steps, A.eps(u.dtype))


def rounding(eps: float) -> float:
    return max(8 * eps, 1e-13)


def null_part(
    forward: Callable[[Array], Array],
    adjoint: Callable[[Array], Array],
    b: Array,
    spaces: tuple[Space, Space],
    steps: int,
    eps: float,
) -> Array | None:
    """The part of b that `adjoint` takes to zero."""
    norm = spaces[1].sum(dot(b, b)) ** 0.5
    for fit in islice(conjugate_gradients(forward, adjoint, b, spaces), steps):
        if fit.cosine <= rounding(eps):
            return fit.residual
        if fit.residual_norm <= rounding(eps) * norm:
            return np.zeros_like(b)
    return None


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
