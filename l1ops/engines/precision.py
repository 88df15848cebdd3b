"""Iterate in single precision while the steps are far above its rounding. The check is in double anyway."""

import math

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.model.linear_map import with_kind
from l1ops.model.problem import Problem

# Shorter vectors stay in the cache, and a step is mostly calls.
_LEAST_SIZE = 2**12
# Within this range of ‖y‖ and ‖A‖, nothing that matters overflows or vanishes.
_RANGE = 1e8
# In units of the last place of x: a step that is soon lost in rounding, and one that may be so already.
_SHORTEST, _SHORT, _UNIT = 6, 30, 2.0**-23
# The steps, and their share of the run, that may pass without a gain: if they are short, and if they are not.
_PATIENCE = (10, 0.25), (200, 2.0)


class Precision:
    """`problem` is the given one, or for a while its twin in single precision."""

    def __init__(self, problem: Problem) -> None:
        self.problem = self._given = problem
        self._shortest, self._last_gain = math.inf, 0

    @property
    def is_narrowed(self) -> bool:
        return self.problem is not self._given

    def narrow(self, *gains: float) -> bool:
        """Go over to single precision if that is safe and pays. `gains` are factors such as ‖A‖."""
        problem = self._given
        maps = [problem.map, *(term.map for term in problem.mapped_terms)]
        if (
            problem.y.dtype.char in "dD"
            and sum(problem.map.shape) >= _LEAST_SIZE
            and all(each.gains_in_single for each in maps)
            and problem.loss._kinds[0] in ("l2", "Huber")
            and (problem.box is None or problem.positive)  # other bounds may not be single-precision numbers
            and all(1 / _RANGE < size < _RANGE for size in (problem.data_norm, *gains))
        ):
            self.problem = problem.replace(y=narrowed(problem.y))
        return self.is_narrowed

    def widens(self, step: float, size: float, done: int) -> bool:
        """Go back once a `step` is nearly rounding beside an x of this `size`, or steps no longer shrink."""
        if step < 0.8 * self._shortest:
            self._shortest, self._last_gain = step, done
        least, share = _PATIENCE[bool(step > _SHORT * _UNIT * size)]
        if step > _SHORTEST * _UNIT * size and done - self._last_gain < max(least, share * self._last_gain):
            return False
        self.problem = self._given
        return True

    def cast(self, vector: Array) -> Array:
        return vector.astype(with_kind(vector.dtype.kind == "c", self.problem.y.dtype), copy=False)


def narrowed(vector: Array) -> Array:
    return vector.astype(np.complex64 if vector.dtype.kind == "c" else np.float32)
