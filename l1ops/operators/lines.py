"""Operators that act on every line of an array by the same matrix."""

import math

import numpy as np

from l1ops.operators.interface import Blocks, Operator

# The table of Gram rows has one for each sample of a line.
_MOST_GRAM_ENTRIES = 2**22


def line_axis(shape: tuple[int, ...], axis: int) -> tuple[tuple[int, ...], int]:
    """For `Operator._line_axis`, with the other axes merged so that equal layouts compare equal."""
    return (math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :])), 1


def blocks_from_columns(operator: Operator) -> Blocks | None:
    """From the columns of its first line."""
    if operator._line_axis is None or operator.dtype.kind == "c":
        return None
    (shape, axis), wide = operator._line_axis, operator._in_double()
    length, stride = shape[axis], shape[axis + 1]
    middle = wide.sparse_columns([stride * (length // 2)])
    if middle is None or 2 * middle.nnz * length > _MOST_GRAM_ENTRIES:
        return None
    line = wide.sparse_columns(stride * np.arange(length))
    assert line is not None
    gram = (line.T @ line).tocoo()
    band = int(np.abs(gram.row - gram.col).max(initial=0))
    if (2 * band + 1) * length > _MOST_GRAM_ENTRIES:
        return None
    rows = np.zeros((length, 2 * band + 1))
    rows[gram.row, gram.col - gram.row + band] = gram.data
    return Blocks(shape, axis, rows, np.arange(length))
