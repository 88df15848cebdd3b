"""Solve on a few columns, let the worst violators join, and repeat (Kowalski et al., Algorithm 2)."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from l1ops.engines.iterative.proximal_gradient import StepSize, proximal_gradient
from l1ops.engines.iterative.steps import with_gradient
from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import dot
from l1ops.model.bounds import measure, rough_gap
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem

#: From the units that may move and the current iterate, to a better x and its residual; None to give up.
Improve = Callable[[Array, Iterate], tuple[Array, Array] | None]

_GAP_SHARE = 0.2
_CHECK_EVERY = 5


def rounds(
    problem: Problem, current: Iterate, additions: Callable[[int], int], improve: Improve
) -> Iterator[Iterate]:
    """One iterate a round, after `current`. `additions` says how many join a support of a given size."""
    while (units := _active_units(problem, current, additions)).size and (point := improve(units, current)):
        yield (current := with_gradient(problem, *point))


def _active_units(problem: Problem, current: Iterate, additions: Callable[[int], int]) -> Array:
    penalty, pull = problem.penalty, current.duals[0].pull
    kept = (penalty.magnitudes(current.x) if penalty.groups else current.x) != 0
    violation = penalty.pulls(pull)
    if penalty.weights.size:
        kept |= penalty.weights == 0
        violation = violation * penalty.inverse_weights
    lam = problem.parameter
    if problem.form == "tau":
        size = measure(problem, current).size
        lam = dot(pull, current.x) / size if size >= 0.999 * problem.parameter > 0 else 0.0
        lam = min(lam, 0.999 * float(violation.max()))
    violators = ((violation > lam) & ~kept).nonzero()[0]
    if (count := additions(int(np.count_nonzero(kept)))) < violators.size:
        violators = violators[violation[violators].argpartition(-count)[-count:]]
    kept[violators] = True
    return kept.nonzero()[0]


def by_proximal_gradient(
    problem: Problem, accelerated: bool, iterations: int | None, exact: bool, patience: int | None = None
) -> Improve:
    """Run ISTA or FISTA on the active columns: for a number of iterations, or until the gap has shrunk.

    It gives up after a round that needs more than `patience` iterations.
    """
    size, hopeless = StepSize(), False

    def improve(units: Array, current: Iterate) -> tuple[Array, Array] | None:
        nonlocal hopeless
        if hopeless:
            return None
        smaller, entries = problem.restricted(units)
        inner = proximal_gradient(smaller, current.x[entries], accelerated, size)
        goal = rough_gap(problem, current) * (1e-10 if exact else _GAP_SHARE)
        # Limits and callbacks act between rounds, so a round must not take long.
        entries_read = smaller.map.stored_entries() or 100 * sum(problem.map.shape)
        most = iterations or patience or int(min(max(2e9 / (entries_read * problem.map.tasks + 1), 30), 1000))
        for done, found in enumerate(islice(inner, most + 1)):
            if not iterations and done and done % _CHECK_EVERY == 0 and rough_gap(smaller, found) <= goal:
                break
        hopeless = done == patience
        x = np.zeros_like(current.x)
        x[entries] = found.x
        return x, found.residual

    return improve
