"""Factorise KᵀWK + diag(shift) by its structure: dense, banded, or sparse.

Cholesky's method is the fast way. Where the weights differ so much that forming the matrix loses the small
ones, an orthogonal factorisation of √W·K gives the same triangle to twice the digits.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg
from scipy.linalg import lapack
from scipy.linalg.blas import dsyrk

from l1ops.engines.interior.block_diagonal import BlockDiagonal
from l1ops.engines.interior.rows import Rows, canonical
from l1ops.kernels import band_factor
from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import dot

Solver = Callable[[Array], Array]

#: Measured nanoseconds for a multiply-add: in a blocked LAPACK routine, in a vectorised loop, and scattered.
BLOCKED, LOOPED, _SCATTERED = 0.05, 0.3, 1.0
# And for an entry of a sparse factor, and for a pair of entries in a row while an ordering is sought.
_SPARSE_ENTRY, _ORDERING = 60, 30
# The share of the diagonal that keeps rounding from making a singular matrix indefinite.
_SHIFT = 2e-15
# From this width on, LAPACK's blocks beat the kernel.
_WIDE_BAND = 96
_MOST_PATTERN = 2**27


class Gram:
    """`cost` is that of one factorisation in nanoseconds, and `entries` its memory in doubles."""

    cost: float
    entries: float

    def cholesky(self, weights: BlockDiagonal, shift: Array) -> Solver | None:
        """None if rounding has made the matrix indefinite."""
        raise NotImplementedError

    def orthogonal(self, weights: BlockDiagonal, shift: Array) -> Solver | None:
        """None if there is no room for it."""
        raise NotImplementedError


class Choice:
    """The cheapest factorisation that fits in `room` doubles; else the smallest."""

    def __init__(self, K: Rows, room: float) -> None:
        self.K, self.room, self._found = K, room, list[Gram]([_Dense(K)])
        #: The nanoseconds that `gram` will spend on orderings, which it seeks only if they may pay.
        self.search_cost = 0.0
        if not K.dense.size and K.sparse.nnz:
            self._found.append(Banded(K.sparse, None, K.leading))
            work = (pairs := _pairs(K.sparse)) + _SPARSE_ENTRY * K.shape[1]
            if self._best().cost > 8 * work and min(pairs, K.shape[1] ** 2) <= _MOST_PATTERN:
                self.search_cost = _ORDERING * work

    @cached_property
    def gram(self) -> Gram:
        K, room = self.K.sparse, self.room
        if self.search_cost:
            marks = scipy.sparse.csr_array((np.ones(K.nnz, bool), K.indices, K.indptr), K.shape)
            pattern = (marks.T @ marks + scipy.sparse.eye_array(K.shape[1], dtype=bool)).tocsr()
            self._found.append(
                Banded(K, scipy.sparse.csgraph.reverse_cuthill_mckee(pattern, True), self.K.leading)
            )
            if (best := self._best()).cost > 4 * _SPARSE_ENTRY * pattern.nnz:
                self._found.append(_Sparse(K, pattern, room, best if best.entries <= room else None))
        self._found = [self._best()]
        return self._found[0]

    def _best(self) -> Gram:
        return min(self._found, key=lambda gram: (max(gram.entries, self.room), gram.cost))


def _pairs(K: scipy.sparse.csr_array) -> float:
    return float(np.square(np.diff(K.indptr), dtype=float).sum()) / 2


def _scaled(K: scipy.sparse.csr_array, weights: BlockDiagonal) -> Array:
    return weights.root_times(K.data, K.indptr, np.empty(K.nnz))


class _Dense(Gram):
    def __init__(self, K: Rows) -> None:
        self.K, (m, n) = K, K.dense.shape
        self.cost = BLOCKED * n * n * (m / 2 + n / 3) + 2 * n * (m + n) + _SCATTERED * _pairs(K.sparse)
        self.entries = n * (m + 3.0 * n)

    def cholesky(self, weights: BlockDiagonal, shift: Array) -> Solver | None:
        (m, n), sparse = self.K.dense.shape, self.K.sparse
        top = weights.part(0, m)
        if top.is_uniform:
            matrix = top.diagonal[0] * self._unweighted
        else:
            matrix = dsyrk(1.0, self._scaled_top(top).T, lower=1) if m else np.zeros((n, n), order="F")
        flat = matrix.ravel("F")
        below = _scaled(sparse, weights.part(m, self.K.shape[0]))
        band_factor.add_outer_products(below, sparse.indices, sparse.indptr, n, flat)
        flat[:: n + 1] = flat[:: n + 1] * (1 + _SHIFT) + shift
        factor, failed = lapack.dpotrf(matrix, lower=1, clean=0, overwrite_a=1)
        return None if failed else lambda v: lapack.dpotrs(factor, v, lower=1)[0]

    def orthogonal(self, weights: BlockDiagonal, shift: Array) -> Solver | None:
        (m, n), sparse = self.K.dense.shape, self.K.sparse
        triangle = np.diag(np.sqrt(shift)).T
        below = scipy.sparse.csr_array(
            (_scaled(sparse, weights.part(m, self.K.shape[0])), sparse.indices, sparse.indptr), sparse.shape
        )
        # A row of one entry goes straight onto the diagonal.
        is_single = np.diff(sparse.indptr) == 1
        singles, below = below[is_single], below[~is_single]
        np.fill_diagonal(triangle, np.sqrt(shift + np.bincount(singles.indices, singles.data**2, n)))
        parts = (below[first : first + n].toarray() for first in range(0, below.shape[0], n))
        for rows in (*parts, *([self._scaled_top(weights.part(0, m))] if m else [])):
            triangle = lapack.dtpqrt(0, min(n, 32), triangle, rows, overwrite_a=1, overwrite_b=1)[0]
        return lambda v: lapack.dpotrs(triangle, v)[0]

    def _scaled_top(self, weights: BlockDiagonal) -> Array:
        m, n = self.K.dense.shape
        return weights.root_times(self.K.dense.ravel(), np.arange(m + 1) * n, np.empty(m * n)).reshape(m, n)

    @cached_property
    def _unweighted(self) -> Array:
        return dsyrk(1.0, self.K.dense.T, lower=1)


class _Ordered(Gram):
    """With the unknowns in a given order, or None for their own."""

    def __init__(self, K: scipy.sparse.csr_array, order: Array | None) -> None:
        self.K, self.order = K if order is None else canonical(K[:, order]), order

    def _shift(self, shift: Array) -> Array:
        return shift if self.order is None else shift[self.order]

    def _in_order(self, solve: Solver) -> Solver:
        """`solve` may overwrite its argument."""

        def reordered(v: Array) -> Array:
            out = np.empty(v.size)
            out[self.order] = solve(v[self.order])
            return out

        return (lambda v: solve(v.copy())) if self.order is None else reordered


class Banded(_Ordered):
    def __init__(self, K: scipy.sparse.csr_array, order: Array | None, leading: int) -> None:
        super().__init__(K, order)
        self._leading = leading
        K, n = self.K, K.shape[1]
        self._filled = filled = np.flatnonzero(np.diff(K.indptr))
        self._firsts = K.indices[K.indptr[filled]]
        self.width = width = int((K.indices[K.indptr[filled + 1] - 1] - self._firsts).max()) + 1
        speed = LOOPED if width < _WIDE_BAND else 3 * BLOCKED
        self.cost, self.entries = n * width * (speed * width / 2 + 8) + 2 * LOOPED * _pairs(K), 2 * n * width

    def cholesky(self, weights: BlockDiagonal, shift: Array) -> Solver | None:
        K, first = self.K, self._leading if weights.part(0, self._leading).is_uniform else 0
        band = weights.diagonal[0] * self._unweighted if first else np.zeros((K.shape[1], self.width))
        self._add(_scaled(K, weights), K.indptr[first:], band)
        band[:, 0] = band[:, 0] * (1 + _SHIFT) + self._shift(shift)
        if self.width < _WIDE_BAND:
            return self._solver(band) if band_factor.band_cholesky(band) else None
        factor, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        return None if failed else self._solver(factor.T)

    def orthogonal(self, weights: BlockDiagonal, shift: Array) -> Solver | None:
        K, band = self.K, np.zeros((self.K.shape[1], self.width))
        band[:, 0] = np.sqrt(self._shift(shift))
        order = self._filled[np.argsort(self._firsts, kind="stable")]
        band_factor.band_rotations(_scaled(K, weights), K.indices, K.indptr, order, band)
        return self._solver(band)

    def _add(self, values: Array, starts: Array, band: Array) -> Array:
        band_factor.add_outer_products(values, self.K.indices, starts, self.width - 1, band.ravel())
        return band

    @cached_property
    def _unweighted(self) -> Array:
        return self._add(
            self.K.data, self.K.indptr[: self._leading + 1], np.zeros((self.K.shape[1], self.width))
        )

    def _solver(self, band: Array) -> Solver:
        def solve(v: Array) -> Array:
            band_factor.band_solve(band, v)
            return v

        return self._in_order(solve)


class _Sparse(_Ordered):
    """By SuperLU. It has no orthogonal form, so that falls to a `fallback`."""

    def __init__(
        self, K: scipy.sparse.csr_array, pattern: scipy.sparse.csr_array, room: float, fallback: Gram | None
    ) -> None:
        super().__init__(K, order := _minimum_degree(pattern))
        pattern = canonical(pattern[order][:, order])
        counts, self._fallback = band_factor.column_counts(pattern.indices, pattern.indptr, room), fallback
        self.entries = 4 * counts.sum() + 4 * pattern.nnz
        self.cost = (
            LOOPED * dot(counts, counts) + _SPARSE_ENTRY * (counts.sum() + pattern.nnz) + 8 * _pairs(K)
        )

    def cholesky(self, weights: BlockDiagonal, shift: Array) -> Solver | None:
        K = scipy.sparse.csr_array((_scaled(self.K, weights), self.K.indices, self.K.indptr), self.K.shape)
        matrix = K.T @ K
        matrix = matrix + scipy.sparse.diags_array(_SHIFT * matrix.diagonal() + self._shift(shift))
        try:
            factor = scipy.sparse.linalg.splu(
                matrix.tocsc(), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True}
            )
        except RuntimeError:  # singular
            return None
        return self._in_order(factor.solve)

    def orthogonal(self, weights: BlockDiagonal, shift: Array) -> Solver | None:
        return self._fallback.orthogonal(weights, shift) if self._fallback else None


def _minimum_degree(pattern: scipy.sparse.csr_array) -> Array:
    """Unknowns that meet most others, such as an intercept, go last: they would make the search quadratic."""
    degrees = np.diff(pattern.indptr)
    is_dense = degrees > 10 * math.sqrt(degrees.size)
    if not (others := np.flatnonzero(~is_dense)).size:
        return np.arange(degrees.size)
    dominant = pattern[others][:, others] + scipy.sparse.diags_array(1e3 * degrees[others])
    # SciPy offers SuperLU's ordering only with a factor, and one that drops every entry costs nothing.
    ranks = scipy.sparse.linalg.spilu(
        dominant.tocsc(), 1.0, 1, None, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}
    ).perm_c
    return np.concatenate([others[np.argsort(ranks)], np.flatnonzero(is_dense)])
