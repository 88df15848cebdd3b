"""Maps derived from another: on some of its columns, with its columns rescaled, or on the same x."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import dot
from l1ops.model.linear_map import COLUMN_BUDGET, LinearMap, with_kind
from l1ops.operators.interface import Operator
from l1ops.operators.matrix import DenseMatrix, SparseMatrix
from l1ops.operators.probing import Behaviour
from l1ops.operators.space import Space


def restricted(A: LinearMap, entries: Array, dtype: np.dtype) -> LinearMap:
    """The map on x[entries]: extracted columns where they are cheap, else A behind a mask."""
    rows = entries[:: A.tasks] // A.tasks
    whole_rows = A.tasks == 1 or np.array_equal(
        entries, (rows[:, None] * A.tasks + np.arange(A.tasks)).ravel()
    )
    if A.has_cheap_columns and whole_rows:
        kind = with_kind(not A.behaviour.real, dtype)
        behaviour = Behaviour(kind.kind == "c", kind.kind == "c")
        if (sparse := A.sparse_columns(rows)) is not None and sparse.nnz <= COLUMN_BUDGET:
            return _beside(A, SparseMatrix(sparse.astype(kind)), behaviour, A.tasks)
        if A.operator.shape[0] * rows.size <= (A.stored_entries() or 64 * sum(A.operator.shape)):
            columns = A.columns(rows)
            extracted = DenseMatrix((columns.real if A.behaviour.real else columns).astype(kind, copy=False))
            return _beside(A, extracted, behaviour, A.tasks)
    return _behind(A, _Masked(A, entries))


def stretched(A: LinearMap, factors: Array) -> LinearMap:
    """The map z ↦ A(factors·z)."""
    return _behind(A, _Stretched(A, factors))


def functional(A: LinearMap, row: Array) -> LinearMap:
    """The map x ↦ Re⟨row, x⟩ on the x of A. Every process has a copy of its one value."""
    view = _Functional(A, row)
    view.x_space, view.y_space = A.x_space, _Copies(A.x_space)
    return LinearMap(view, Behaviour(A.complex_x, False, complex_linear=False), A.complex_x, False)


def of_matrix(matrix: scipy.sparse.sparray | Array) -> LinearMap:
    """A real map that stands alone, with no limits."""
    stored = DenseMatrix(matrix) if isinstance(matrix, np.ndarray) else SparseMatrix(matrix)
    return LinearMap(stored, Behaviour(False, False), False, False)


def _behind(A: LinearMap, view: Operator) -> LinearMap:
    view.x_space, view.y_space = A.x_space, A.y_space
    behaviour = dataclasses.replace(A.behaviour, products=0)
    return _beside(A, view, behaviour, 1)


def _beside(A: LinearMap, operator: Operator, behaviour: Behaviour, tasks: int) -> LinearMap:
    submap = LinearMap(operator, behaviour, A.complex_x, A.complex_y, tasks)
    submap.limits = A.limits
    return submap


class _Masked(Operator):
    _trusted, _gains_in_single = True, False

    def __init__(self, whole: LinearMap, entries: Array) -> None:
        super().__init__(shape=(whole.shape[0], entries.size))
        self.whole, self.entries = whole, entries

    def _matvec(self, x: Array) -> Array:
        padded = np.zeros(self.whole.shape[1], x.dtype)
        padded[self.entries] = x
        return self.whole.forward(padded)

    def _rmatvec(self, y: Array) -> Array:
        return self.whole.adjoint(y)[self.entries]


class _Stretched(Operator):
    _trusted, _gains_in_single = True, False

    def __init__(self, whole: LinearMap, factors: Array) -> None:
        super().__init__(shape=whole.shape)
        self.whole, self.factors = whole, factors

    def _matvec(self, x: Array) -> Array:
        return self.whole.forward(x * self.factors)

    def _rmatvec(self, y: Array) -> Array:
        return self.whole.adjoint(y) * self.factors

    @property
    def has_cheap_columns(self) -> bool:
        return self.whole.has_cheap_columns and self.whole.tasks == 1

    def columns(self, indices: ArrayLike) -> Array:
        return self.whole.columns(np.asarray(indices)) * self.factors[np.asarray(indices)]

    def sparse_columns(self, indices: ArrayLike) -> scipy.sparse.csc_array | None:
        sparse = self.whole.sparse_columns(np.asarray(indices))
        return (
            None if sparse is None else sparse @ scipy.sparse.diags_array(self.factors[np.asarray(indices)])
        )

    def column_norms(self) -> Array:
        return self.whole.column_scales() * self.factors

    def stored_entries(self) -> int | None:
        return self.whole.stored_entries() if self.has_cheap_columns else None


class _Functional(Operator):
    _trusted = True

    def __init__(self, whole: LinearMap, row: Array) -> None:
        super().__init__(shape=(1, row.size))
        self.space, self.row = whole.x_space, row

    def _matvec(self, x: Array) -> Array:
        return np.array([self.space.sum(dot(self.row, x))])

    def _rmatvec(self, y: Array) -> Array:
        return y[0] * self.row


class _Copies(Space):
    """Vectors that every process of `team` holds whole."""

    def __init__(self, team: Space) -> None:
        self.team, self.rank, self.processes = team, team.rank, team.processes

    def combine(self, sums: Sequence[float], maxima: Sequence[float] = ()) -> Sequence[float]:
        return self.team.combine(sums, maxima)
