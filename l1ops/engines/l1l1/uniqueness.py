"""Whether a vertex is the only minimiser inside its interval of lam."""

from typing import Any

import numpy as np

from l1ops.engines.homotopy.uniqueness import has_nonnegative_null_vector
from l1ops.engines.l1l1.follow import DualLine
from l1ops.engines.l1l1.vertex import Vertex
from l1ops.kernels.jit import Array


def is_unique_on_interval(vertex: Vertex, line: DualLine) -> bool:
    """It is not if some mix of the cost-free edges keeps the signs of the basic quantities at zero."""
    system, one = vertex.system, vertex.system.number(1)
    signed: list[Array] = []
    unsigned: list[Array] = []
    for j, sign in _level_columns(vertex, line):
        vertex.offer(np.array([j]))
        losses = _losses(vertex, vertex.size, -1, sign) / (system.scales[j] or 1)
        (signed if vertex.positive or vertex.weights[j] else unsigned).append(losses)
    for q, row in enumerate(vertex.tableau.active_rows[: vertex.size]):
        level = abs(line.rate[row]) <= vertex.close * np.abs(line.rate).max()
        if level and abs(line.base[row]) >= 1 - system.tolerance(1e-9):
            signed.append(_losses(vertex, -1, q, one if line.base[row] > 0 else -one))
    if not signed and not unsigned:
        return True
    if any(np.all(losses <= 0) for losses in signed + unsigned + [-losses for losses in unsigned]):
        return False
    rows = len((signed + unsigned)[0])
    slacks = system.zeros((rows, rows)) + np.eye(rows, dtype=np.intp)
    matrix = np.column_stack([*unsigned, *signed, slacks])
    for _ in unsigned:  # an edge that may be taken either way can cancel one row for all the others
        row = np.abs(matrix[:, 0]).argmax()
        if abs(matrix[row, 0]) <= system.tolerance(1e-9):
            return False
        matrix = matrix[:, 1:] - np.outer(matrix[:, 0] / matrix[row, 0], matrix[row, 1:])
    return not has_nonnegative_null_vector(matrix)


def _level_columns(vertex: Vertex, line: DualLine) -> list[tuple[int, Any]]:
    """The outside columns whose correlation stays on its bound through the interval, and its sign."""
    system, weights, rate = vertex.system, vertex.weights, line.correlation_rate
    slack = system.tolerance(1e-9) * np.where(
        weights > 0, weights, system.scales * np.abs(line.rate).max(initial=0)
    )
    level = (np.abs(line.correlation) <= 64 * line.noise * system.scales) & (
        (rate if vertex.positive else np.abs(rate)) >= weights - slack
    )
    level[vertex.members] = False
    return [
        (int(j), system.number(1 if vertex.positive or rate[j] > 0 else -1)) for j in np.flatnonzero(level)
    ]


def _losses(vertex: Vertex, slot: int, held: int, sign: Any) -> Array:
    """How fast an edge takes each basic quantity that is at zero to the wrong side of it."""
    vertex.trace(slot, held, sign)
    t, p = vertex.tableau, vertex.size
    rows = (t.residual == 0) & (t.signs != 0)
    members = (t.x[:p] == 0) & (t.x_signs[:p] != 0)
    return -np.concatenate(
        [(t.signs * t.moves)[rows], (t.x_signs[:p] * t.x_moves[:p] * t.scales[:p])[members]]
    )
