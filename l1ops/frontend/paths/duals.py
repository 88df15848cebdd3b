"""The dual points of a path's nodes, between which the dual point moves on a line."""

import bisect
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from l1ops.engines.nodes import Node
from l1ops.kernels.jit import Array


class Duals:
    """The ℓ1 loss's u, or the multipliers of Cx = d. Each is kept as its difference from the first."""

    def __init__(
        self,
        first: Array | None = None,
        lams: Sequence[Any] = (),
        changes: Sequence[tuple[Array, Array]] = (),
    ) -> None:
        self._first, self._lams, self._changes = first, list(lams), list(changes)

    def as_plain(self) -> dict[str, Any]:
        return {"first": self._first, "lams": self._lams, "changes": self._changes}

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
