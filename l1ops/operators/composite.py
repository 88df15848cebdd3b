"""Products, adjoints and multiples of operators, which keep what their parts can do."""

import dataclasses
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from l1ops.kernels.jit import Array
from l1ops.operators.arrays import as_indices
from l1ops.operators.gram import GramSolver
from l1ops.operators.grids import in_precision_of
from l1ops.operators.interface import Blocks, Jumps, Operator
from l1ops.operators.matrix import DenseMatrix, SparseMatrix


def adjoint_of(operator: Operator) -> Operator:
    """Aᴴ, in the form that offers most."""
    if isinstance(operator, DenseMatrix | SparseMatrix):
        matrix = operator.matrix
        return type(operator)(matrix.conj().T if operator.dtype.kind == "c" else matrix.T)
    adjoint = operator.H
    return adjoint if isinstance(adjoint, Operator) else Adjoint(operator)


class _Composite(Operator):
    def __init__(self, parts: list[Operator], dtype: np.dtype, dims: Any, dimsd: Any) -> None:
        super().__init__(dtype=dtype, dims=dims, dimsd=dimsd, clinear=all(part.clinear for part in parts))
        self.thread_safe = all(part.thread_safe for part in parts)
        self._trusted = all(part._trusted for part in parts)
        self.x_space, self.y_space = parts[-1].x_space, parts[0].y_space

    @property
    def _knows_norm(self) -> bool:
        return self._trusted


class Adjoint(_Composite):
    """y ↦ Aᴴy."""

    def __init__(self, operator: Operator) -> None:
        super().__init__([operator], operator.dtype, operator.dimsd, operator.dims)
        self.operator = operator
        self.x_space, self.y_space = operator.y_space, operator.x_space

    def _matvec(self, x: Array) -> Array:
        return self.operator._rmatvec(x)

    def _rmatvec(self, y: Array) -> Array:
        return self.operator._matvec(y)

    def _adjoint(self) -> Operator:
        return self.operator

    def _arguments(self) -> dict[str, Any]:
        return {"operator": self.operator}

    def norm_estimate(self) -> float:
        return self.operator.norm_estimate()


class Product(_Composite):
    """x ↦ left(right(x))."""

    def __init__(self, left: Operator, right: Operator) -> None:
        super().__init__([left, right], np.result_type(left.dtype, right.dtype), right.dims, left.dimsd)
        self.left, self.right = left, right

    def _matvec(self, x: Array) -> Array:
        return self.left._matvec(self.right._matvec(x))

    def _rmatvec(self, y: Array) -> Array:
        return self.right._rmatvec(self.left._rmatvec(y))

    def _adjoint(self) -> Operator:
        return Product(adjoint_of(self.right), adjoint_of(self.left))

    def _arguments(self) -> dict[str, Any]:
        return {"left": self.left, "right": self.right}

    def norm_estimate(self) -> float:
        # The product of two norms can be far too large, but a factor that keeps lengths drops out exactly.
        if getattr(self.left, "_orthonormal_columns", False):
            return self.right.norm_estimate()
        if getattr(self.right, "_orthonormal_rows", False) and self.left._trusted:
            return self.left.norm_estimate()
        return super().norm_estimate()


class Scaled(_Composite):
    """x ↦ factor·Ax."""

    def __init__(self, operator: Operator, factor: complex) -> None:
        # A Python number, unlike NumPy's, leaves the precision of a vector alone.
        self.factor = complex(factor) if np.iscomplexobj(factor) else float(np.real(factor))
        dtype = in_precision_of(operator.dtype, np.result_type(operator.dtype, self.factor))
        super().__init__([operator], dtype, operator.dims, operator.dimsd)
        self.operator = operator

    def _matvec(self, x: Array) -> Array:
        return self._times(self.factor, self.operator._matvec(x))

    def _rmatvec(self, y: Array) -> Array:
        return self._times(self.factor.conjugate(), self.operator._rmatvec(y))

    def _times(self, factor: complex, product: Array) -> Array:
        ours = self._trusted and product.dtype == np.result_type(product, factor)
        return np.multiply(product, factor, out=product if ours else None)

    def _adjoint(self) -> Operator:
        return Scaled(adjoint_of(self.operator), self.factor.conjugate())

    def _arguments(self) -> dict[str, Any]:
        return {"operator": self.operator, "factor": self.factor}

    def _in_double(self) -> Operator:
        return Scaled(self.operator._in_double(), self.factor) if self.dtype.char in "fF" else self

    @property
    def has_cheap_columns(self) -> bool:
        return self.operator.has_cheap_columns

    def columns(self, indices: ArrayLike) -> Array:
        found = np.asarray(self.operator.columns(indices))
        return self.factor * found.astype(np.result_type(found, self.dtype), copy=False)

    def sparse_columns(self, indices: ArrayLike) -> scipy.sparse.csc_array | None:
        found = self.operator.sparse_columns(indices)
        return None if found is None else self.factor * found.astype(np.result_type(found.dtype, self.dtype))

    def column_norms(self) -> Array:
        return abs(self.factor) * self.operator.column_norms()

    def norm_estimate(self) -> float:
        return abs(self.factor) * self.operator.norm_estimate()

    def stored_entries(self) -> int | None:
        return self.operator.stored_entries()

    def independent_blocks(self) -> Blocks | None:
        if isinstance(self.factor, complex) or (blocks := self.operator.independent_blocks()) is None:
            return None
        return dataclasses.replace(blocks, gram_rows=self.factor**2 * blocks.gram_rows)

    def first_differences(self) -> list[Jumps] | None:
        if isinstance(self.factor, complex) or (found := self.operator.first_differences()) is None:
            return None
        return [dataclasses.replace(jumps, factor=self.factor * jumps.factor) for jumps in found]

    def gram_solver(self) -> GramSolver | None:
        solve = self.operator.gram_solver()
        return None if solve is None or not self.factor else lambda v: solve(v) / abs(self.factor) ** 2


class Columnwise(_Composite):
    """X ↦ AX for a stored matrix A, where X has the axes `otherdims` after its first."""

    def __init__(self, operator: DenseMatrix | SparseMatrix, otherdims: tuple[int, ...]) -> None:
        m, n = operator.shape
        super().__init__([operator], operator.dtype, (n, *otherdims), (m, *otherdims))
        self.operator, self._otherdims, self._count = operator, otherdims, int(np.prod(otherdims))

    def _matvec(self, x: Array) -> Array:
        return self.operator._matmat(x.reshape(-1, self._count)).ravel()

    def _rmatvec(self, y: Array) -> Array:
        return self.operator._rmatmat(y.reshape(-1, self._count)).ravel()

    def _adjoint(self) -> Operator:
        adjoint = adjoint_of(self.operator)
        assert isinstance(adjoint, DenseMatrix | SparseMatrix)
        return Columnwise(adjoint, self._otherdims)

    def _arguments(self) -> dict[str, Any]:
        return {"operator": self.operator, "otherdims": self._otherdims}

    def columns(self, indices: ArrayLike) -> Array:
        inner, copies = np.divmod(as_indices(indices), self._count)
        found = np.zeros((inner.size, self.operator.shape[0], self._count), self.dtype)
        found[np.arange(inner.size), :, copies] = self.operator.columns(inner).T
        return found.reshape(inner.size, self.shape[0]).T

    def column_norms(self) -> Array:
        return np.repeat(self.operator.column_norms(), self._count)

    def norm_estimate(self) -> float:
        return self.operator.norm_estimate()
