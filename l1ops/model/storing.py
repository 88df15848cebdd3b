"""A map as a stored matrix, dense or sparse, by the cheapest way that it offers."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import scipy.sparse

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import as_real
from l1ops.model.linear_map import COLUMN_BUDGET, LinearMap
from l1ops.model.stacks import View
from l1ops.model.weighted_blocks import line_matrix
from l1ops.operators.norm import random_vector

#: An array, or a SciPy sparse array.
Matrix = Any
Value = TypeVar("Value")

#: Above this share of nonzeros, BLAS on all entries beats a loop over the nonzeros.
DENSE_SHARE = 0.25
_PERIODS = (7, 11, 17, 29, 47)
_SAMPLE = 16
#: The products that looking for a stencil, and a sample of the columns, can take.
MOST_PROBES = 2 * sum(_PERIODS) + _SAMPLE
_CHUNK_ENTRIES = 2**18


def real_matrix(K: LinearMap) -> Matrix:
    """K on the real and imaginary parts of flat vectors, interleaved as in memory; CSR if it is sparse."""
    if _is_stored_by_real_rows(K):
        return _compact(_pruned(real_rows(K).T).T)
    first = _compact(_images(K, 1))
    if not (K.complex_x or K.complex_y):
        return first
    images = [first] if not K.complex_x else [first, 1j * first if K.has_columns else _images(K, 1j)]
    if all(map(scipy.sparse.issparse, images)):
        return _compact(_interleaved(images, K.complex_y))
    blocks = np.stack([each.toarray() if scipy.sparse.issparse(each) else each for each in images], axis=-1)
    blocks = np.stack([blocks.real, blocks.imag][: 1 + K.complex_y], axis=1)
    return _compact(blocks.reshape(real_shape(K)))


def real_shape(K: LinearMap) -> tuple[int, int]:
    return K.shape[0] * (1 + K.complex_y), K.shape[1] * (1 + K.complex_x)


def products_to_store(K: LinearMap) -> int:
    """How many products `real_matrix` takes. To tell, it may spend a few on looking for a stencil."""
    if _is_stored_by_real_rows(K):
        return real_shape(K)[0]
    if isinstance(K.operator, View):
        return max(_of_parts(K, products_to_store))
    if K.has_cheap_columns or _sparse_sample(K) is not None:
        return 0
    if ((blocks := K.blocks()) and line_matrix(K, blocks) is not None) or _stencil(K) is not None:
        return 0
    m, n = K.operator.shape
    return min(m, n) if _has_rows(K) else n * (1 + (K.complex_x and not K.has_columns))


def real_nonzeros(K: LinearMap) -> float:
    """About how many `real_matrix` has, from a sample of the columns."""

    def estimate(_: LinearMap) -> float:
        if (sample := _sparse_sample(K)) is None:
            sample = _pruned(_unit_images(K, _sampled(K), 1))
        parts = sum(np.count_nonzero(_values(part)) for part in (sample.real, sample.imag))
        return parts * (1 + K.complex_x) * K.shape[1] / max(sample.shape[1], 1)

    if isinstance(K.operator, View):
        return K.tasks * sum(_of_parts(K, real_nonzeros))
    return K.shared("nonzeros", estimate)


def by_colouring(K: LinearMap) -> scipy.sparse.csc_array | None:
    """The matrix of a short stencil, from a few products."""

    def search(_: LinearMap) -> scipy.sparse.csc_array | None:
        found = (_coloured(K, period) for period in _PERIODS)
        return next((matrix for matrix in found if matrix is not None), None)

    return K.shared("stencil", search) if K.has_columns else None


def _interleaved(images: list[Matrix], complex_y: bool) -> scipy.sparse.coo_array:
    height, width, entries = 1 + complex_y, len(images), []
    for column, image in enumerate(map(scipy.sparse.coo_array, images)):
        for row, values in enumerate((image.data.real, image.data.imag)[:height]):
            kept = values != 0
            rows, columns = image.row[kept].astype(np.int64), image.col[kept].astype(np.int64)
            entries.append((values[kept], rows * height + row, columns * width + column))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return scipy.sparse.coo_array((values, (rows, columns)), np.multiply(images[0].shape, (height, width)))


def _images(K: LinearMap, unit: complex) -> Matrix:
    """The images of `unit` times each unit vector."""
    if isinstance(K.operator, View):
        matrix = K.operator.assembled(_of_parts(K, lambda part: _compact(_images(part, unit))))
    elif unit != 1 or (matrix := _from_structure(K)) is None:
        matrix = _by_products(K, unit)
    return matrix if K.tasks == 1 else _kron(_compact(matrix), np.eye(K.tasks))


def _from_structure(K: LinearMap) -> Matrix | None:
    if (matrix := K.sparse_columns(np.arange(K.operator.shape[1]))) is not None or K.has_cheap_columns:
        return matrix
    if (blocks := K.blocks()) is None or (line := line_matrix(K, blocks)) is None:
        return _stencil(K)
    before, after = math.prod(blocks.shape[: blocks.axis]), math.prod(blocks.shape[blocks.axis + 1 :])
    eye = scipy.sparse.eye_array
    return scipy.sparse.kron(eye(before), scipy.sparse.kron(line, eye(after), "csr"), "csr")


def _stencil(K: LinearMap) -> scipy.sparse.csc_array | None:
    """A small operator takes fewer products column by column."""
    return by_colouring(K) if min(K.operator.shape) > 2 * _PERIODS[-1] else None


def _of_parts(K: LinearMap, function: Callable[[LinearMap], Value]) -> list[Value]:
    """For the parts of a view, within its limits. Products with the first, which is A, count as its own."""
    assert isinstance(K.operator, View)
    parts = [part.fork(K.limits) for part in K.operator.parts]
    try:
        return list(map(function, parts))
    finally:
        K.products += parts[0].products


def _has_rows(K: LinearMap) -> bool:
    """Whether the adjoint gives the matrix, row by row."""
    return K.behaviour.complex_linear and (K.complex_x or K.behaviour.real)


def _is_stored_by_real_rows(K: LinearMap) -> bool:
    """A wide map that is linear over the reals only, such as samples of an inverse real FFT."""
    m, n = real_shape(K)
    return not K.behaviour.complex_linear and m < n and m * n <= COLUMN_BUDGET


def real_rows(K: LinearMap) -> Array:
    """`real_matrix` as an array, from one product with the adjoint for each row."""
    rows = np.empty(real_shape(K))
    for index, row in enumerate(rows):
        row[:] = as_real(K.adjoint(np.eye(1, len(rows), index)[0].view(K.y_dtype(rows.dtype))))
    return rows


def _by_products(K: LinearMap, unit: complex) -> Matrix:
    """In chunks, so that a sparse matrix is never held in full."""
    m, n = K.operator.shape
    by_rows = m < n and _has_rows(K) and not K.has_cheap_columns
    count, size = (m, n) if by_rows else (n, m)
    is_dense = real_nonzeros(K) > DENSE_SHARE * np.prod(real_shape(K)) / K.tasks
    if is_dense and not by_rows:
        return _unit_images(K, np.arange(n), unit)
    chunks = []
    for indices in np.array_split(np.arange(count), max(min(count * size // _CHUNK_ENTRIES, count), 1)):
        found = K.rows(indices).T if by_rows else _unit_images(K, indices, unit)
        chunks.append(found if is_dense else scipy.sparse.csc_array(_pruned(found)))
    matrix = np.hstack(chunks) if is_dense else scipy.sparse.hstack(chunks)
    return matrix.T if by_rows else matrix


def _unit_images(K: LinearMap, indices: Array, unit: complex) -> Array:
    if K.has_columns:
        return unit * K.columns(indices) if unit != 1 else K.columns(indices)
    found = np.empty((indices.size, K.operator.shape[0]), K.y_dtype(np.dtype(float)))
    for place, index in enumerate(indices):
        found[place] = K.apply(np.eye(K.operator.shape[1], 1, -index, complex) * unit, False)[:, 0]
    return found.T


def _sampled(K: LinearMap) -> Array:
    n = K.operator.shape[1]
    return np.arange(n // (2 * _SAMPLE), n, n // _SAMPLE + 1)


def _sparse_sample(K: LinearMap) -> scipy.sparse.csc_array | None:
    return K.shared("sample", lambda _: K.sparse_columns(_sampled(K)))


def _pruned(columns: Array) -> Array:
    """Without the rounding that a fast transform leaves where a column is zero."""
    sizes = np.abs(columns)
    return np.where(sizes > 2.0**-50 * sizes.max(axis=0, initial=0), columns, 0)


def _values(matrix: Matrix) -> Array:
    return matrix.data if scipy.sparse.issparse(matrix) else matrix


def _compact(matrix: Matrix) -> Matrix:
    """In double precision, and sparse unless that would be slower."""
    matrix = matrix.astype(np.result_type(matrix.dtype, float), copy=False)
    if np.count_nonzero(_values(matrix)) > DENSE_SHARE * matrix.shape[0] * matrix.shape[1]:
        return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix
    matrix = scipy.sparse.csr_array(matrix, copy=True)
    matrix.eliminate_zeros()
    return matrix


def _kron(matrix: Matrix, small: Array) -> Matrix:
    return (
        scipy.sparse.kron(matrix, small, "csr") if scipy.sparse.issparse(matrix) else np.kron(matrix, small)
    )


def _coloured(K: LinearMap, period: int) -> scipy.sparse.csc_array | None:
    """If no row holds two columns a multiple of `period` apart, one product gives the entries of every such
    column, and a second, with each column times its number, says which column each belongs to."""
    n, dtype, parts = K.operator.shape[1], K.x_dtype(np.dtype(float)), []

    def image(x: Array) -> Array:
        return K.apply(x[:, None], False)[:, 0]

    for first in range(period):
        comb = (np.arange(n) % period == first).astype(dtype)
        values = image(comb)
        rows = np.flatnonzero(np.abs(values) > 1e-12 * np.abs(values).max(initial=0))
        columns = np.rint((image(comb * np.arange(n))[rows] / values[rows]).real)
        if np.any((columns % period != first) | (columns < 0) | (columns >= n)):
            return None
        parts.append((values[rows], rows, columns.astype(np.intp)))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    matrix = scipy.sparse.csc_array((values, (rows, columns)), K.operator.shape)
    trial = random_vector(n, dtype, 5)
    expected = image(trial)
    return matrix if np.linalg.norm(matrix @ trial - expected) <= 1e-10 * np.linalg.norm(expected) else None
