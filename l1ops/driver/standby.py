"""When a dear but sure method takes over from cheap ones that may never finish."""

import math

from l1ops.driver.stages import Stage
from l1ops.model.problem import Problem

# The rest of a run is forecast at between these multiples of what it has spent.
_LEAST_AHEAD, _MOST_AHEAD = 1.0, 3.0


class Standby:
    """It is due once it costs less than going on would. Time is by a model, so that results are repeatable."""

    def __init__(self, stage: Stage, problem: Problem) -> None:
        assert stage.costs is not None
        self.stage, self._costs = stage, stage.costs(problem)
        self._cost: float | None = 0.0

    def is_due(self, spent: float, gap: float, tol: float, seconds_left: float) -> bool:
        """The forecast takes the gap to go on falling by the same factor in the same time."""
        ahead = math.log(tol) / math.log(gap) - 1 if 0 < gap < 1 else math.inf
        forecast = spent * min(max(ahead, _LEAST_AHEAD), _MOST_AHEAD)
        forecast = min(forecast, 1e9 * seconds_left)
        while self._cost is not None and self._cost < forecast:
            self._cost = next(self._costs, None)
        return self._cost is None
