"""The lengths of all rays in all pixels, kept by ray and by pixel, so that each product only gathers."""

from typing import TypeAlias

import numpy as np
import scipy.sparse

from l1ops.kernels.sparse import column_dots
from l1ops_imaging.checks import Array, Shape
from l1ops_imaging.rays import most_entries, write_rows

# For each entry, an index and a length in each of the two orders; in double precision, two more lengths.
_SINGLE_BYTES, _DOUBLE_BYTES = 16, 32

# The rows of a matrix, as the columns of its transpose.
Rows: TypeAlias = scipy.sparse.csc_array


def times(rows: Rows, vector: Array) -> Array:
    if vector.dtype.kind == "c":
        return times(rows, vector.real) + 1j * times(rows, vector.imag)
    return column_dots(rows, vector)


def stored_rows(rays: Array, grid: Shape, budget: float) -> dict[str, tuple[Rows, Rows]]:
    """A and Aᵀ under the letter of each precision that fits in `budget` bytes."""
    room, size = most_entries(rays), grid[0] * grid[1]
    if _SINGLE_BYTES * room > budget or max(room, size) >= 2**31:
        return {}
    letters = "fd" if _DOUBLE_BYTES * room <= budget else "f"
    starts, pixels = np.zeros(len(rays) + 1, np.int32), np.empty(room, np.int32)
    lengths = np.empty(room, letters[-1])
    if not write_rows(rays, grid, starts, pixels, lengths):
        return {}
    by_ray = Rows((lengths[: starts[-1]], pixels[: starts[-1]], starts), (size, len(rays)))
    by_pixel = by_ray.T.tocsc()
    return {letter: (_in_precision(by_ray, letter), _in_precision(by_pixel, letter)) for letter in letters}


def _in_precision(matrix: Rows, letter: str) -> Rows:
    """Unlike `astype`, it shares the indices."""
    return Rows((matrix.data.astype(letter, copy=False), matrix.indices, matrix.indptr), matrix.shape)
