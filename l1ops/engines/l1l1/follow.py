"""The path of min ‖y − Ax‖₁ + lam·Σ wᵢ|xᵢ|, as a parametric simplex method.

The KKT conditions ask for a u with uᵢ = sign(rᵢ) where r = y − Ax is not zero, |uᵢ| ≤ 1 on the active rows
where it is, Aᵀu = lam·w·sign(x) on the support, and |Aᵀu| ≤ lam·w off it. On an interval of lam, x stands
still and u moves on a line. The interval ends when one of the inequalities binds; a ratio test then finds the
next vertex.

J.-J. Fuchs, "Fast implementation of a ℓ1-ℓ1 regularized sparse representations algorithm", Proc. IEEE ICASSP
(2009), Lemma 1 and equations (5) to (7).
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from l1ops.engines.l1l1.vertex import Vertex
from l1ops.engines.nodes import Node, Stops
from l1ops.engines.systems import System
from l1ops.kernels import events
from l1ops.kernels.jit import Array


class PathLostError(ValueError):
    """Rounding keeps the pivots from ending."""


class DualLine(NamedTuple):
    """u = base + lam·rate, and Aᵀu likewise, which is good to `noise` times a column's norm."""

    base: Array
    rate: Array
    correlation: Array
    correlation_rate: Array
    noise: Any


class _Event(NamedTuple):
    lam: Any
    column: int
    held: int
    sign: Any


def follow(
    system: System,
    weights: Array,
    positive: bool,
    stops: Stops,
    inspect: Callable[[Vertex, DualLine], None] = lambda vertex, line: None,
) -> Iterator[Node]:
    """Each vertex at the lowest lam where it is optimal, with its dual point; then the last point."""
    return follow_from(Vertex(system, weights, positive), None, stops, inspect)


def follow_from(
    vertex: Vertex,
    lam: Any,
    stops: Stops,
    inspect: Callable[[Vertex, DualLine], None] = lambda vertex, line: None,
) -> Iterator[Node]:
    """The same from a vertex that is optimal at `lam`; None stands for the top of the path."""
    above, weights = None, vertex.weights
    for node, following in _jumps(vertex, lam, stops.lam, inspect):
        if (
            following is None
            or _share_to_stop(node, node, weights, stops) == 0
            or _is_full(node, following, stops)
        ):
            yield node
            return
        if (share := _share_to_stop(node, following, weights, stops)) is not None:
            # Both vertices and all between them are optimal at this one lam, and nodes may not share a lam.
            stopped = _between(node, following, share)
            node.lam = 2 * node.lam if above is None else (above.lam + node.lam) / 2
            node.multipliers = (
                node.multipliers if above is None else (above.multipliers + node.multipliers) / 2
            )
            yield from (node, stopped)
            return
        above = node
        yield node


def _jumps(
    vertex: Vertex, lam: Any, lowest: Any, inspect: Callable[[Vertex, DualLine], None]
) -> Iterator[tuple[Node, Node | None]]:
    """At each lam where x jumps, the vertices before and after; at the end, the last vertex and None."""
    system = vertex.system
    if lam is None:
        for _ in vertex.optimise(system.number(0), vertex.weights == 0):
            pass
    before, refused = None, np.zeros(vertex.weights.size, bool)
    patience = vertex.patience
    while patience := patience - 1:
        line = _dual_line(vertex)
        event = _next_event(vertex, line, lam, refused)
        if lam is None or lam - event.lam > system.tolerance(1e-12) * lam:
            if before is not None:
                yield before, vertex.node(lam)
            inspect(vertex, line)
            before, patience = None, vertex.patience
        if event.lam <= lowest and before is None:
            vertex.refactor()
            yield _node(vertex, line, lowest), None
            return
        lam, node = event.lam, _node(vertex, line, event.lam)
        if event.column >= 0:
            vertex.offer(np.array([event.column]))
        step = vertex.pivot(vertex.size if event.column >= 0 else -1, event.held, event.sign, lam)
        if step is None:  # only rounding can make an edge that nothing blocks look downhill
            if event.column < 0:
                yield node, None
                return
            refused[event.column] = True
        elif step:
            before, refused[:] = before or node, False
    raise PathLostError(
        f"rounding keeps the l1 path from going below lam={lam:.6g}, as A is too ill-conditioned there: "
        "stop at that lam, or use solve"
    )


def _share_to_stop(start: Node, end: Node, weights: Array, stops: Stops) -> Any:
    """How far between two vertices tau or sigma is met, if it is. Both norms are linear on the way."""
    shares = []
    if stops.tau is not None:
        first, last = (weights[node.indices] @ np.abs(node.values) for node in (start, end))
        shares += (
            [0] if first >= stops.tau else [(stops.tau - first) / (last - first)] if last > stops.tau else []
        )
    if stops.sigma is not None:
        first, last = (np.abs(node.residual).sum() for node in (start, end))
        shares += (
            [0]
            if first <= stops.sigma
            else [(first - stops.sigma) / (first - last)]
            if last < stops.sigma
            else []
        )
    return min(shares, default=None)


def _is_full(node: Node, following: Node, stops: Stops) -> bool:
    most = stops.max_nonzero
    return most is not None and (node.indices.size >= most or following.indices.size > most)


def _between(start: Node, end: Node, share: Any) -> Node:
    x = start.x + share * (end.x - start.x)
    indices, residual = np.flatnonzero(x), start.residual + share * (end.residual - start.residual)
    node = Node(start.system, start.lam, indices, x[indices], residual, None)
    node.multipliers, node.dual_candidates, node.within_jump = start.multipliers, start.dual_candidates, True
    return node


def _node(vertex: Vertex, line: DualLine, lam: Any) -> Node:
    node = vertex.node(lam)
    node.multipliers = line.base + lam * line.rate
    node.dual_candidates = [node.multipliers] + ([] if lam else [line.rate])
    return node


def _dual_line(vertex: Vertex) -> DualLine:
    system = vertex.system
    base, rate = vertex.dual(system.number(0)), vertex.dual(system.number(1), with_signs=False)
    noise = 0 if system.exact else vertex.close / 64 * float(np.linalg.norm(base))
    return DualLine(base, rate, system.adjoint(base), system.adjoint(rate), noise)


def _next_event(vertex: Vertex, line: DualLine, lam: Any, refused: Array) -> _Event:
    """The highest lam, up to the present one, at which the dual point leaves its bounds."""
    system, closed = vertex.system, refused.copy()
    zero = system.number(0)
    closed[vertex.members] = True
    remainder = line.correlation if lam is None else line.correlation + lam * line.correlation_rate
    noise = line.noise + (
        16 * system.eps * lam * np.linalg.norm(line.rate) if lam and not system.exact else 0
    )
    column, level, end = system.runnable(events.next_entry)(
        remainder,
        line.correlation_rate,
        lam or zero,
        vertex.weights,
        system.scales,
        closed,
        vertex.positive,
        noise,
        lam is not None,
    )
    event = _Event(level, column, -1, zero + (1 if end > 0 else -1))
    held = vertex.tableau.active_rows[: vertex.size]
    base, rate = line.base[held], line.rate[held]
    for q in np.flatnonzero(np.abs(base) > 1 + vertex.close * np.abs(base).max(initial=0)) if lam else ():
        sign = zero + (1 if base[q] > 0 else -1)
        excess, room = abs(base[q]) - 1, -sign * rate[q]
        level = lam if excess >= lam * room else excess / room
        if level > event.lam:
            event = _Event(level, -1, int(q), sign)
    return event
