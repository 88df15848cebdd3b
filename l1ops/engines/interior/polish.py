"""From a point inside the cones to one with exact zeros, exact bounds and exactly flat stretches."""

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from l1ops.engines.interior.mehrotra import Mehrotra
from l1ops.engines.interior.program import Program
from l1ops.kernels.jit import Array

_MOST_PASSES, _GONE = 8, 1e-2


def polished(state: Mehrotra) -> Array:
    """x after the whole predictor step, with the rows that it takes towards zero held there.

    The factor at hand already makes those rows stiff, so a few passes of the method of multipliers do it.
    """
    program, active, (value, spend) = state.program, np.zeros(state.z.size, bool), state.aims(0.0, False)
    for term in state.terms:
        value[term.rows] += term.margin()
        if (mask := term.vanishing()) is not None:
            active[term.rows] = mask
    active[: program.m] &= program.problem.form == "sigma" and not program.budget
    found, least = state.direction(value, spend, False), np.inf
    for _ in range(_MOST_PASSES):
        left = np.where(active, state.z + found.dz, 0.0)
        if not 0 < (size := np.abs(left).sum()) < least / 2:
            break
        value, least = value - left, size
        found = state.direction(value, spend, False)
    # A penalised row that the passes have all but cancelled is zero too, as happens for sigma = 0.
    rows = program.penalty_rows
    active[rows] |= np.abs(state.z + found.dz)[rows] < _GONE * np.abs(state.z[rows])
    return _snapped(program, state.x + found.dx, active)


def _snapped(program: Program, x: Array, active: Array) -> Array:
    """An active row with one entry fixes that of x, and one with two opposite entries ties two together."""
    chosen = program.m + np.flatnonzero(active[program.m :])
    dense, sparse = chosen[chosen < len(program.K.dense)], chosen[chosen >= len(program.K.dense)]
    rows = program.K.sparse[sparse - len(program.K.dense)]
    if dense.size:
        rows = scipy.sparse.vstack([scipy.sparse.csr_array(program.K.dense[dense]), rows], format="csr")
    rows.eliminate_zeros()
    counts, firsts, labels = np.diff(rows.indptr), rows.indptr[:-1], np.arange(x.size)
    pairs = firsts[counts == 2]
    if (pairs := pairs[rows.data[pairs] == -rows.data[pairs + 1]]).size:
        ties = scipy.sparse.coo_array(
            (np.ones(pairs.size), (rows.indices[pairs], rows.indices[pairs + 1])), (x.size, x.size)
        )
        labels = scipy.sparse.csgraph.connected_components(ties, directed=False)[1]
    levels = np.bincount(labels, x) / np.bincount(labels)
    levels[labels[rows.indices[firsts[counts == 1]]]] = program.b[chosen[counts == 1]]
    return levels[labels]
