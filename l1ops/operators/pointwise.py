"""Operators that scale entries, reorder axes, or multiply each slice by a small matrix."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, DTypeLike

from l1ops.kernels.jit import Array
from l1ops.operators.arrays import as_indices, floating_dtype
from l1ops.operators.grids import Shape, as_grid, in_precision_of
from l1ops.operators.interface import Operator


class WithSparseColumns(Operator):
    """Its `sparse_columns` always exist, and give the dense ones."""

    def columns(self, indices: ArrayLike) -> Array:
        found = self.sparse_columns(indices)
        assert found is not None
        return found.toarray(order="F")


class _Valued(WithSparseColumns):
    """It holds an array of factors, in the precision of each vector that it has met."""

    thread_safe = _trusted = True
    values: Array

    def _values_for(self, vector: Array) -> Array:
        return self._in_single if vector.dtype.char in "fF" else self.values

    @functools.cached_property
    def _in_single(self) -> Array:
        return self.values.astype(in_precision_of(np.dtype(np.float32), self.values.dtype), copy=False)


class Diagonal(_Valued):
    """y = values·x, where `values` broadcasts to `grid`."""

    _has_cheap_norms = True

    def __init__(self, grid: Shape, values: Array, dtype: DTypeLike = float) -> None:
        self.grid, self.values = tuple(grid), values.astype(floating_dtype(values.dtype), copy=False)
        super().__init__(
            dtype=in_precision_of(np.dtype(dtype), values.dtype), dims=self.grid, dimsd=self.grid
        )

    def _matvec(self, x: Array) -> Array:
        return (as_grid(x, self.grid, self.dtype) * self._values_for(x)).ravel()

    def _rmatvec(self, y: Array) -> Array:
        return (as_grid(y, self.grid, self.dtype) * self._values_for(y).conj()).ravel()

    def _adjoint(self) -> "Diagonal":
        return Diagonal(self.grid, self.values.conj(), self.dtype)

    def _arguments(self) -> dict[str, Any]:
        return {"grid": self.grid, "values": self.values}

    def _batched(self, before: int, after: int) -> "Diagonal":
        return Diagonal((before, *self.grid, after), self.values[..., None], self.dtype)

    def norm_estimate(self) -> float:
        return float(np.abs(self.values).max(initial=0))

    def column_norms(self) -> Array:
        return np.broadcast_to(np.abs(self.values), self.grid).astype(float).ravel()

    def sparse_columns(self, indices: ArrayLike) -> scipy.sparse.csc_array:
        rows = as_indices(indices) % self.shape[1]
        values = np.broadcast_to(self.values, self.grid)[np.unravel_index(rows, self.grid)]
        return _one_in_each_column(self, rows, values)


class Transpose(WithSparseColumns):
    """y = x.transpose(axes), for an x of the shape `grid`."""

    thread_safe = _trusted = _orthonormal_columns = _orthonormal_rows = True

    def __init__(self, grid: Shape, axes: Sequence[int], dtype: DTypeLike = float) -> None:
        self.grid, self.axes = tuple(grid), tuple(map(int, axes))
        self._turned, self._back = tuple(grid[axis] for axis in axes), tuple(map(int, np.argsort(axes)))
        super().__init__(dtype=np.dtype(dtype), dims=self.grid, dimsd=self._turned)

    def _matvec(self, x: Array) -> Array:
        return as_grid(x, self.grid, self.dtype).transpose(self.axes).flatten()

    def _rmatvec(self, y: Array) -> Array:
        return as_grid(y, self._turned, self.dtype).transpose(self._back).flatten()

    def _adjoint(self) -> "Transpose":
        return Transpose(self._turned, self._back, self.dtype)

    def _arguments(self) -> dict[str, Any]:
        return {"grid": self.grid, "axes": self.axes}

    def _batched(self, before: int, after: int) -> "Transpose":
        axes = [0, *(axis + 1 for axis in self.axes), len(self.axes) + 1]
        return Transpose((before, *self.grid, after), axes, self.dtype)

    def norm_estimate(self) -> float:
        return 1.0

    def column_norms(self) -> Array:
        return np.ones(self.shape[1])

    def sparse_columns(self, indices: ArrayLike) -> scipy.sparse.csc_array:
        places = np.unravel_index(as_indices(indices) % self.shape[1], self.grid)
        rows = np.ravel_multi_index([places[axis] for axis in self.axes], self._turned)
        return _one_in_each_column(self, rows, np.ones(rows.size))


def _one_in_each_column(operator: Operator, rows: Array, values: Array) -> scipy.sparse.csc_array:
    entries = values.astype(operator.dtype), rows, np.arange(rows.size + 1)
    return scipy.sparse.csc_array(entries, (operator.shape[0], rows.size))


class MatrixStack(_Valued):
    """y[b, k, :, a] = values[k] @ x[b, k, :, a], for b < before and a < after."""

    def __init__(self, values: Array, before: int = 1, after: int = 1) -> None:
        count, rows, columns = values.shape
        self.values, self._before, self._after = values, before, after
        super().__init__(
            dtype=values.dtype, shape=(before * count * rows * after, before * count * columns * after)
        )

    def _matvec(self, x: Array) -> Array:
        return self._times(self._values_for(x), x)

    def _rmatvec(self, y: Array) -> Array:
        return self._times(self._values_for(y).swapaxes(1, 2), y.conj()).conj()

    def _times(self, matrices: Array, vector: Array) -> Array:
        slices = as_grid(vector, (self._before, len(matrices), matrices.shape[2], self._after), self.dtype)
        if len(matrices) == 1 == self._after:  # one matrix product instead of many with a vector
            return (slices.reshape(self._before, -1) @ matrices[0].T).ravel()
        return (matrices @ slices).ravel()

    def _arguments(self) -> dict[str, Any]:
        return {"values": self.values, "before": self._before, "after": self._after}

    def _batched(self, before: int, after: int) -> "MatrixStack":
        return MatrixStack(self.values, before * self._before, after * self._after)

    def column_norms(self) -> Array:
        norms = np.linalg.norm(np.abs(self.values).astype(float), axis=1)
        return np.tile(np.repeat(norms.ravel(), self._after), self._before)

    def sparse_columns(self, indices: ArrayLike) -> scipy.sparse.csc_array:
        count, height, width = self.values.shape
        shape = self._before, count, width, self._after
        line, block, column, inner = np.unravel_index(as_indices(indices) % self.shape[1], shape)
        rows = (((line * count + block) * height)[:, None] + np.arange(height)) * self._after + inner[:, None]
        entries = (
            self.values[block, :, column].astype(self.dtype).ravel(),
            rows.ravel(),
            height * np.arange(line.size + 1),
        )
        return scipy.sparse.csc_array(entries, (self.shape[0], line.size))
