"""A stored real matrix whose first rows may be dense, over sparse ones."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse
from scipy.linalg.blas import dgemv

from l1ops.kernels.jit import Array
from l1ops.kernels.sparse import add_rows, row_products
from l1ops.model.storing import Matrix


class Rows:
    def __init__(self, parts: Sequence[Matrix], spans: Array) -> None:
        """The sparse rows of each span get one pattern, so that they can be mixed in place."""
        n = parts[0].shape[1]
        count = max((k + 1 for k, part in enumerate(parts) if isinstance(part, np.ndarray)), default=0)
        dense = [part if isinstance(part, np.ndarray) else part.toarray() for part in parts[:count]]
        self.dense = np.ascontiguousarray(dense[0] if count == 1 else np.vstack([np.zeros((0, n)), *dense]))
        edges = np.cumsum([0, *(part.shape[0] for part in parts)])
        below = [
            _with_shared_patterns(part, spans[(first <= spans[:, 0]) & (spans[:, 0] < end)] - first)
            for part, first, end in zip(parts[count:], edges[count:], edges[count + 1 :], strict=False)
        ]
        self.sparse = sparse = canonical(
            scipy.sparse.vstack([scipy.sparse.csr_array((0, n)), *below], format="csr")
        )
        self.shape = len(self.dense) + sparse.shape[0], n
        #: The rows of the first part, which under the ℓ2 loss have one weight.
        self.leading = parts[0].shape[0]
        self._arrays = self.sparse.data, self.sparse.indices, self.sparse.indptr

    # SciPy's BLAS does the factorising. NumPy has its own, whose idle threads would spin against it,
    # so nothing in a step may call that, not even for a dot product.
    def forward(self, x: Array) -> Array:
        z = np.empty(self.shape[0])
        row_products(*self._arrays, x, z[len(self.dense) :])
        if self.dense.size:
            z[: len(self.dense)] = dgemv(1.0, self.dense.T, x, trans=1)
        return z

    def adjoint(self, p: Array) -> Array:
        total = dgemv(1.0, self.dense.T, p[: len(self.dense)]) if self.dense.size else np.zeros(self.shape[1])
        add_rows(*self._arrays, p[len(self.dense) :], total)
        return total

    def column_squares(self, weights: Array) -> Array:
        """The diagonal of Kᵀ·diag(weights)·K, with its largest entry, or one, in place of zeros."""
        total = np.einsum("ij,ij,i->j", self.dense, self.dense, weights[: len(self.dense)])
        add_rows(self.sparse.data**2, *self._arrays[1:], weights[len(self.dense) :], total)
        return np.where(total > 0, total, total.max() or 1.0)


def selection(indices: Array, n: int) -> scipy.sparse.csr_array:
    """Some rows of the identity."""
    return scipy.sparse.csr_array(
        (np.ones(indices.size), indices, np.arange(indices.size + 1)), (indices.size, n)
    )


def canonical(matrix: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """With sorted rows, and one type of index, so that each kernel is compiled once."""
    matrix.sort_indices()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


def _with_shared_patterns(matrix: scipy.sparse.csr_array, spans: Array) -> scipy.sparse.csr_array:
    if not len(spans):
        return matrix
    m, n = matrix.shape
    inside = np.cumsum(
        np.bincount(spans[:, 0] + 1, minlength=m + 1) - np.bincount(spans[:, 1], minlength=m + 1)
    )
    labels = np.cumsum(inside[:m] == 0) - 1
    members = selection(labels, labels[-1] + 1)
    marks = scipy.sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), (m, n))
    # SciPy drops the zeros of a sum, so the pattern travels as the imaginary part.
    padded = scipy.sparse.csr_array(matrix + 1j * (members @ (members.T @ marks)))
    return scipy.sparse.csr_array((padded.data.real.copy(), padded.indices, padded.indptr), (m, n))
