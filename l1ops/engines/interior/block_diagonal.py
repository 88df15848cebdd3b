"""The weights of a Newton system: a number for each row, and a term of rank one for each group of rows."""

from typing import NamedTuple

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.kernels.rank_one import add_rank_ones, inverse_rank_ones, mix_rows, scale_rows

NO_SPANS = np.zeros((0, 2), np.intp)


class BlockDiagonal(NamedTuple):
    """diag(diagonal) + sign·Σ ggᵀ, with g the part of `vector` in each of the `spans`, pairs (first, end)."""

    diagonal: Array
    vector: Array
    spans: Array = NO_SPANS
    sign: float = 1.0

    def __matmul__(self, z: Array) -> Array:
        out = self.diagonal * z
        if len(self.spans):
            add_rank_ones(self.vector, self.sign, self.spans, z, out)
        return out

    def inverse(self) -> "BlockDiagonal":
        vector = np.zeros(self.vector.size)
        if len(self.spans):
            inverse_rank_ones(self.diagonal, self.vector, self.sign, self.spans, vector)
        return BlockDiagonal(1 / self.diagonal, vector, self.spans, -self.sign)

    def part(self, first: int, end: int) -> "BlockDiagonal":
        spans = self.spans[slice(*np.searchsorted(self.spans[:, 0], (first, end)))] - first
        return BlockDiagonal(self.diagonal[first:end], self.vector[first:end], spans, self.sign)

    @property
    def is_uniform(self) -> bool:
        return bool(self.diagonal.size and not len(self.spans) and self.diagonal.min() == self.diagonal.max())

    def root_times(self, values: Array, starts: Array, out: Array) -> Array:
        """LK with LᵀL this matrix. Row i of K is values[starts[i] : starts[i + 1]]."""
        roots = np.sqrt(self.diagonal)
        scale_rows(roots, values, starts, out)
        if len(self.spans):
            mix_rows(self.vector / roots, self.sign, self.spans, starts, out)
        return out
