"""The engines. Each is a generator of iterates, and knows nothing of limits, hooks or verdicts."""

from collections.abc import Callable, Generator, Iterator

from l1ops.kernels.jit import Array
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem

#: From a problem, a start and tol to iterates. The first is the start; the end means "no more to gain".
Engine = Callable[[Problem, Array | None, float], Iterator[Iterate]]

#: Iterates on the way, and then the answer as the generator's value.
Steps = Generator[Iterate, None, Iterate]


def answer_of(steps: Steps, gives_up: Callable[[], bool] = lambda: False) -> Iterate | None:
    """Take the steps unseen. None if it `gives_up`, which is asked before each."""
    try:
        while not gives_up():
            next(steps)
    except StopIteration as end:
        return end.value
    return None
