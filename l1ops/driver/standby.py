"""When a dear but sure method takes over from cheap ones that may never finish."""

import math

from l1ops.driver.stages import Stage
from l1ops.model.problem import Problem

# The rest of a run is forecast at between these multiples of what it has spent.
_LEAST_AHEAD, _MOST_AHEAD = 1.0, 3.0


class Standby:
    """It is due once it costs less than going on would. Time is modelled, so that results repeat."""

    def __init__(self, stage: Stage, problem: Problem) -> None:
        assert stage.costs is not None
        self.stage, self._costs = stage, stage.costs(problem)
        self._maps = [problem.map, *(term.map for term in problem.mapped_terms)]
        self._cost: float | None = 0.0

    def is_due(self, spent: float, gap: float, tol: float, seconds_left: float) -> bool:
        """The forecast takes the gap to go on falling by the same factor in the same time."""
        ahead = math.log(tol) / math.log(gap) - 1 if 0 < gap < 1 else math.inf
        forecast = spent * min(max(ahead, _LEAST_AHEAD), _MOST_AHEAD)
        forecast = min(forecast, 1e9 * seconds_left)
        while self._cost is not None and self._cost < forecast:
            self._cost = self._next_cost()
        return self._cost is None

    def _next_cost(self) -> float | None:
        """Its products are not the run's work: among runs that share a map, the first to ask makes them."""
        limits = self._maps[0].limits
        spent, works = limits.spent, [each.work for each in self._maps]
        cost, limits.spent = next(self._costs, None), spent
        for each, work in zip(self._maps, works, strict=True):
            each.work = work
        return cost
