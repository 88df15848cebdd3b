"""One point of the ℓ1 path, by long simplex steps past many nodes at once. Only the last is optimal."""

import math
from collections.abc import Iterator

import numpy as np

from l1ops.engines.l1l1.follow import follow_from
from l1ops.engines.l1l1.vertex import Vertex
from l1ops.engines.nodes import Node, Stops

_REDUCTION = 0.7
_FEW_PIVOTS = 8


def descend_to(vertex: Vertex, lam: float) -> Iterator[Node]:
    yield vertex.node(lam)
    for _ in vertex.optimise(lam):
        yield vertex.node(lam)
    vertex.refactor()
    node = vertex.node(lam)
    node.dual_candidates = [vertex.dual(lam)]
    yield node


def search_for(vertex: Vertex, stops: Stops) -> Iterator[Node]:
    """Bisect on lam until tau or sigma is a few pivots away, and follow the path from there."""
    system, weights = vertex.system, vertex.weights
    yield (top := _top(vertex, stops))
    high, low = (highest := float(top.lam or 0)), 0.0
    while high > 1e-6 * highest and low < 0.9999 * high:
        lam, before = (
            math.sqrt(high * low) or _REDUCTION * high * min(1.0, 30 * high / highest),
            vertex.pivots,
        )
        for _ in vertex.optimise(lam):
            yield vertex.node(lam)
        high, low = (high, lam) if _is_past(vertex, stops) else (lam, low)
        if low and vertex.pivots - before <= _FEW_PIVOTS:
            break
    while high < highest:
        for _ in vertex.optimise(high):
            yield vertex.node(high)
        if not _is_past(vertex, stops):
            yield from follow_from(vertex, high, stops)
            return
        high *= 1.01  # x jumps at this very lam, and came to rest on the far side
    yield from follow_from(Vertex(system, weights, vertex.positive), None, stops)


def _top(vertex: Vertex, stops: Stops) -> Node:
    """A node at which no penalised column is active. The path's own first one would also resolve its ties."""
    system, weights = vertex.system, vertex.weights
    if not weights.all():
        return next(follow_from(Vertex(system, weights, vertex.positive), None, stops))
    correlation = system.adjoint(np.sign(system.y))
    return vertex.node(
        float(np.max((correlation if vertex.positive else np.abs(correlation)) / weights, initial=0))
    )


def _is_past(vertex: Vertex, stops: Stops) -> bool:
    node = vertex.node(0.0)
    if stops.tau is None:
        return bool(np.abs(node.residual).sum() <= stops.sigma)
    return bool(vertex.weights[node.indices] @ np.abs(node.values) >= stops.tau)
