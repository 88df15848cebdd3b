"""Many sparse vectors that act as the rows of one array."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse
from numpy.lib.mixins import NDArrayOperatorsMixin

from l1ops.kernels.jit import Array

_MOST_DENSE_BYTES = 2**31

#: The indices and the values of a vector's nonzero entries.
Entries = tuple[Array, Array]


class NodeArray(NDArrayOperatorsMixin):
    """Stored sparse. `xs[k]` is one dense node, `np.asarray(xs)` all, and `xs.tocsr()` a sparse matrix."""

    def __init__(self, rows: Sequence[Entries], node_shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.rows, self.dtype = rows, dtype
        self.shape = (len(rows), *node_shape)
        self.ndim, self._width = len(self.shape), math.prod(node_shape)

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Array]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        first, *rest = index if isinstance(index, tuple) else (index,)
        if isinstance(first, int | np.integer):
            return self.shaped(self.flat(int(first)))[tuple(rest)]
        if not isinstance(first, slice) and (rest or np.ndim(first) != 1):
            return np.asarray(self)[index]
        chosen = np.arange(len(self))[first]
        part = self._zeros(self._width).reshape(self.shape[1:])[tuple(rest)]
        self._require_room(chosen.size * np.size(part))
        if rest:
            return np.array([self[(k, *rest)] for k in chosen], self.dtype).reshape(
                chosen.size, *np.shape(part)
            )
        dense = self._zeros(chosen.size * self._width).reshape(chosen.size, self._width)
        for row, k in zip(dense, chosen, strict=True):
            row[self.rows[k][0]] = self.rows[k][1]
        return dense.astype(self.dtype, copy=False).reshape(chosen.size, *self.shape[1:])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self[:].astype(dtype or self.dtype, copy=False)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(out, NodeArray) for out in options.get("out", ())):
            return NotImplemented
        inputs = tuple(np.asarray(given) if isinstance(given, NodeArray) else given for given in inputs)
        return getattr(ufunc, method)(*inputs, **options)

    @property
    def T(self) -> Array:
        return np.asarray(self).T

    def toarray(self) -> Array:
        return np.asarray(self)

    def tolist(self) -> list[Any]:
        return np.asarray(self).tolist()

    def tocsr(self) -> scipy.sparse.csr_array:
        """One row for each node, flat and in floating point."""
        indices, values = (np.concatenate(part) for part in zip(*self.rows, strict=True))
        starts = np.cumsum([0] + [row[0].size for row in self.rows])
        values = values.astype(float if self.dtype == object else self.dtype)
        return scipy.sparse.csr_array((values, indices, starts), (len(self), self._width)).sorted_indices()

    def flat(self, k: int) -> Array:
        """Node k in the precision that it was computed in."""
        dense, (indices, values) = self._zeros(self._width), self.rows[k]
        dense[indices] = values
        return dense

    def shaped(self, flat: Array) -> Array:
        return flat.astype(self.dtype, copy=False).reshape(self.shape[1:])

    def _zeros(self, size: int) -> Array:
        return (
            np.full(size, Fraction(0), object)
            if self.dtype == object
            else np.zeros(size, np.result_type(self.dtype, float))
        )

    def _require_room(self, entries: int) -> None:
        if (size := entries * self.dtype.itemsize) > _MOST_DENSE_BYTES:
            raise MemoryError(
                f"a dense view of {len(self)} nodes of {self._width:,} entries needs {size / 1e9:.1f} GB: "
                "take one node at a time with xs[k], or all as a sparse matrix with xs.tocsr()"
            )

    def __repr__(self) -> str:
        if math.prod(self.shape) <= 1000:
            return repr(np.asarray(self))
        return f"<{len(self)} nodes of shape {self.shape[1:]}, stored sparse>"
