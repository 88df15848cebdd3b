"""Follow the ℓ2 path from node to node, to the first of its stops."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from l1ops.engines.homotopy.walker import Walker
from l1ops.engines.nodes import Node, Stops
from l1ops.engines.systems import MatrixSystem, System
from l1ops.kernels import events
from l1ops.kernels.jit import Array

_NODES_BETWEEN_REFINEMENTS = 256


def follow(
    system: System,
    weights: Array,
    positive: bool,
    stops: Stops,
    *,
    equality: MatrixSystem | None = None,
    tracks_residual: bool = False,
    inspect: Callable[[Walker], None] = lambda walker: None,
) -> Iterator[Node]:
    """The nodes at which x turns, and the last point. `inspect` sees the walker on each stretch."""
    walker = Walker(system, weights, positive, equality, tracks_residual)
    _start(walker, stops, inspect)
    tally = _Tally(walker, stops)
    marks, mark_moving = (walker.x != 0).astype(np.intp), system.runnable(events.mark_moving)
    moving = int(marks.sum())
    previous, count = None, 0
    fits_at_once = tally.fits()
    while walker.lam > stops.lam and not fits_at_once:
        level, leaving = walker.settle()
        before = moving
        moving, new, nonzeros = mark_moving(
            walker.basis.members, walker.x, walker.direction, marks, count + 2
        )
        turns = new > 0 or moving != before
        if turns and stops.max_nonzero is not None and max(nonzeros + 1, moving) > stops.max_nonzero:
            break
        stop = tally.stop_above(level)
        if stop is not None and stop >= walker.lam * (1 - system.tolerance(1e-13)):
            break
        inspect(walker)
        if turns and (previous is None or previous - walker.lam > system.tolerance(1e-13) * previous):
            previous = walker.lam
            yield _node(walker, system)
        tally.descend_to(level if stop is None else stop)
        walker.descend_to(level if stop is None else stop, leaving if stop is None or stop == level else -1)
        if stop is not None:
            break
        if (count := count + 1) % _NODES_BETWEEN_REFINEMENTS == 0:
            walker.refine()
            walker.aim()
    yield _last_node(walker, system, previous)


def _start(walker: Walker, stops: Stops, inspect: Callable[[Walker], None]) -> None:
    """Put the walker at the highest node. Above it x stands still, at the best fit of least penalty."""
    system, weights, equality = walker.system, walker.weights, walker.equality
    if equality is None:
        signs = np.full(weights.size, int(walker.positive))
        walker.fit(system.zeros(weights.size), weights == 0, signs)
    else:
        start, prices = _least_penalty(equality, weights, walker.positive)
        slope = equality.adjoint(prices)
        slack = system.tolerance(1e-10) * (
            weights + np.abs(prices).max() * np.abs(equality.matrix).sum(axis=0)
        )
        tied = (slope if walker.positive else np.abs(slope)) >= weights - slack
        signs = np.where(walker.positive | (weights > 0), np.where(walker.positive | (slope > 0), 1, -1), 0)
        walker.fit(start, tied | (start != 0), signs)
        walker.slope, walker.multiplier_rates = slope, -prices
    highest = walker.next_entry(bounded=False)[1]
    walker.descend_to(max(highest, stops.lam))
    inspect(walker)
    if walker.lam > stops.lam:
        walker.aim()


def _least_penalty(equality: MatrixSystem, weights: Array, positive: bool) -> tuple[Array, Array]:
    """Basis pursuit on Cx = d, by the path of (C, d): a solution, and the dual point that proves it."""
    prices = [equality.zeros(equality.shape[0])]

    def note(walker: Walker) -> None:
        if walker.rate:
            prices[0] = walker.basis.image(walker.direction)

    *_, end = follow(equality, weights, positive, Stops(), inspect=note)
    size = np.abs(equality.y) + np.abs(equality.matrix) @ np.abs(end.x)
    if np.abs(end.residual).max(initial=0) > equality.tolerance(1e-9) * size.max(initial=0):
        raise ValueError(
            "equality has no solution" + (" with x ≥ 0" if positive else ": its rows contradict each other")
        )
    return end.x, prices[0]


class _Tally:
    """Keeps the penalty and the squared misfit along the path, to find where tau or sigma is met."""

    def __init__(self, walker: Walker, stops: Stops) -> None:
        self.walker, self.stops = walker, stops
        if stops.tau is not None and self._size() > stops.tau * (1 + walker.system.tolerance(1e-12)):
            raise ValueError(f"tau must be at least {self._size()}, the least penalty that equality allows")
        if stops.sigma is not None:
            residual = walker.system.y - walker.system.forward(walker.x)
            self.squares = residual @ residual

    def fits(self) -> bool:
        return self.stops.sigma is not None and self.squares <= self.stops.sigma**2

    def stop_above(self, level: Any) -> Any:
        """The lam of the first stop between here and `level`, or None."""
        walker, stops = self.walker, self.stops
        found = [stops.lam]
        if stops.tau is not None and walker.rate > 0:
            found.append(walker.lam - max(stops.tau - self._size(), 0) / walker.rate)
        if stops.sigma and walker.rate > 0:
            found.append(self._lam_at_sigma(level))
        stop = max(found)
        return max(stop, level) if stop >= level * (1 - walker.system.tolerance(1e-14)) else None

    def descend_to(self, lam: Any) -> None:
        if self.stops.sigma is not None:
            self.squares -= self.walker.rate * (self.walker.lam**2 - lam**2)

    def _size(self) -> Any:
        members = self.walker.basis.members
        return self.walker.weights[members] @ np.abs(self.walker.x[members])

    def _lam_at_sigma(self, level: Any) -> Any:
        """Along a stretch, ‖r‖² is that of the fit at its end plus rate·lam²."""
        walker, system, goal = self.walker, self.walker.system, self.stops.sigma**2
        floor = self.squares - walker.rate * walker.lam**2
        if floor + walker.rate * level**2 > goal + system.tolerance(1e-9) * system.data_norm**2:
            return 0
        if not system.exact:  # the running sum has cancelled too much to settle it
            residual = system.y - system.forward(walker.x) if walker.residual is None else walker.residual
            end = residual - walker.lam * walker.basis.image(walker.direction)
            floor = end @ end
        return min(system.root((goal - floor) / walker.rate), walker.lam) if goal > floor else 0


def _node(walker: Walker, system: System) -> Node:
    members, remainder, residual = walker.basis.members, walker.remainder, walker.residual
    if walker.equality:
        remainder = remainder - walker.equality.adjoint(walker.multipliers)
    residual = None if residual is None else residual[: system.shape[0]]
    node = Node(system, walker.lam, members, walker.x[members], residual, remainder)
    node.multipliers = walker.multipliers if walker.equality else None
    return node


def _last_node(walker: Walker, system: System, previous: Any) -> Node:
    image = walker.basis.image(walker.direction) if walker.rate and previous else None
    residual = walker.refine()
    node = _node(walker, system)
    node.witnesses = [residual[: system.shape[0]]]
    # Where the fit is as close as it gets, the residual says little: the way it came in says the rest.
    if image is not None and not system.exact and walker.lam < 1e-5 * previous:
        image = image[: system.shape[0]]
        node.witnesses += [
            previous * image,
            *(node.witnesses[0] + s * previous * image for s in (1e-3, 1e-7)),
        ]
    return node
