"""The identity and finite differences, which stand in for PyLops' own."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from l1ops.kernels.differences import differences, differences_adjoint
from l1ops.kernels.jit import Array
from l1ops.kernels.threads import in_pieces
from l1ops.kernels.vectors import as_real
from l1ops.operators.arrays import as_indices, floating_dtype
from l1ops.operators.gram import GramSolver, cosine_solver
from l1ops.operators.interface import Jumps, Operator
from l1ops.operators.lines import line_axis


class Identity(Operator):
    thread_safe = _trusted = _has_cheap_norms = _orthonormal_columns = _orthonormal_rows = True

    def _matvec(self, x: Array) -> Array:
        return x.astype(floating_dtype(x.dtype))

    def _rmatvec(self, y: Array) -> Array:
        return self._matvec(y)

    def _batched(self, before: int, after: int) -> "Identity":
        return Identity(dtype=self.dtype, shape=(before * self.shape[0] * after,) * 2)

    def norm_estimate(self) -> float:
        return 1.0

    def column_norms(self) -> Array:
        return np.ones(self.shape[1])

    def sparse_columns(self, indices: ArrayLike) -> scipy.sparse.csc_array:
        rows = as_indices(indices) % max(self.shape[1], 1)
        entries = np.ones(rows.size, self.dtype), rows, np.arange(rows.size + 1)
        return scipy.sparse.csc_array(entries, (self.shape[0], rows.size))


class Stencil(NamedTuple):
    """factor·(x[i + ahead] − x[i − behind]) along `axis`, and zero where that leaves the array."""

    axis: int
    behind: int
    ahead: int
    factor: float


def _by_rows(kernel: Callable[..., None], source: Array, terms: tuple[float, ...], out: Array) -> None:
    in_pieces(
        lambda first, last: kernel(source[first:last], *terms, out[first:last]), len(out), 0.1 * out.nbytes
    )


class Differences(Operator):
    """One array of differences for each stencil, stacked."""

    thread_safe = _trusted = _has_cheap_norms = True

    def __init__(self, dims: tuple[int, ...], stencils: Sequence[Stencil], dtype: np.dtype) -> None:
        super().__init__(dtype=dtype, dims=dims, dimsd=(len(stencils), *dims))
        self.grid, self.stencils = dims, tuple(stencils)

    def _matvec(self, x: Array) -> Array:
        x = np.ascontiguousarray(x, floating_dtype(x.dtype)).ravel()
        y = np.empty(self.shape[0], x.dtype)
        for whole, part, terms in self._pairs(x, y):
            _by_rows(differences, whole, terms, part)
        return y

    def _rmatvec(self, y: Array) -> Array:
        y = np.ascontiguousarray(y, floating_dtype(y.dtype)).ravel()
        x = np.empty(self.shape[1], y.dtype)
        for layer, (whole, part, terms) in enumerate(self._pairs(x, y)):
            _by_rows(differences_adjoint, part, (*terms, layer > 0), whole)
        return x

    def _pairs(self, x: Array, y: Array) -> Iterator[tuple[Array, Array, tuple[int, int, float]]]:
        parts = as_real(y).reshape(len(self.stencils), -1)
        for (axis, behind, ahead, factor), part in zip(self.stencils, parts, strict=True):
            outer = math.prod(self.grid[:axis])
            inner = part.size // (outer * self.grid[axis])
            yield (
                as_real(x).reshape(outer, -1),
                part.reshape(outer, -1),
                (behind * inner, ahead * inner, factor),
            )

    def norm_estimate(self) -> float:
        return 2 * math.hypot(*(stencil.factor for stencil in self.stencils))

    def column_norms(self) -> Array:
        squares = np.zeros(self.grid)
        for axis, behind, ahead, factor in self.stencils:
            lines, rows = np.moveaxis(squares, axis, 0), max(self.grid[axis] - behind - ahead, 0)
            lines[:rows] += factor**2
            lines[behind + ahead :] += factor**2
        return np.sqrt(squares).ravel()

    def sparse_columns(self, indices: ArrayLike) -> scipy.sparse.csc_array:
        size = math.prod(self.grid)
        indices = as_indices(indices) % max(size, 1)
        rows, columns, values = [], [], []
        for layer, (axis, behind, ahead, factor) in enumerate(self.stencils):
            stride = math.prod(self.grid[axis + 1 :])
            for shift, value in (-ahead, factor), (behind, -factor):
                place = indices // stride % self.grid[axis] + shift
                columns.append(used := np.flatnonzero((place >= behind) & (place < self.grid[axis] - ahead)))
                rows.append(layer * size + indices[used] + shift * stride)
                values.append(np.full(used.size, value, self.dtype))
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        return scipy.sparse.csc_array(entries, (self.shape[0], indices.size))

    def gram_solver(self, shift: float = 0.0) -> GramSolver | None:
        spans = [
            (axis % len(self.grid), behind + ahead, factor) for axis, behind, ahead, factor in self.stencils
        ]
        return (
            cosine_solver(self.grid, spans, shift) if len({span[0] for span in spans}) == len(spans) else None
        )

    def first_differences(self) -> list[Jumps] | None:
        found = []
        for layer, (axis, behind, ahead, factor) in enumerate(self.stencils):
            if behind + ahead != 1:
                return None
            first = layer * math.prod(self.grid) + behind * math.prod(self.grid[axis + 1 :])
            found += [Jumps(self.grid, axis, first, factor)] * (self.grid[axis] > 1)
        return found

    def _batched(self, before: int, after: int) -> "Differences | None":
        first, *others = self.stencils
        grid, stencil = (before, *self.grid, after), first._replace(axis=first.axis + 1)
        return None if others else Differences(grid, [stencil], self.dtype)

    @property
    def _line_axis(self) -> tuple[tuple[int, ...], int] | None:
        return line_axis(self.grid, self.stencils[0].axis) if len(self.stencils) == 1 else None

    def _arguments(self) -> dict[str, Any]:
        return {"dims": self.grid, "stencils": list(map(tuple, self.stencils))}

    @classmethod
    def _from_arguments(cls, **arguments: Any) -> Self:
        return cls(arguments["dims"], [Stencil(*each) for each in arguments["stencils"]], np.dtype(float))
