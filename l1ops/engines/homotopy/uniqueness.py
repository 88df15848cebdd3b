"""Whether a minimiser is the only one.

Another would differ from it by a null vector on the tied columns that keeps the signs of those at zero.
"""

import numpy as np

from l1ops.engines.homotopy.follow import follow
from l1ops.engines.homotopy.state import HomotopyState
from l1ops.engines.nodes import Stops
from l1ops.engines.systems import MatrixSystem
from l1ops.kernels import events
from l1ops.kernels.jit import Array


def has_nonnegative_null_vector(matrix: Array) -> bool:
    """Whether Mv = 0 for some v ≥ 0 that sums to 1, by nonnegative least squares. Entries are of order 1."""
    unit = MatrixSystem(matrix, matrix[:, 0]).number(1)
    matrix = np.vstack([matrix, np.full(matrix.shape[1], unit)])
    system = MatrixSystem(matrix, np.append(matrix[:-1, 0] * 0, unit))
    *_, end = follow(system, system.zeros(matrix.shape[1]), True, Stops())
    return bool(np.abs(end.residual).max() <= system.tolerance(1e-8))


def is_unique_on_stretch(state: HomotopyState) -> bool:
    system, basis, weights, slope = state.system, state.basis, state.weights, state.slope
    share = 1 - system.tolerance(1e-9)
    outsiders = system.runnable(events.stays_on_bound)(
        basis.members, state.remainder, slope, state.lam, weights, share, system.scales, state.noise
    ).nonzero()[0]
    if outsiders.size:
        level = np.abs(slope[outsiders]) * (state.lam or 1) <= state.noise * system.scales[outsiders]
        outsiders = outsiders[
            np.where(weights[outsiders] > 0, (slope[outsiders] > 0) | (not state.positive), level)
        ]
    if not outsiders.size:
        return True
    if not state.positive and not weights[outsiders].all():
        return False  # an unpenalised column stays out only if it depends on the members
    members = basis.members
    resting = np.flatnonzero((state.x[members] == 0) & (state.direction == 0) & (state.signs[members] != 0))
    moves = []
    for j in outsiders:
        # A unit of column j, less the members' best imitation of it: what is left, and what they give up.
        column = system.columns(np.array([j]))[:, 0] * (1 if state.positive or slope[j] > 0 else -1)
        column = column / (system.scales[j] or 1)
        shares = basis.direction(system.adjoint(column)[members])
        given_up = (shares * state.signs[members] * system.scales[members])[resting]
        left = column - basis.image(shares)
        if np.abs(left).max(initial=0) <= system.tolerance(1e-8) and np.all(
            given_up <= system.tolerance(1e-8)
        ):
            return False
        moves.append(np.concatenate([left, given_up]))
    slacks = system.zeros((len(moves[0]), resting.size))
    slacks[system.shape[0] + np.arange(resting.size), np.arange(resting.size)] += 1
    return not has_nonnegative_null_vector(np.column_stack([*moves, slacks]))
