"""Maps made of others: one over another, or one with its rows weighted. They keep what their parts can do."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from l1ops.kernels.jit import Array
from l1ops.model.linear_map import LinearMap
from l1ops.model.weighted_blocks import weighted_blocks
from l1ops.operators.elementary import Differences
from l1ops.operators.gram import GramSolver
from l1ops.operators.interface import Blocks, Jumps, Operator
from l1ops.operators.probing import Behaviour


def stacked(parts: Sequence[LinearMap], tasks: int) -> LinearMap:
    """The parts' rows one after another. The parts agree on whether x and y are complex."""
    return _as_map(_Stacked(parts), parts, tasks)


def row_weighted(A: LinearMap, weights: Array, tasks: int) -> LinearMap:
    return _as_map(_RowWeighted(A, weights), [A], tasks)


def _as_map(view: Operator, parts: Sequence[LinearMap], tasks: int) -> LinearMap:
    first, seen = parts[0], [part.behaviour for part in parts]
    complex_range = any(each.complex_range for each in seen)
    complex_domain = first.complex_x and not all(each.real for each in seen)
    # Restricted to a real x, a complex map is linear over the reals only.
    complex_linear = all(each.complex_linear for each in seen) and (first.complex_x or not complex_range)
    behaviour = Behaviour(complex_domain, complex_range or complex_domain, complex_linear)
    behaviour = dataclasses.replace(behaviour, single=any(each.single for each in seen))
    return LinearMap(view, behaviour, first.complex_x, first.complex_y, tasks)


class View(Operator):
    """Its products take a vector, or a matrix with a column for each task."""

    _trusted = True

    def __init__(self, parts: Sequence[LinearMap]) -> None:
        super().__init__(shape=(sum(part.shape[0] for part in parts), parts[0].shape[1]))
        self.parts, self.thread_safe = parts, all(part.operator.thread_safe for part in parts)
        self.x_space, self.y_space = (
            parts[0].x_space,
            parts[0].y_space.stacked([part.y_space for part in parts]),
        )

    def _matmat(self, X: Any, pool: Any = None) -> Array:
        return self._matvec(X)

    def _rmatmat(self, X: Any, pool: Any = None) -> Array:
        return self._rmatvec(X)

    def assembled(self, matrices: list[Any]) -> Any:
        """Its matrix, from those of its parts. It is sparse if they all are."""
        if all(map(scipy.sparse.issparse, matrices)):
            return scipy.sparse.vstack(matrices, format="csr")
        return np.vstack([each.toarray() if scipy.sparse.issparse(each) else each for each in matrices])

    @property
    def _gains_in_single(self) -> bool:
        return all(part.gains_in_single for part in self.parts)

    @property
    def has_cheap_columns(self) -> bool:
        return all(part.has_cheap_columns and part.tasks == 1 for part in self.parts)

    def stored_entries(self) -> int | None:
        entries = [part.stored_entries() for part in self.parts]
        return sum(filter(None, entries)) if self.has_cheap_columns and None not in entries else None

    @property
    def _has_cheap_norms(self) -> bool:
        return self.stored_entries() is not None


class _Stacked(View):
    def _matvec(self, x: Array) -> Array:
        return np.concatenate([part.apply(x, False) for part in self.parts])

    def _rmatvec(self, y: Array) -> Array:
        pieces = np.split(y, np.cumsum([part.shape[0] for part in self.parts[:-1]]))
        total, *others = (part.apply(piece, True) for part, piece in zip(self.parts, pieces, strict=True))
        for other in others:
            total += other
        return total

    def columns(self, indices: ArrayLike) -> Array:
        return np.vstack([part.columns(np.asarray(indices)) for part in self.parts])

    def sparse_columns(self, indices: ArrayLike) -> scipy.sparse.csc_array | None:
        found = [part.sparse_columns(np.asarray(indices)) if part.tasks == 1 else None for part in self.parts]
        return None if any(each is None for each in found) else scipy.sparse.vstack(found, format="csc")

    def column_norms(self) -> Array:
        return np.sqrt(sum(part.column_scales() ** 2 for part in self.parts))

    def first_differences(self) -> list[Jumps] | None:
        found, first = [], 0
        for part in self.parts:
            if part.tasks > 1 or (own := part.operator.first_differences()) is None:
                return None
            found += [dataclasses.replace(jumps, first_row=first + jumps.first_row) for jumps in own]
            first += part.shape[0]
        return found

    def gram_solver(self) -> GramSolver | None:
        """Differences along distinct axes share the DCT, and a tight frame only shifts their spectrum."""
        differences = [part.operator for part in self.parts if isinstance(part.operator, Differences)]
        frames = [part for part in self.parts if not isinstance(part.operator, Differences)]
        gains = [part.uniform_gain(np.dtype(float)) for part in frames]
        if not differences or not all(gains) or len({each.grid for each in differences}) > 1:
            return None
        stencils = [stencil for each in differences for stencil in each.stencils]
        return Differences(differences[0].grid, stencils, np.dtype(float)).gram_solver(sum(gains))


class _RowWeighted(View):
    def __init__(self, whole: LinearMap, weights: Array) -> None:
        super().__init__([whole])
        self.whole, self.weights = whole, weights

    def _matvec(self, x: Array) -> Array:
        return self._weighted(self.whole.apply(x, False))

    def _rmatvec(self, y: Array) -> Array:
        return self.whole.apply(self._weighted(y), True)

    def assembled(self, matrices: list[Any]) -> Any:
        return scipy.sparse.diags_array(self.weights) @ matrices[0]

    def _weighted(self, rows: Array) -> Array:
        weights = self._in_single if rows.dtype.char in "fF" else self.weights
        return rows * (weights if rows.ndim == 1 else weights[:, None])

    @cached_property
    def _in_single(self) -> Array:
        return self.weights.astype(np.float32)

    def columns(self, indices: ArrayLike) -> Array:
        return self._weighted(self.whole.columns(np.asarray(indices)))

    def sparse_columns(self, indices: ArrayLike) -> scipy.sparse.csc_array | None:
        if self.whole.tasks > 1 or (found := self.whole.sparse_columns(np.asarray(indices))) is None:
            return None
        return scipy.sparse.csc_array(
            (found.data * self.weights[found.indices], found.indices, found.indptr), found.shape
        )

    def column_norms(self) -> Array:
        if self.sparse_columns(np.arange(0)) is None:
            return super().column_norms()
        return np.sqrt(abs(self.sparse_columns(np.arange(self.shape[1]))).power(2).sum(axis=0))  # type: ignore[arg-type]

    def independent_blocks(self) -> Blocks | None:
        blocks = self.whole.blocks()
        return blocks and weighted_blocks(self.whole, blocks, self.weights)
