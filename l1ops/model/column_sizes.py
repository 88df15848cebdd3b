"""The norms of a map's columns from a few products, pooled over neighbours that are alike.

For white noise u, |Aᴴu|ⱼ² is the squared norm of column j times a χ² variable. Neighbours in a wavelet band,
or in a smooth taper, have nearly the same norm, so a few probes of many columns serve as many probes of one.
"""

import numpy as np
import scipy.special

from l1ops.kernels.jit import Array
from l1ops.model.linear_map import LinearMap
from l1ops.operators.norm import random_vector

_PROBES, _WIDEST_POOL, _NARROW_POOL = 4, 256, 32
# The chance that a pool of equal columns is told apart from its neighbour.
_FALSE_ALARMS = 1e-6
# The chance that any pool at all is wrongly taken for weak: its long step would shorten those of all others.
_FALSELY_WEAK = 0.01
# Under one probe, pools of equal columns differ by less than this factor in norm.
_EVEN = 2.5


def pooled_norms(A: LinearMap) -> Array | None:
    """In single precision, relative to the largest. None if the first probe shows no spread."""

    def estimate(owner: LinearMap) -> Array | None:
        dtype, size, unit = A.y_dtype(np.dtype(float)), A.shape[1], 0.0
        squares = np.zeros(size + -size % _WIDEST_POOL)
        for seed in range(_PROBES):
            sizes = np.abs(owner.adjoint(random_vector(A.shape[0], dtype, 10 + seed, A.y_space)))
            sizes /= (unit := unit or sizes.max(initial=0) or 1.0)
            squares[:size] += np.square(sizes, out=sizes)
            if not seed and _is_even(squares[:size]):
                return None
        squares[size:] = squares[size - 1]
        norms = np.sqrt(_pooled(squares)[:size])
        return (norms / norms.max()).astype(np.float32)

    return A.shared("pooled norms", estimate)


def _is_even(squares: Array) -> bool:
    """Neither neighbourhoods nor single columns differ by more than chance has them do."""
    if not (squares := squares[squares > 0]).size:
        return True
    pools = squares[: squares.size - squares.size % _NARROW_POOL].reshape(-1, _NARROW_POOL).sum(axis=1)
    if pools.size and np.quantile(pools, 0.98) > _EVEN**2 * np.quantile(pools, 0.3):
        return False
    # Of equal columns, a quarter fall under a tenth of the mean.
    return bool(np.count_nonzero(squares < squares.mean() / 10) < 0.4 * squares.size + 2 * squares.size**0.5)


def _pooled(squares: Array) -> Array:
    """From the widest pools down, each half keeps its pool's mean unless its own is clearly different."""
    means = [squares]
    while len(means[-1]) * _WIDEST_POOL > squares.size:
        means.append((means[-1][::2] + means[-1][1::2]) / 2)
    pooled = means.pop()
    for own in reversed(means):
        # Neighbouring columns overlap, so only half of the samples count as independent.
        shape = _PROBES * max(squares.size / own.size / 2, 1) / 2
        chances = min(_FALSE_ALARMS, _FALSELY_WEAK / own.size), 1 - _FALSE_ALARMS
        low, high = scipy.special.gammaincinv(shape, chances) / shape
        pooled = np.repeat(pooled, 2)
        differs = (own < low * pooled) | (own > high * pooled)
        # If one half is unlike the pool, the pool's mean says nothing about the other.
        np.copyto(pooled, own, where=np.repeat(differs[::2] | differs[1::2], 2))
    return pooled
