"""The lengths of all rays in all pixels, kept by ray and by pixel, so that each product only gathers."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from l1ops.operators import in_pieces
from l1ops_imaging.checks import Array, Shape
from l1ops_imaging.rays import most_entries, row_dots, write_rows

# For each entry, an index and a length in each of the two orders; in double precision, two more lengths.
_SINGLE_BYTES, _DOUBLE_BYTES = 16, 32
# Measured nanoseconds for each entry.
_ENTRY_COST = 0.7


class Rows(NamedTuple):
    """A CSR matrix."""

    starts: Array
    places: Array
    lengths: Array

    def times(self, vector: Array) -> Array:
        if vector.dtype.kind == "c":
            return self.times(vector.real.copy()) + 1j * self.times(vector.imag.copy())
        out = np.empty(self.starts.size - 1, vector.dtype)
        in_pieces(
            lambda first, last: row_dots(
                self.starts[first:], self.places, self.lengths, vector, out[first:last]
            ),
            out.size,
            _ENTRY_COST * self.places.size,
        )
        return out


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
    by_ray = scipy.sparse.csr_array((lengths[: starts[-1]], pixels[: starts[-1]], starts), (len(rays), size))
    by_pixel = by_ray.tocsc()
    return {letter: (_rows(by_ray, letter), _rows(by_pixel, letter)) for letter in letters}


def _rows(matrix: scipy.sparse.csr_array | scipy.sparse.csc_array, letter: str) -> Rows:
    """Unsigned indices spare numba the test for a negative one."""
    starts, places = (each.view(f"u{each.itemsize}") for each in (matrix.indptr, matrix.indices))
    return Rows(starts, places, matrix.data.astype(letter, copy=False))
