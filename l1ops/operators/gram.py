"""Solvers for AᴴAz = v, where a transform diagonalises AᴴA or a sparse factorisation is affordable."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg

from l1ops.kernels.jit import Array
from l1ops.kernels.threads import workers_for

GramSolver = Callable[[Array], Array]

# Rows times bandwidth, which bounds the entries of the factor.
_MOST_FILL = 2**24
# The share of the largest diagonal entry that makes a singular matrix safe to factorise.
_SHIFT = 1e-13


def cosine_solver(
    grid: tuple[int, ...], differences: Sequence[tuple[int, int, float]], shift: float
) -> GramSolver:
    """For differences (axis, span, factor), one for each axis at most: factor·(x[i + span] − x[i]).

    The DCT-II diagonalises them on each of the `span` interleaved lines, with the eigenvalues
    (2·factor·sin(πk/2n))². `shift` is added to them.
    """
    spectrum = np.full([1] * len(grid), float(shift))
    for axis, span, factor in differences:
        line = np.empty(grid[axis])
        for first in range(min(span, line.size)):
            n = line[first::span].size
            line[first::span] = (2 * factor * np.sin(np.pi / 2 * np.arange(n) / n)) ** 2
        spectrum = spectrum + line.reshape([-1 if other == axis else 1 for other in range(len(grid))])
    inverse = np.divide(1, spectrum, out=spectrum, where=spectrum > 0)

    def transform(array: Array, function: Callable[..., Array]) -> Array:
        for axis, span, _ in differences:
            if span == 1:
                array = function(
                    array, axis=axis, norm="ortho", overwrite_x=True, workers=workers_for(5 * array.size)
                )
                continue
            lines = array.swapaxes(0, axis)
            for first in range(min(span, len(lines))):
                lines[first::span] = function(lines[first::span], axis=0, norm="ortho")
        return array

    def solve(v: Array) -> Array:
        coefficients = transform(v.reshape(grid).copy(), scipy.fft.dct)
        coefficients *= inverse
        return transform(coefficients, scipy.fft.idct).ravel()

    return solve


def sparse_solver(matrix: Any) -> tuple[GramSolver, float] | None:
    """By a factor of the slightly shifted AᴴA, and what a solve costs in products; None if it may be dear."""
    rows = scipy.sparse.csr_array(matrix, dtype=np.result_type(matrix.dtype, float))
    if not rows.nnz or np.square(np.diff(rows.indptr), dtype=float).sum() > max(2**21, 32 * rows.shape[1]):
        return None
    gram = (rows.conj().T @ rows).tocsr()
    n, places = gram.shape[0], gram.tocoo()
    rank = np.argsort(scipy.sparse.csgraph.reverse_cuthill_mckee(gram, symmetric_mode=True))
    if not gram.nnz or n * int(np.abs(rank[places.row] - rank[places.col]).max()) > _MOST_FILL:
        return None
    shifted = gram + _SHIFT * np.abs(gram.diagonal()).max() * scipy.sparse.eye_array(n)
    factor = scipy.sparse.linalg.splu(
        shifted.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )

    def solve(v: Array) -> Array:
        if v.dtype.kind == "c" and gram.dtype.kind != "c":
            return factor.solve(v.real) + 1j * factor.solve(v.imag)
        return factor.solve(v.astype(gram.dtype, copy=False))

    return solve, 2 + factor.nnz / rows.nnz
