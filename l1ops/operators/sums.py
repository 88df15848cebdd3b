"""Stacks and sums of built-in operators that are linear over the complex numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from l1ops.kernels.jit import Array
from l1ops.operators.arrays import as_indices
from l1ops.operators.composite import Composite, adjoint_of
from l1ops.operators.interface import Operator


class _Combined(Composite):
    def __init__(self, parts: Sequence[Operator], rows: int, columns: int) -> None:
        super().__init__(parts, np.result_type(*(part.dtype for part in parts)), (columns,), (rows,))
        self._parts = list(parts)

    @property
    def parts(self) -> list[Operator]:
        return self._parts

    def _arguments(self) -> dict[str, Any]:
        return {"parts": self.parts}

    def _in_double(self) -> Operator:
        parts = [part._in_double() for part in self.parts]
        same = all(new is old for new, old in zip(parts, self.parts, strict=True))
        return self if same else self._from_arguments(**self._arguments() | {"parts": parts})

    @property
    def has_cheap_columns(self) -> bool:
        return all(part.has_cheap_columns or part.sparse_columns([]) is not None for part in self.parts)

    def _sparse_parts(self, indices: Sequence[ArrayLike]) -> list[Any] | None:
        found = [part.sparse_columns(each) for part, each in zip(self.parts, indices, strict=True)]
        return None if any(each is None for each in found) else found

    def _dense_parts(self, indices: Sequence[ArrayLike]) -> list[Array]:
        return [
            part.columns(each) if (sparse := part.sparse_columns(each)) is None else sparse.toarray()
            for part, each in zip(self.parts, indices, strict=True)
        ]


def _total(terms: list[Array]) -> Array:
    """Each term is an array of our own."""
    total, *others = terms
    total = total.astype(np.result_type(*terms), copy=False)
    for other in others:
        total += other
    return total


class Sum(_Combined):
    """x ↦ Σ Aₖx."""

    def __init__(self, parts: Sequence[Operator]) -> None:
        super().__init__(parts, *parts[0].shape)

    def _matvec(self, x: Array) -> Array:
        return _total([part._matvec(x) for part in self.parts])

    def _rmatvec(self, y: Array) -> Array:
        return _total([part._rmatvec(y) for part in self.parts])

    def _adjoint(self) -> Operator:
        return Sum(list(map(adjoint_of, self.parts)))

    def _batched(self, before: int, after: int) -> Operator | None:
        batches = list(filter(None, (part._batched(before, after) for part in self.parts)))
        return Sum(batches) if len(batches) == len(self.parts) else None

    def sparse_columns(self, indices: ArrayLike) -> scipy.sparse.csc_array | None:
        found = self._sparse_parts([indices] * len(self.parts))
        return None if found is None else sum(found[1:], found[0])

    def columns(self, indices: ArrayLike) -> Array:
        return np.sum(self._dense_parts([indices] * len(self.parts)), axis=0)


class Stack(_Combined):
    """The parts one over another, or `side_by_side`."""

    def __init__(self, parts: Sequence[Operator], side_by_side: bool = False) -> None:
        self.side_by_side, shape = side_by_side, list(parts[0].shape)
        self._ends = np.cumsum([0, *(part.shape[side_by_side] for part in parts)])
        shape[side_by_side] = int(self._ends[-1])
        super().__init__(parts, *shape)

    def _matvec(self, x: Array) -> Array:
        return self._product("_matvec", x, self.side_by_side)

    def _rmatvec(self, y: Array) -> Array:
        return self._product("_rmatvec", y, not self.side_by_side)

    def _product(self, name: str, vector: Array, adds: bool) -> Array:
        if not adds:
            return np.concatenate([getattr(part, name)(vector) for part in self.parts])
        spans = zip(self.parts, self._ends, self._ends[1:], strict=False)
        return _total([getattr(part, name)(vector[first:last]) for part, first, last in spans])

    def _adjoint(self) -> Operator:
        return Stack(list(map(adjoint_of, self.parts)), not self.side_by_side)

    def _arguments(self) -> dict[str, Any]:
        return {"parts": self.parts, "side_by_side": self.side_by_side}

    def _by_part(self, indices: ArrayLike) -> tuple[list[Array], Array]:
        """The columns of each part that stand side by side, and what restores their order."""
        wanted = as_indices(indices) % self.shape[1]
        owner = np.searchsorted(self._ends, wanted, "right") - 1
        own = [wanted[owner == k] - first for k, first in enumerate(self._ends[:-1])]
        return own, np.argsort(np.argsort(owner, kind="stable"))

    def sparse_columns(self, indices: ArrayLike) -> scipy.sparse.csc_array | None:
        if not self.side_by_side:
            found = self._sparse_parts([indices] * len(self.parts))
            return None if found is None else scipy.sparse.vstack(found, format="csc")
        own, order = self._by_part(indices)
        found = self._sparse_parts(own)
        return None if found is None else scipy.sparse.hstack(found, format="csc")[:, order]

    def columns(self, indices: ArrayLike) -> Array:
        if not self.side_by_side:
            return np.vstack(self._dense_parts([indices] * len(self.parts)))
        own, order = self._by_part(indices)
        return np.hstack(self._dense_parts(own))[:, order]

    @property
    def _has_cheap_norms(self) -> bool:
        return all(part._has_cheap_norms for part in self.parts)

    def column_norms(self) -> Array:
        norms = [part.column_norms() for part in self.parts]
        return np.concatenate(norms) if self.side_by_side else np.hypot.reduce(norms)
