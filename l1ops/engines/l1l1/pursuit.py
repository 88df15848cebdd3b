"""Matching pursuit: xⱼ ← xⱼ + argminₜ ‖r − t·aⱼ‖, for the column aⱼ along which the misfit falls fastest.

S. Mallat and Z. Zhang, "Matching pursuits with time-frequency dictionaries", IEEE Trans. Signal Process. 41
(1993). For the ℓ1 norm, J.-J. Fuchs, "Fast implementation of a ℓ1-ℓ1 regularized sparse representations
algorithm", Proc. IEEE ICASSP (2009), equation (9). Y. C. Pati, R. Rezaiifar and P. S. Krishnaprasad,
"Orthogonal matching pursuit", Proc. Asilomar Conf. Signals, Systems and Computers (1993).
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import as_real
from l1ops.model.iterate import Iterate
from l1ops.model.linear_map import LinearMap
from l1ops.model.problem import Problem

_ROWS_FETCHED = 64
_COLUMN_BATCH = 16
_MOST_NORM_PRODUCTS = 1000


def pursue(problem: Problem) -> Iterator[Iterate]:
    """Starts at zero, and ends when no single column helps. Columns are compared at unit norm."""
    A = problem.map
    norms = _column_norms(A)
    inverse_norms = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
    x, residual = problem.start(None)
    while True:
        yield Iterate(x, residual)
        if not x.size:
            return
        j = (
            _steepest_for_l1(problem, residual, inverse_norms)
            if problem.is_l1
            else int(np.argmax(np.abs(A.adjoint(residual)) * inverse_norms))
        )
        column = A.columns(np.array([j]))[:, 0]
        if not column.any():
            return
        amount = (
            _weighted_median(residual, column)
            if problem.is_l1
            else np.vdot(column, residual) / np.vdot(column, column)
        )
        amount = amount if A.complex_x else amount.real
        following = residual - amount * column
        following[np.abs(following) <= 8 * problem.eps * np.abs(residual)] = 0
        if not problem.loss.value(following) < problem.loss.value(residual) * (1 - 1e-13):
            return
        x, residual = x.copy(), following
        x[j] += amount


def pursue_orthogonally(problem: Problem) -> Iterator[Iterate]:
    """As `pursue`, with x the least-squares fit on the columns taken, by Gram-Schmidt."""
    A, (x, residual) = problem.map, problem.start(None)
    norms = _column_norms(A)
    inverse_norms = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
    # A real x sees a complex vector as a real one of twice the length.
    view = (lambda vector: vector) if A.complex_x else as_real
    taken, amounts = list[int](), list[complex]()
    basis, factor = np.empty((0, view(residual).size), x.dtype), np.empty((0, 0), x.dtype)
    yield Iterate(x, residual)
    while (count := len(taken)) < min(x.size, basis.shape[1]):
        j = int(np.argmax(np.abs(A.adjoint(residual)) * inverse_norms))
        column = view(np.array(A.columns(np.array([j]))[:, 0]))
        if count == len(basis):
            basis, factor = np.pad(basis, ((0, count // 2 + 8), (0, 0))), np.pad(factor, (0, count // 2 + 8))
        size = np.linalg.norm(column)
        for _ in range(2):  # the second pass removes the rounding of the first
            parts = (basis[:count] @ column.conj()).conj()
            column -= parts @ basis[:count]
            factor[:count, count] += parts
        if not (length := np.linalg.norm(column)) > 1e3 * problem.eps * size:
            return
        basis[count], factor[count, count] = column / length, length
        if not abs(amount := np.vdot(basis[count], view(residual))) > 8 * problem.eps * problem.data_norm:
            return
        taken.append(j)
        amounts.append(amount)
        x, residual = np.zeros_like(x), residual - (amount * basis[count]).view(residual.dtype)
        x[taken] = scipy.linalg.solve_triangular(
            factor[: count + 1, : count + 1], amounts, check_finite=False
        )
        yield Iterate(x, residual)


def _column_norms(A: LinearMap) -> Array:
    """Exact where that is affordable, since an estimate changes which column is taken."""
    m, n = A.shape
    if A.stored_entries() is not None or min(m, n) > _MOST_NORM_PRODUCTS:
        return A.column_scales(64)
    if n <= m:
        return np.array([np.linalg.norm(A.columns(np.array([j]))) for j in range(n)])
    squares = np.zeros(n)
    for row in range(m):
        for unit in (1.0, 1j) if A.complex_y and not A.complex_x else (1 + 0j if A.complex_y else 1.0,):
            squares += np.abs(A.adjoint(unit * np.eye(1, m, row)[0])) ** 2
    return np.sqrt(squares)


def _steepest_for_l1(problem: Problem, residual: Array, inverse_norms: Array) -> int:
    """Maximise |aⱼᵀ sign r| − ‖aⱼ where r is zero‖₁: moving off a zero costs whichever way it goes."""
    A, zeros = problem.map, np.flatnonzero(residual == 0)
    rates = np.abs(A.adjoint(np.sign(residual))) * inverse_norms
    if zeros.size <= _ROWS_FETCHED and not A.has_cheap_columns:
        for row in zeros:
            unit = np.zeros(residual.size)
            unit[row] = 1
            rates -= np.abs(A.adjoint(unit)) * inverse_norms
        return int(rates.argmax())
    order, best, highest = np.argsort(-rates, kind="stable"), 0, -np.inf
    for start in range(0, order.size, _COLUMN_BATCH):
        batch = order[start : start + _COLUMN_BATCH]
        if rates[batch[0]] <= max(highest, 0):  # the cost of the zeros only lowers the rest
            break
        net = rates[batch] - np.abs(A.columns(batch)[zeros]).sum(axis=0) * inverse_norms[batch]
        if net.max() > highest:
            best, highest = int(batch[net.argmax()]), net.max()
    return best


def _weighted_median(residual: Array, column: Array) -> np.floating:
    """The t that minimises ‖residual − t·column‖₁."""
    rows = np.flatnonzero(column)
    ratios = residual[rows] / column[rows]
    order = np.argsort(ratios)
    passed = np.cumsum(np.abs(column[rows][order]))
    return ratios[order[np.searchsorted(passed, passed[-1] / 2)]]
