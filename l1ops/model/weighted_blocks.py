"""Independent lines whose samples have weights: each line then has a Gram matrix BᵀV²B of its own."""

import math
from dataclasses import dataclass

import numpy as np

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
    """B is read off products with combs, which works if it is no wider than its Gram matrix; else None."""
    length, width = blocks.shape[blocks.axis], blocks.gram_rows.shape[1]
    count, band = math.prod(blocks.shape) // length, width // 2

    def as_lines(vector: Array) -> Array:
        return np.moveaxis(vector.reshape(blocks.shape), blocks.axis, -1)

    def images(lines: Array) -> Array:
        x = np.zeros(math.prod(blocks.shape))
        as_lines(x)[...] = np.resize(lines, as_lines(x).shape)
        return as_lines(A.forward(x)).reshape(count, length)[: len(lines)]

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
    return WeightedBlocks(**vars(blocks), columns=columns, weights=as_lines(weights).reshape(count, length))
