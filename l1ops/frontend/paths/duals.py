"""The dual points of a path's nodes, between which the dual point moves on a line."""

import bisect
import operator
from typing import Any

import numpy as np

from l1ops.engines.nodes import Node
from l1ops.kernels.jit import Array


class Duals:
    """The ℓ1 loss's u, or the multipliers of Cx = d. Each is kept as its difference from the first."""

    def __init__(self) -> None:
        self._first: Array | None = None
        self._lams: list[Any] = []
        self._changes: list[tuple[Array, Array]] = []

    def add(self, node: Node) -> None:
        if (dual := node.multipliers) is not None:
            self._first = dual if self._first is None else self._first
            changed = np.flatnonzero(dual != self._first)
            self._lams.append(node.lam)
            self._changes.append((changed, dual[changed]))

    def at(self, lam: Any) -> Array | None:
        if self._first is None:
            return None
        k = min(first_at_or_below(self._lams, lam), len(self._lams) - 1)
        if k == 0 or lam <= self._lams[k]:
            return self._node(k)
        share = (lam - self._lams[k]) / (self._lams[k - 1] - self._lams[k])
        return self._node(k) + share * (self._node(k - 1) - self._node(k))

    def _node(self, k: int) -> Array:
        dual = np.array(self._first)
        dual[self._changes[k][0]] = self._changes[k][1]
        return dual


def first_at_or_below(descending: Any, value: Any) -> int:
    return bisect.bisect_left(descending, -value, key=operator.neg)
