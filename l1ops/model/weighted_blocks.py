"""Independent lines whose samples have weights: each line then has a Gram matrix BᵀV²B of its own."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from l1ops.kernels.banded import weighted_gram
from l1ops.kernels.jit import Array
from l1ops.model.linear_map import COLUMN_BUDGET, LinearMap
from l1ops.operators.interface import Blocks
from l1ops.operators.norm import random_vector


@dataclass(frozen=True)
class WeightedBlocks(Blocks):
    """`columns[j, k]` is B[j + k − band, j], and `weights` has a row for each line."""

    columns: Array
    weights: Array

    def _gram_of(self, line: int) -> tuple[Array, Array]:
        weights = self.weights[line]
        if np.all(weights == weights[0]):
            return weights[0] ** 2 * self.gram_rows, self.row_of
        rows = np.zeros(self.columns.shape)
        weighted_gram(self.columns, weights * weights, rows)
        return rows, np.arange(len(rows))


def weighted_blocks(A: LinearMap, blocks: Blocks, weights: Array) -> Blocks | None:
    if isinstance(blocks, WeightedBlocks):
        return replace(blocks, weights=blocks.weights * as_lines(blocks, weights))
    if (columns := _line_columns(A, blocks)) is None:
        return None
    return WeightedBlocks(**vars(blocks), columns=columns, weights=as_lines(blocks, weights))


def as_lines(blocks: Blocks, vector: Array) -> Array:
    """A copy with a row for each line."""
    lines = np.array(np.moveaxis(vector.reshape(blocks.shape), blocks.axis, -1), order="C")
    return lines.reshape(-1, blocks.shape[blocks.axis])


def from_lines(blocks: Blocks, lines: Array) -> Array:
    shape = list(blocks.shape)
    shape.append(shape.pop(blocks.axis))
    return np.moveaxis(lines.reshape(shape), -1, blocks.axis).flatten()


def line_matrix(A: LinearMap, blocks: Blocks) -> scipy.sparse.csr_array | None:
    """B, without the weights of the samples."""
    columns = blocks.columns if isinstance(blocks, WeightedBlocks) else _line_columns(A, blocks)
    if columns is None:
        return None
    (length, width), band = columns.shape, columns.shape[1] // 2
    return scipy.sparse.dia_array((columns.T, band - np.arange(width)), (length, length)).tocsr()


def _line_columns(A: LinearMap, blocks: Blocks) -> Array | None:
    return A.shared("line", lambda _: _from_combs(A, blocks))


def _from_combs(A: LinearMap, blocks: Blocks) -> Array | None:
    """B is read off products with combs, which works if it is no wider than its Gram matrix; else None."""
    length, width = blocks.shape[blocks.axis], blocks.gram_rows.shape[1]
    count, band = math.prod(blocks.shape) // length, width // 2

    def images(lines: Array) -> Array:
        x = from_lines(blocks, np.resize(lines, (count, length)))
        return as_lines(blocks, A.forward(x))[: len(lines)]

    if A.x_space.agree(length * width > COLUMN_BUDGET):
        return None
    index = np.arange(length)
    combs = (index % width == np.arange(width)[:, None]).astype(float)
    responses = np.vstack([images(combs[first : first + count]) for first in range(0, width, count)])
    rows = index[:, None] + np.arange(-band, band + 1)
    columns = np.where(
        (rows >= 0) & (rows < length), responses[index[:, None] % width, rows.clip(0, length - 1)], 0
    )
    trial = random_vector(length, np.dtype(float), 6)
    expected = images(trial[None])[0]
    found = np.bincount(rows.clip(0, length - 1).ravel(), (columns * trial[:, None]).ravel(), length)
    if A.x_space.agree(bool(np.linalg.norm(found - expected) > 1e-6 * np.linalg.norm(expected))):
        return None
    # A product by FFT leaves rounding where B is zero.
    return np.where(np.abs(columns) > 2.0**-50 * np.abs(columns).max(), columns, 0)
