"""Straight-ray tomography: an operator from scratch, with every optional method that it can make cheap."""

import functools
import math
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

import l1ops
from l1ops.operators import in_pieces
from l1ops.operators.errors import quoted
from l1ops_imaging.checks import Array, Shape, as_count, as_shape, finite_array
from l1ops_imaging.rays import backproject, most_entries, project, ray_table, rays_through
from l1ops_imaging.stored_rays import Rows, stored_rows, times

# Rough nanoseconds of tracing for each pixel that a ray crosses, to decide on threads.
_TRACING_COST = 3.5
_MEMORY = 2.0**29
_FARTHEST = 1e8  # from further off, rounding would move a ray visibly


class Tomography(l1ops.Operator):
    """The exact line integrals of an image: y[r] = Σ length(ray r in pixel p) · x[p].

    Pixel (i, j) is the unit square from the point (i, j) to (i + 1, j + 1).

    Parameters
    ----------
    shape : int or (rows, columns)
        That of the image.
    angles : int or array_like, optional
        Of a parallel beam: a list in degrees, or a count to spread over 180°, by default 30. At 0° the rays
        run down the columns, and they turn anticlockwise. y has the shape (angles, detectors).
    detectors : int, optional
        They are one pixel apart and centred; by default they cover the image.
    sources, receivers : array_like, optional
        In place of a parallel beam, the end points of the rays. They broadcast against each other, and y has
        their shape.
    memory : float
        The most bytes in which to store the lengths: 16 for each pixel on each ray in single precision, and
        32 in both. What does not fit is traced in each product, which takes about four times as long.

    Examples
    --------
    >>> Tomography(2, angles=[0, 90], detectors=2) @ np.array([[1.0, 2.0], [3.0, 4.0]])
    array([[4., 6.],
           [7., 3.]])
    """

    thread_safe = True  # the products share nothing that they write to
    faster_in_single = True
    _memory = _MEMORY  # for pickles that lack it

    def __init__(
        self,
        shape: int | Shape = 32,
        angles: int | ArrayLike | None = None,
        detectors: int | None = None,
        *,
        sources: ArrayLike | None = None,
        receivers: ArrayLike | None = None,
        memory: float = _MEMORY,
    ) -> None:
        if not (isinstance(memory, Real) and float(memory) >= 0):
            raise ValueError(f"memory must be a number of bytes, not {quoted(memory)}")
        self._memory = float(memory)
        grid = as_shape(shape)
        if len(grid) != 2:
            raise ValueError(f"shape must be (rows, columns), not {quoted(shape)}")
        if sources is None and receivers is None:
            starts, ends = _parallel_beam(grid, angles, detectors)
        elif sources is None or receivers is None or angles is not None or detectors is not None:
            raise ValueError("give both sources and receivers, or else angles and detectors")
        else:
            starts, ends = _end_points(sources, receivers)
        self._rays: Array = ray_table(starts.reshape(-1, 2), ends.reshape(-1, 2), grid)
        super().__init__(dtype=np.dtype(float), dims=grid, dimsd=starts.shape[:-1] or (1,))

    # `_matvec` and `_rmatvec` are all that an operator needs.

    def _matvec(self, x: Array) -> Array:
        image = _floating(x).reshape(self.dims)
        if stored := self._stored.get(image.real.dtype.char):
            return times(stored[0], image.ravel())
        data = np.empty(self.shape[0], image.dtype)
        in_pieces(lambda a, b: project(self._rays[a:b], image, data[a:b]), data.size, self._tracing_cost)
        return data

    def _rmatvec(self, y: Array) -> Array:
        data = _floating(y).reshape(self.shape[0])
        if stored := self._stored.get(data.real.dtype.char):
            return times(stored[1], data)
        return self._backprojected(data, False)

    def _backprojected(self, data: Array, squared: bool) -> Array:
        def part(first: int, last: int) -> Array:
            image = np.zeros(self.dims, data.dtype)
            backproject(self._rays[first:last], data[first:last], image, squared)
            return image.ravel()

        return functools.reduce(np.add, in_pieces(part, data.size, self._tracing_cost))

    @functools.cached_property
    def _tracing_cost(self) -> float:
        return _TRACING_COST * most_entries(self._rays)

    @functools.cached_property
    def _stored(self) -> dict[str, tuple[Rows, Rows]]:
        return stored_rows(self._rays, tuple(self.dims), self._memory)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_stored"}

    # The rest only saves time: the defaults would find the same from products.

    def sparse_columns(self, indices: ArrayLike) -> scipy.sparse.csc_array:
        """A column looks at each ray once, where a product follows each across the image."""
        pixels = np.asarray(indices, np.intp).ravel()
        m, n = self.shape
        if ((pixels < -n) | (pixels >= n)).any():
            raise IndexError(f"indices must name columns from 0 to {n - 1}")
        found, lengths = np.empty(m, np.intp), np.empty(m)
        rows, values = [found[:0]], [lengths[:0]]
        for row, column in zip(*np.divmod(pixels % n, self.dims[1]), strict=True):
            count = rays_through(self._rays, row, column, found, lengths)
            rows.append(found[:count].copy())
            values.append(lengths[:count].copy())
        starts = np.cumsum([len(part) for part in rows])
        return scipy.sparse.csc_array(
            (np.concatenate(values), np.concatenate(rows), starts), (m, pixels.size)
        )

    def columns(self, indices: ArrayLike) -> Array:
        return self.sparse_columns(indices).toarray(order="F")

    def column_norms(self) -> Array:
        return np.sqrt(self._backprojected(np.ones(self.shape[0]), True))

    def norm_estimate(self) -> float:
        """‖A‖₂² is at most the largest row sum of AᵀA, since no entry is negative."""
        return math.sqrt(self._rmatvec(self._matvec(np.ones(self.shape[1]))).max())


def _floating(vector: Array) -> Array:
    """Contiguous and of one of four types, as numba compiles a kernel anew for each layout and type."""
    kept = (
        vector.dtype.char if vector.dtype.char in "fdFD" else complex if vector.dtype.kind == "c" else float
    )
    return np.ascontiguousarray(vector, kept)


def _parallel_beam(grid: Shape, angles: Any, detectors: int | None) -> tuple[Array, Array]:
    degrees = finite_array(30 if angles is None else angles, "angles")
    if degrees.ndim == 0:
        degrees = np.linspace(0, 180, as_count(degrees.item(), "the number of angles"), endpoint=False)
    reach = math.ceil(math.hypot(*grid))
    # With the parity of the width, the rays at 0° pass through the centres of pixels.
    count = reach + (reach - grid[1]) % 2 if detectors is None else as_count(detectors, "detectors")
    radians = np.radians(degrees).reshape(-1, 1)
    along = np.stack([np.cos(radians), np.sin(radians)], axis=-1)
    across = np.stack([-np.sin(radians), np.cos(radians)], axis=-1)
    middles = np.divide(grid, 2) + (np.arange(count) - (count - 1) / 2)[:, None] * across
    return middles - reach * along, middles + reach * along


def _end_points(sources: ArrayLike, receivers: ArrayLike) -> tuple[Array, ...]:
    starts, ends = finite_array(sources, "sources"), finite_array(receivers, "receivers")
    if starts.shape[-1:] != (2,) or ends.shape[-1:] != (2,):
        raise ValueError("sources and receivers must hold (row, column) points along their last axis")
    if max(np.abs(starts).max(), np.abs(ends).max()) > _FARTHEST:
        raise ValueError(
            f"sources and receivers are in pixels, and must lie within {_FARTHEST:g} of the image"
        )
    try:
        return tuple(np.broadcast_arrays(starts, ends))
    except ValueError:
        raise ValueError(
            f"sources of shape {starts.shape} do not pair with receivers of shape {ends.shape}: "
            "for a ray from each source to each receiver, give sources[:, None]"
        ) from None
