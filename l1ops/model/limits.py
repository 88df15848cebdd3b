"""The limits of a run, where they must act inside an iteration."""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass

from l1ops.operators.space import Space

# The share of max_time in which an iteration that is under way, and the last repair, may still finish.
_GRACE = 0.05
_UNTIMED = nullcontext()


class OutOfTime(Exception):
    """Raised in place of a product. The driver catches it and ends the run at its last iterate."""


@dataclass
class Limits:
    """Shared by the maps of one problem, which ask it before each product."""

    started: float = 0.0
    max_time: float = math.inf
    #: How many more products the repair of dual points may spend.
    spare_products: float = math.inf
    #: The nanoseconds that the run has taken, by a model of its work and not by the clock.
    spent: float = 0.0
    _enforced: bool = False

    def is_late(self) -> bool:
        """By this process's clock, so it may only cut short work that does not communicate."""
        return time.perf_counter() - self.started >= self.max_time

    def seconds_left(self) -> float:
        return self.started + self.max_time - time.perf_counter()

    def is_over(self, space: Space) -> bool:
        """By the clock of any process."""
        return self.max_time < math.inf and bool(space.agree(self.is_late()))

    def require_time(self, space: Space) -> None:
        if self._enforced and space.agree(time.perf_counter() - self.started > (1 + _GRACE) * self.max_time):
            raise OutOfTime

    def enforced(self, enforced: bool = True) -> AbstractContextManager[None]:
        """Products raise `OutOfTime` only inside such a block: never in a hook, or in the check."""
        return _UNTIMED if self.max_time == math.inf else self._switched(enforced)

    @contextmanager
    def _switched(self, enforced: bool) -> Iterator[None]:
        before, self._enforced = self._enforced, enforced
        try:
            yield
        finally:
            self._enforced = before
