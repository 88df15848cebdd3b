"""Form and factorise KᵀK for sparse rows K, as RᵀR with R upper triangular.

Row j of a band holds the entries (j, j) to (j, j + width − 1), which is LAPACK's layout, transposed. On
narrow bands LAPACK spends its time on one BLAS call a column, and SciPy's wrappers hold the GIL.
"""

import math

import numpy as np

from l1ops.kernels.jit import Array, kernel
from l1ops.kernels.sparse import is_run


@kernel
def add_outer_products(values: Array, columns: Array, starts: Array, stride: int, out: Array) -> None:
    """Add the entry (i, j ≥ i) of KᵀK to the flat out[i·stride + j]. K is in CSR form, with sorted rows."""
    for row in range(starts.size - 1):
        first, last = starts[row], starts[row + 1]
        has_no_gaps = is_run(columns, first, last)
        for k in range(first, last):
            value, offset = values[k], columns[k] * stride
            if has_no_gaps:
                target, source = out[offset + columns[k] :], values[k:last]
                for j in range(source.size):
                    target[j] += value * source[j]
            else:
                for j in range(k, last):
                    out[offset + columns[j]] += value * values[j]


@kernel
def band_cholesky(band: Array) -> bool:
    """In place. Returns whether the matrix was positive definite."""
    n, width = band.shape
    for j in range(n):
        row = band[j]
        if not row[0] > 0:
            return False
        scale = 1 / math.sqrt(row[0])
        for k in range(width):
            row[k] *= scale
        for k in range(1, min(width, n - j)):
            value, source, target = row[k], row[k:], band[j + k]
            for i in range(source.size):
                target[i] -= value * source[i]
    return True


@kernel
def band_rotations(values: Array, columns: Array, starts: Array, order: Array, band: Array) -> None:
    """Rotate the rows of K into the triangle `band`, which never forms KᵀK.

    In the given `order` their first columns rise, so that nothing fills in beyond the band.
    """
    n, width = band.shape
    work = np.zeros(width)
    for row in order:
        first = columns[starts[row]]
        work[:] = 0
        for k in range(starts[row], starts[row + 1]):
            work[columns[k] - first] = values[k]
        for j in range(min(width, n - first)):
            if work[j] != 0:
                source, target = work[j:], band[first + j]
                length = math.sqrt(target[0] * target[0] + source[0] * source[0])
                cosine, sine = target[0] / length, source[0] / length
                for i in range(source.size):
                    kept, added = target[i], source[i]
                    target[i], source[i] = cosine * kept + sine * added, cosine * added - sine * kept


@kernel
def band_solve(band: Array, v: Array) -> None:
    """Overwrite v with (RᵀR)⁻¹v."""
    n, width = band.shape
    for j in range(n):
        value = v[j] = v[j] * (1 / band[j, 0])
        source, target = band[j, 1:], v[j + 1 : j + width]
        for i in range(target.size):
            target[i] -= value * source[i]
    for j in range(n - 1, -1, -1):
        total, source, known = 0.0, band[j, 1:], v[j + 1 : j + width]
        for i in range(known.size):
            total += source[i] * known[i]
        v[j] = (v[j] - total) * (1 / band[j, 0])


@kernel
def column_counts(rows: Array, starts: Array, most: float) -> Array:
    """The entries in each column of the Cholesky factor of a symmetric pattern, by its elimination tree.

    It gives up once they add up to more than `most`.
    """
    n, total = starts.size - 1, 0
    parent, visited, counts = np.full(n, -1), np.full(n, -1), np.ones(n)
    for j in range(n):
        visited[j] = j
        for k in range(starts[j], starts[j + 1]):
            i = np.int64(rows[k])
            while i < j and visited[i] != j:
                if parent[i] < 0:
                    parent[i] = j
                visited[i], counts[i], total, i = j, counts[i] + 1, total + 1, parent[i]
        if total > most:
            break
    return counts
