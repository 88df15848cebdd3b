"""The constraints Cx = d on a path."""

import numpy as np

from l1ops.engines.homotopy.bases import Basis
from l1ops.engines.systems import MatrixSystem, System
from l1ops.kernels.jit import Array


def balanced(matrix: Array, values: Array, system: System) -> MatrixSystem:
    """The constraints, with each row scaled to weigh about as much as A does."""
    if system.exact:
        return MatrixSystem(matrix, values)
    peaks = np.abs(matrix).max(axis=1, initial=0)
    typical = float(np.median(system.scales)) or float(system.scales.max(initial=0)) or 1.0
    factors = typical / np.where(peaks > 0, peaks, 1)
    return MatrixSystem(matrix * factors[:, None], values * factors)


def constrained_direction(
    basis: Basis, matrix: Array, values: Array, targets: Array | None
) -> tuple[Array, Array]:
    """d with C·d = values, and the rate of the multipliers ν that it takes: A_SᵀA_S·d = targets + C_Sᵀν."""
    system = basis.system
    targets = basis.targets[: basis.size] if targets is None else targets
    rows = _independent_rows(matrix[:, basis.members], system)
    rates, active = system.zeros(len(matrix)), matrix[np.ix_(rows, basis.members)]
    direction = basis.direction(targets)
    if rows.size:
        schur = active @ np.array([basis.direction(row) for row in active]).T
        for _ in range(1 if system.exact else 2):  # the second pass refines
            rates[rows] -= _solve(schur, active @ direction - values[rows])
            direction = basis.direction(targets + rates[rows] @ active)
    return direction, rates


def _independent_rows(matrix: Array, system: System) -> Array:
    """By elimination with complete pivoting. The other rows follow from these, and keep their multipliers."""
    rest, rows = matrix, []
    negligible = system.tolerance(1e-11) * np.abs(matrix).max(initial=0)
    while rest.size:
        row, column = np.unravel_index(np.abs(rest).argmax(), rest.shape)
        if abs(rest[row, column]) <= negligible:
            break
        rows.append(row)
        rest = rest - np.outer(rest[:, column] / rest[row, column], rest[row])
    return np.array(rows, np.intp)


def _solve(matrix: Array, values: Array) -> Array:
    if matrix.dtype != object:
        return np.linalg.lstsq(matrix, values, rcond=1e-15)[0]
    table = np.column_stack([matrix, values])
    for k in range(len(table)):  # the matrix is positive definite, so no pivot is zero
        pivot_row = table[k] / table[k, k]
        table = table - np.outer(table[:, k], pivot_row)
        table[k] = pivot_row
    return table[:, -1]
