"""Real filters as weighted sums of shifted runs of a flat array, which vectorise whatever the axis.

Positions are unsigned: a signed index needs a test for wrap-around, which stops vectorisation.
"""

import numpy as np

from l1ops.kernels.jit import Array, kernel

#: The number of taps must be a multiple of this; fill up with zero weights.
TAP_GROUP = 4
#: How many outputs are summed at a time, so that they stay in the fastest cache.
RUN = 1024


@kernel
def weighted_sum(
    source: Array, base: int, offsets: Array, weights: Array, target: Array, start: int, length: int
) -> None:
    """target[start + j] = Σₜ weights[t]·source[base + offsets[t] + j] for j < length."""
    x, at, w = source, offsets, weights
    origin, first, count = np.uintp(base), np.uintp(start), np.uintp(length)
    zero = target.dtype.type(0)
    for t in range(0, w.size - 7, 8):
        a, b, c, d = origin + at[t], origin + at[t + 1], origin + at[t + 2], origin + at[t + 3]
        e, f, g, h = origin + at[t + 4], origin + at[t + 5], origin + at[t + 6], origin + at[t + 7]
        wa, wb, wc, wd = w[t], w[t + 1], w[t + 2], w[t + 3]
        we, wf, wg, wh = w[t + 4], w[t + 5], w[t + 6], w[t + 7]
        for j in range(count):
            total = wa * x[a + j] + wb * x[b + j] + wc * x[c + j] + wd * x[d + j]
            total += we * x[e + j] + wf * x[f + j] + wg * x[g + j] + wh * x[h + j]
            target[first + j] = total + (target[first + j] if t else zero)
    if w.size % 8:
        t = w.size - 4
        a, b, c, d = origin + at[t], origin + at[t + 1], origin + at[t + 2], origin + at[t + 3]
        wa, wb, wc, wd = w[t], w[t + 1], w[t + 2], w[t + 3]
        for j in range(count):
            total = wa * x[a + j] + wb * x[b + j] + wc * x[c + j] + wd * x[d + j]
            target[first + j] = total + (target[first + j] if t else zero)


@kernel
def filter_rows(source: Array, bases: Array, offsets: Array, weights: Array, target: Array) -> None:
    """Row r of the flat `target`, one row for each of `bases`, is the weighted sum from bases[r] on."""
    length = target.size // bases.size
    for row in range(bases.size):
        for done in range(0, length, RUN):
            count = RUN if done + RUN < length else length - done
            weighted_sum(source, bases[row] + done, offsets, weights, target, row * length + done, count)
