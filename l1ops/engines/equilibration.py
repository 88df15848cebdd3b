"""Give every column the same norm by a change of variables, which first-order methods cannot do without."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from l1ops.engines import Engine
from l1ops.kernels.jit import Array
from l1ops.model.functions import Box, SquaredNorm
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.model.submaps import stretched

_PROBES = 24
_WORTHWHILE_SPREAD, _WORTHWHILE_SHARE = 5, 0.02


def equilibrated(problem: Problem, x0: Array | None, tol: float, engine: Engine) -> Iterator[Iterate]:
    """Run `engine` on z = x/stretch, with the columns and the weights stretched to match."""
    if (balanced := _balanced(problem)) is None:
        yield from engine(problem, x0, tol)
        return
    problem, stretch = balanced
    for found in engine(problem, None if x0 is None else x0 / stretch, tol):
        duals = tuple(dual._replace(correlation=dual.correlation / stretch) for dual in found.duals)
        remainder = None if found.remainder is None else found.remainder / stretch
        # The measures hold as they are, since the weights are stretched too.
        yield found.replace(x=found.x * stretch, duals=duals, remainder=remainder)


def _balanced(problem: Problem) -> tuple[Problem, Array] | None:
    penalty, stored = problem.penalty, problem.map.stored_entries() is not None
    scales = problem.map.column_scales() if stored else problem.map.column_scales(_PROBES)
    groups = penalty.groups
    sizes = groups.norms(scales) / groups.norms(np.ones_like(scales)) if groups else scales
    largest = sizes.max(initial=0)
    # What a fast transform leaves in a zero column is rounding, and must not be blown up.
    real = sizes > (0 if stored else problem.eps**0.5 * largest)
    if np.count_nonzero(real & (sizes < largest / _WORTHWHILE_SPREAD)) <= _WORTHWHILE_SHARE * sizes.size:
        return None
    # Rounded first, so that the columns and the weights are stretched by the very same numbers.
    factors = (largest / np.where(real, sizes, largest)).astype(problem.y.real.dtype, copy=False)
    if problem.has_side_terms:  # powers of two leave an x that is on a bound exactly there
        factors = np.exp2(np.round(np.log2(factors)))
    weights = factors.astype(float, copy=False)
    stretch = np.repeat(factors[groups.labels], groups.width) if groups else factors
    penalty = replace(penalty, weights=penalty.weights * weights if penalty.weights.size else weights)
    box = problem.box
    if box is not None and not box.is_orthant:
        box = Box(box.low / stretch.astype(float), box.high / stretch.astype(float))
    ridge = problem.ridge and SquaredNorm(problem.ridge.mu * stretch.astype(float) ** 2, box)
    return problem.replace(
        map=stretched(problem.map, stretch), penalty=penalty, box=box, ridge=ridge
    ), stretch
