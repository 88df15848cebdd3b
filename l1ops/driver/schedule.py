"""Which stage runs next, and when a dear but sure one takes over from cheap ones that may never finish."""

import math
from collections import deque
from collections.abc import Sequence

from l1ops.driver.stages import Stage
from l1ops.model.problem import Problem

# The rest of a run is forecast at between these multiples of what it has spent.
_LEAST_AHEAD, _MOST_AHEAD = 1.0, 3.0
# With fewer iterations left, the standby would only be cut short.
_FEWEST_ITERATIONS = 30
# Measured nanoseconds: of a node of a path, and of each entry that its pivots read.
_NODE_COST, _EFFORT_COST = 100_000, 2


class Schedule:
    """The stages in their order, but for one with `costs`: the standby, which is due once it is the cheaper.

    Time is modelled and not measured, so that the same call gives the same result.
    """

    def __init__(self, stages: Sequence[Stage], problem: Problem, tol: float) -> None:
        self._queue = deque(stage for stage in stages if stage.costs is None)
        self._standby = next((stage for stage in stages if stage.costs), None)
        self._costs = self._standby.costs(problem) if self._standby and self._standby.costs else iter(())
        self._maps, self._tol = [problem.map, *(term.map for term in problem.mapped_terms)], tol
        # The latest bound on the standby's cost; None once the last has been passed.
        self._cost: float | None = 0.0

    def take(self, gap: float, iterations_left: float) -> Stage | None:
        following = self._queue[0] if self._queue else None
        if self._standby and (self._cost is None or self._is_due(following, 0, 0, gap, iterations_left)):
            stage, self._standby = self._standby, None
            return stage
        return self._queue.popleft() if self._queue else None

    def interrupts(self, stage: Stage, count: int, effort: int, gap: float, iterations_left: float) -> bool:
        """Whether `stage` gives way after `count` iterations. It then goes on if the standby fails."""
        if is_due := self._standby is not None and self._is_due(stage, count, effort, gap, iterations_left):
            self._queue.appendleft(stage)
        return is_due

    def abandon(self, but_standby: bool) -> None:
        self._queue.clear()
        self._standby = self._standby if but_standby else None

    def _is_due(
        self, stage: Stage | None, count: int, effort: int, gap: float, iterations_left: float
    ) -> bool:
        """The forecast takes the gap to go on falling by the same factor in the same time."""
        if iterations_left < _FEWEST_ITERATIONS or (stage and not stage.time_weight):
            return False
        ahead = math.log(self._tol) / math.log(gap) - 1 if 0 < gap < 1 else math.inf
        spent = stage.time_weight * self._spent(stage, count, effort) if stage else math.inf
        forecast = spent * min(max(ahead, _LEAST_AHEAD), _MOST_AHEAD)
        forecast = min(forecast, 1e9 * self._maps[0].limits.seconds_left())
        while self._cost is not None and self._cost < forecast:
            self._cost = self._next_cost()
        return self._cost is None

    def _spent(self, stage: Stage, count: int, effort: int) -> float:
        A, to_come = self._maps[0], max(stage.least_iterations - count, 0)
        of_path = _EFFORT_COST * effort + _NODE_COST * count * stage.finite
        return A.limits.spent + of_path + to_come * 2 * len(self._maps) * A.product_cost

    def _next_cost(self) -> float | None:
        """Its products are not the run's work: among runs that share a map, the first to ask makes them."""
        limits = self._maps[0].limits
        spent, works = limits.spent, [each.work for each in self._maps]
        cost, limits.spent = next(self._costs, None), spent
        for each, work in zip(self._maps, works, strict=True):
            each.work = work
        return cost
