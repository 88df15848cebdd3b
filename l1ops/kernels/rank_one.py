"""Block-diagonal matrices whose blocks are diag(d) + sign·ggᵀ. Block k covers the rows in `spans[k]`."""

import math

import numpy as np

from l1ops.kernels.jit import Array, kernel


@kernel
def add_rank_ones(g: Array, sign: float, spans: Array, z: Array, out: Array) -> None:
    for k in range(len(spans)):
        along = 0.0
        for i in range(spans[k, 0], spans[k, 1]):
            along += g[i] * z[i]
        for i in range(spans[k, 0], spans[k, 1]):
            out[i] += sign * along * g[i]


@kernel
def inverse_rank_ones(d: Array, g: Array, sign: float, spans: Array, out: Array) -> None:
    """The g of the inverse, which has the other sign, by the Sherman-Morrison formula."""
    for k in range(len(spans)):
        squares = 0.0
        for i in range(spans[k, 0], spans[k, 1]):
            squares += g[i] * g[i] / d[i]
        scale = 1 / math.sqrt(max(1 + sign * squares, 1e-15))
        for i in range(spans[k, 0], spans[k, 1]):
            out[i] = scale * g[i] / d[i]


@kernel
def scale_rows(roots: Array, values: Array, starts: Array, out: Array) -> None:
    for i in range(roots.size):
        source, target = values[starts[i] : starts[i + 1]], out[starts[i] : starts[i + 1]]
        for k in range(source.size):
            target[k] = roots[i] * source[k]


@kernel
def mix_rows(unit: Array, sign: float, spans: Array, starts: Array, values: Array) -> None:
    """Multiply rows in place by the square root of I + sign·unit·unitᵀ. A block's rows share one pattern."""
    for k in range(len(spans)):
        first, last = spans[k, 0], spans[k, 1]
        squares, mixed = 0.0, np.zeros(starts[first + 1] - starts[first])
        for i in range(first, last):
            squares += unit[i] * unit[i]
            row = values[starts[i] :]
            for j in range(mixed.size):
                mixed[j] += unit[i] * row[j]
        factor = sign / (1 + math.sqrt(max(1 + sign * squares, 1e-15)))
        for i in range(first, last):
            row = values[starts[i] :]
            for j in range(mixed.size):
                row[j] += factor * unit[i] * mixed[j]
