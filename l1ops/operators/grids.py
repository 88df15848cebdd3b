"""What the operators on N-d arrays share: their arguments, their working memory and their columns."""

import functools
import math
import operator
import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, DTypeLike

from l1ops.kernels.jit import Array
from l1ops.operators.arrays import as_indices, floating_dtype
from l1ops.operators.errors import quoted
from l1ops.operators.interface import Operator

Shape = tuple[int, ...]
#: Entries of a matrix, as rows, columns and values. No place occurs twice.
Entries = tuple[Array, Array, Array]

#: Measured nanoseconds that any product spends in Python, and that one entry of a column takes to list.
CALL_COST = 10_000
_ENTRY_COST = 10


def as_integers(value: Any, name: str) -> Shape:
    try:
        return tuple(operator.index(entry) for entry in (value if np.ndim(value) else [value]))
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be an integer or a sequence of integers, not {quoted(value)}"
        ) from None


def as_shape(value: Any) -> Shape:
    shape = as_integers(value, "shape")
    if not shape or min(shape) < 1:
        raise ValueError(f"shape must hold one or more positive lengths, not {quoted(value)}")
    return shape


def as_axes(value: Any, ndim: int) -> Shape:
    given = as_integers(value, "axes")
    axes = tuple(axis % ndim for axis in given if -ndim <= axis < ndim)
    if not given or len(set(axes)) < len(given):
        raise ValueError(f"axes must be distinct axes of a {ndim}-D array, not {quoted(value)}")
    return axes


def as_dtype(value: DTypeLike) -> np.dtype:
    try:
        dtype = np.dtype(value)
    except TypeError:
        dtype = np.dtype(object)
    if dtype.kind not in "biufc":
        raise ValueError(f"dtype must be a real or complex type, not {quoted(value)}")
    return floating_dtype(dtype)


def in_precision_of(vector_dtype: np.dtype, operator_dtype: np.dtype) -> np.dtype:
    """The type of a product: as precise as the vector, and complex if either is."""
    dtype = floating_dtype(vector_dtype)
    return np.result_type(dtype, np.complex64) if operator_dtype.kind == "c" else dtype


def as_grid(vector: Array, shape: Shape, operator_dtype: np.dtype) -> Array:
    """`vector` as the kernels take it. A read-only one is copied, since it would be compiled for anew."""
    grid = np.ascontiguousarray(vector, in_precision_of(vector.dtype, operator_dtype)).reshape(shape)
    return grid if grid.flags.writeable and grid.flags.aligned else grid.copy()


def along(axis: int, ndim: int, line: Array) -> Array:
    """The 1-D array `line`, shaped to broadcast along `axis`."""
    return line.reshape([-1 if other == axis else 1 for other in range(ndim)])


def outer_product(lines: Iterable[Array]) -> Array:
    return functools.reduce(np.multiply.outer, lines)


class Scratch(threading.local):
    """Memory that each thread reuses between products. Fresh pages can cost more than the filter itself."""

    def __init__(self) -> None:
        self._buffers: dict[int, Array] = {}

    def array(self, slot: int, shape: Sequence[int], dtype: np.dtype) -> Array:
        """An uninitialised array, valid until `slot` is asked for again."""
        size = math.prod(shape) * dtype.itemsize
        if slot not in self._buffers or self._buffers[slot].size < size:
            buffer = np.empty(size + 64, np.uint8)
            self._buffers[slot] = buffer[-buffer.ctypes.data % 64 :]  # starts on a cache line
        return np.ndarray(shape, dtype, self._buffers[slot])

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Scratch, ()


def patch_entries(columns: Array, places: Sequence[Array], values: Array, shape: Shape) -> Entries:
    """The entries of columns that each hold one patch of an array of `shape`, cut off at its edges.

    Along each axis, the patch of columns[c] lies at places[axis][c], and `values[c]` fills it.
    """
    rows, inside = np.zeros(1, np.intp), np.ones(1, bool)
    for axis, (place, length) in enumerate(zip(places, shape, strict=True)):
        place = spread(axis, len(shape), place)
        rows, inside = rows * length + place, inside & (place >= 0) & (place < length)
    inside &= values != 0
    counts = inside.sum(axis=tuple(range(1, inside.ndim)))
    return rows[inside], np.repeat(columns, counts), np.broadcast_to(values, inside.shape)[inside]


def spread(axis: int, ndim: int, lines: Array) -> Array:
    """One line for each column, shaped to broadcast along `axis` of that column's patch."""
    return np.expand_dims(lines, tuple(1 + other for other in range(ndim) if other != axis))


class PatchOperator(Operator):
    """A built-in operator whose columns are made of small patches, known in closed form."""

    thread_safe = True
    _trusted = True

    def _entries(self, indices: Array) -> Iterator[Entries]:
        """The entries of A[:, indices], in parts."""
        raise NotImplementedError

    def _column_entries(self) -> float:
        """How many entries a typical column has."""
        raise NotImplementedError

    def _product_cost(self) -> float:
        """About how many nanoseconds a product takes."""
        raise NotImplementedError

    @property
    def has_cheap_columns(self) -> bool:
        return 4 * _ENTRY_COST * self._column_entries() <= self._product_cost()

    def columns(self, indices: ArrayLike) -> Array:
        indices = self._as_indices(indices)
        found = np.zeros((self.shape[0], indices.size), self.dtype, order="F")
        chunk = max(1, int(2**18 / self._column_entries()))  # bounds the memory for index arrays
        for start in range(0, indices.size, chunk):
            for rows, columns, values in self._entries(indices[start : start + chunk]):
                found[rows, start + columns] = values
        return found

    def sparse_columns(self, indices: ArrayLike) -> scipy.sparse.csc_array | None:
        indices = self._as_indices(indices)
        if not self.has_cheap_columns or 2 * self._column_entries() > self.shape[0]:
            return None
        shape = self.shape[0], indices.size
        if not indices.size:
            return scipy.sparse.csc_array(shape, dtype=self.dtype)
        rows, columns, values = map(np.concatenate, zip(*self._entries(indices), strict=True))
        return scipy.sparse.csc_array((values.astype(self.dtype), (rows, columns)), shape)

    def _as_indices(self, indices: ArrayLike) -> Array:
        flat, n = as_indices(indices), self.shape[1]
        if flat.size and not -n <= flat.min() <= flat.max() < n:
            raise ValueError(f"indices must name columns of an operator that has {n}")
        return flat % n
