"""Simplex pivots for min ‖y − Ax‖₁ + lam·Σ wᵢ|xᵢ|: compiled on floats, `interpreted` on Fractions.

A vertex has p members (the first p rows of `columns`) and p rows at which the residual is held at zero;
`inverse[k, q]` inverts that block. Each basic quantity has a sign, even when it is zero, and a positive
*shadow*: its size under an infinitesimal generic change of y. Shadows break ties, so no sequence of pivots cycles.
"""

from typing import Any, NamedTuple

import numpy as np

from l1ops.kernels.jit import Array, kernel


class Tableau(NamedTuple):
    # One entry for each stored column: the members, then the candidates.
    columns: Array
    ids: Array
    weights: Array
    scales: Array
    x: Array
    x_signs: Array
    x_shadows: Array
    x_moves: Array
    # The active block.
    held_rows: Array
    inverse: Array
    # One entry for each row. The sign of a held row is 0.
    residual: Array
    signs: Array
    shadows: Array
    moves: Array
    seeds: Array


@kernel
def dual_point(t: Tableau, p: int, lam: Any, with_signs: bool, u: Array) -> None:
    """The u with A_Sᵀu = lam·w·sign(x) that is the residual's sign, or else zero, off the held rows."""
    zero, left = lam * 0, np.empty_like(t.x)
    for i in range(u.size):
        u[i] = t.signs[i] if with_signs else zero
    for k in range(p):
        total = zero
        if with_signs:
            for i in range(u.size):
                total += t.columns[k, i] * u[i]
        left[k] = lam * t.weights[k] * t.x_signs[k] - total
    change = np.empty_like(t.x)
    for _ in range(2):  # the second pass refines
        for q in range(p):
            change[q] = zero
        for k in range(p):
            for q in range(p):
                change[q] += t.inverse[k, q] * left[k]
        for q in range(p):
            u[t.held_rows[q]] += change[q]
        for k in range(p):
            for q in range(p):
                left[k] -= t.columns[k, t.held_rows[q]] * change[q]


@kernel
def trace_edge(t: Tableau, p: int, slot: int, held: int, sign: Any, close: Any) -> None:
    """Fill in the moves of x and of the residual as column `slot`, or else the residual at `held`, leaves 0."""
    zero, left = sign * 0, np.empty_like(t.x)
    for k in range(p):
        t.x_moves[k] = zero
    for _ in range(2):
        for q in range(p):
            row = t.held_rows[q]
            left[q] = -sign * t.columns[slot, row] if slot >= 0 else (-sign if q == held else zero)
            for k in range(p):
                left[q] -= t.columns[k, row] * t.x_moves[k]
        for k in range(p):
            for q in range(p):
                t.x_moves[k] += t.inverse[k, q] * left[q]
    total, terms = t.scales[slot] if slot >= 0 else zero, np.empty_like(t.moves)
    for k in range(p):
        total += abs(t.x_moves[k]) * t.scales[k]
    for i in range(t.moves.size):
        t.moves[i] = -sign * t.columns[slot, i] if slot >= 0 else zero
        terms[i] = abs(t.moves[i])
    for k in range(p):
        move = t.x_moves[k]
        if abs(move) * t.scales[k] <= close * total / 64:
            t.x_moves[k] = zero
        else:
            for i in range(t.moves.size):
                t.moves[i] -= move * t.columns[k, i]
                terms[i] += abs(move * t.columns[k, i])
    for i in range(t.moves.size):
        if t.signs[i] == 0 or abs(t.moves[i]) <= close * terms[i]:
            t.moves[i] = zero


@kernel
def _sift(heap: Array, size: int, place: int, times: Array, ties: Array) -> None:
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size:
            a, b = heap[child + 1], heap[child]
            child += times[a] < times[b] or (times[a] == times[b] and ties[a] < ties[b])
        a, b = heap[child], heap[place]
        if not (times[a] < times[b] or (times[a] == times[b] and ties[a] < ties[b])):
            return
        heap[child], heap[place], place = b, a, child


@kernel
def search_edge(t: Tableau, p: int, lam: Any, fall: Any, positive: bool, close: Any) -> tuple[int, Any]:
    """Move along the edge while the objective, which falls at the rate `fall`, still does.

    Returns what stops it (a row i, or member k as m + k; -1 if nothing does) and how far it went.
    Quantities that it passes change sign. With `fall` zero this is the plain ratio test.
    """
    m, zero, size = t.moves.size, lam * 0, 0
    heap, times, ties = np.empty(m + p, np.intp), np.empty(m + p, t.x.dtype), np.empty(m + p, t.x.dtype)
    for i in range(m + p):
        k = i - m
        speed = -t.signs[i] * t.moves[i] if k < 0 else -t.x_signs[k] * t.x_moves[k]
        if speed > 0:
            times[i] = abs(t.residual[i] if k < 0 else t.x[k]) / speed
            ties[i] = (t.shadows[i] if k < 0 else t.x_shadows[k]) / speed
            heap[size] = i
            size += 1
    for place in range(size // 2 - 1, -1, -1):
        _sift(heap, size, place, times, ties)
    stop = -1
    while size > 0 and stop < 0:
        i, size = heap[0], size - 1
        k = i - m
        fall -= 2 * abs(t.moves[i]) if k < 0 else 2 * lam * t.weights[k] * abs(t.x_moves[k])
        if fall <= 0 or size == 0 or (k >= 0 and positive):
            stop = i
        elif k < 0:
            t.signs[i], t.shadows[i] = -t.signs[i], -t.shadows[i]
        else:
            t.x_signs[k], t.x_shadows[k] = -t.x_signs[k], -t.x_shadows[k]
        heap[0] = heap[size]
        _sift(heap, size, np.intp(0), times, ties)
    if stop < 0:
        return stop, zero
    _move(t.residual, t.signs, t.shadows, t.moves, t.seeds[:m], times[stop], ties[stop], close)
    _move(t.x[:p], t.x_signs, t.x_shadows, t.x_moves, t.seeds[m:], times[stop], ties[stop], close)
    t.seeds[-1] = ties[stop] if times[stop] == 0 and ties[stop] > 0 else t.seeds[-2]
    return stop, times[stop]


@kernel
def _move(
    values: Array,
    signs: Array,
    shadows: Array,
    moves: Array,
    seeds: Array,
    step: Any,
    shadow_step: Any,
    close: Any,
) -> None:
    for i in range(values.size):
        moved = values[i] + step * moves[i]
        lost = abs(moved) <= close / 64 * abs(values[i]) or signs[i] * moved < 0
        values[i] = step * 0 if lost else moved
        shadows[i] += shadow_step * signs[i] * moves[i]
        if step != 0 or not shadows[i] > 0:  # after a real step, any positive shadows will do
            shadows[i] = seeds[i]


@kernel
def _swap_slots(t: Tableau, a: int, b: int) -> None:
    for i in range(t.moves.size):
        t.columns[a, i], t.columns[b, i] = t.columns[b, i], t.columns[a, i]
    t.ids[a], t.ids[b] = t.ids[b], t.ids[a]
    for values in (t.weights, t.scales, t.x, t.x_signs, t.x_shadows):
        values[a], values[b] = values[b], values[a]


@kernel
def exchange(
    t: Tableau, p: int, slot: int, held: int, sign: Any, stop: int, step: Any, positive: bool
) -> int:
    """Put what left zero in the place of what reached it, with a rank-one update. Returns the new p."""
    m, zero = t.moves.size, step * 0
    down, across = np.empty_like(t.x), np.empty_like(t.x)
    for k in range(p):
        down[k], across[k] = -sign * t.x_moves[k], zero  # B⁻¹ times the entering column, or unit vector
    for k in range(p):
        factor = t.columns[k, stop] if stop < m else (zero + 1 if k == stop - m else zero)
        for q in range(p):
            across[q] += factor * t.inverse[k, q]  # the stopping row, or unit vector, times B⁻¹
    pivot = down[stop - m] if stop >= m else (sign * t.moves[stop])
    for k in range(p):
        factor = down[k] / pivot
        for q in range(p):
            t.inverse[k, q] -= factor * across[q]
    if slot >= 0:
        t.x[slot], t.x_shadows[slot] = sign * step, t.seeds[-1]
        t.x_signs[slot] = sign if positive or t.weights[slot] > 0 else zero
    else:
        row = t.held_rows[held]
        t.residual[row], t.signs[row], t.shadows[row] = sign * step, sign, t.seeds[-1]
    if stop < m:
        place = p if slot >= 0 else held
        t.residual[stop], t.signs[stop], t.held_rows[place] = zero, zero, stop
        for k in range(p):
            t.inverse[k, place] = down[k] / pivot
        if slot < 0:
            return p
        t.inverse[p, p] = -1 / pivot
    member = p if stop < m else stop - m
    if slot >= 0:
        for q in range(p):
            t.inverse[member, q] = across[q] / pivot
        _swap_slots(t, member, slot)
        return p + 1 if stop < m else p
    for q in range(p):
        t.inverse[member, q] = t.inverse[p - 1, q]
    for k in range(p):
        t.inverse[k, held] = t.inverse[k, p - 1]
    t.held_rows[held] = t.held_rows[p - 1]
    _swap_slots(t, member, p - 1)
    return p - 1


@kernel
def best_edge(
    t: Tableau, p: int, count: int, lam: Any, u: Array, positive: bool, close: Any
) -> tuple[int, int, Any, Any]:
    """The steepest way down among `count` stored columns and the held rows: slot, held, sign and fall."""
    zero, u_size = lam * 0, lam * 0
    slot, held, sign, fall, steepest = -1, -1, zero, zero, zero
    for i in range(u.size):
        u_size = max(u_size, abs(u[i]))
    for j in range(p, count):
        pull, terms = zero, zero
        for i in range(u.size):
            pull += t.columns[j, i] * u[i]
            terms += abs(t.columns[j, i])
        excess = (pull if positive else abs(pull)) - lam * t.weights[j]
        if excess > close / 64 * terms * u_size and (excess / t.scales[j]) ** 2 > steepest:
            slot, sign, fall, steepest = (
                j,
                zero + (1 if pull > 0 else -1),
                excess,
                (excess / t.scales[j]) ** 2,
            )
    for q in range(p):
        excess = abs(u[t.held_rows[q]]) - 1
        if excess > close * u_size:
            length = zero
            for k in range(p):
                length += (t.inverse[k, q] * t.scales[k]) ** 2
            if excess**2 > steepest * length:
                sign = zero + (1 if u[t.held_rows[q]] > 0 else -1)
                slot, held, fall, steepest = -1, q, excess, excess**2 / length
    return slot, held, sign, fall
