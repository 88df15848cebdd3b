"""The engines. Each is a generator of iterates, and knows nothing of limits, hooks or verdicts."""

from collections.abc import Callable, Iterator

from l1ops.kernels.jit import Array
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem

#: From a problem, a start and tol to iterates. The first is the start; the end means "no more to gain".
Engine = Callable[[Problem, Array | None, float], Iterator[Iterate]]
