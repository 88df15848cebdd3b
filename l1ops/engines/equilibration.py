"""Make all columns count alike, which first-order methods cannot do without."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from l1ops.engines import Engine
from l1ops.engines.iterative.steps import is_fused
from l1ops.kernels.jit import Array
from l1ops.model.column_sizes import pooled_norms
from l1ops.model.functions import Box, SquaredNorm
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.model.submaps import stretched

# Steps by column pay if this share of the columns is smaller than the largest by that factor.
_WORTHWHILE_SHARE, _WORTHWHILE_SPREAD = 0.02, 4
_WIDEST_BAND = 256
# The squares of larger factors overflow in single precision.
_WIDEST_METRIC = 1e15
_EVEN_STEPS = 15


def with_column_steps(problem: Problem, x0: Array | None, tol: float, engine: Engine) -> Iterator[Iterate]:
    """For an `engine` that is FISTA. Where it can, it keeps x and takes a step size for each column."""
    if (factors := _factors(problem)) is None:
        yield from engine(problem, x0, tol)
    elif is_fused(problem) and factors.max() < _WIDEST_METRIC:
        yield from engine(problem.replace(step_metric=np.square(factors, dtype=np.float32)), x0, tol)
    else:
        if x0 is None and problem.map.stored_entries() is None:  # in place of phasing the steps in
            for found in islice(engine(problem, None, tol), _EVEN_STEPS):
                yield found
                x0 = found.x
        yield from equilibrated(problem, x0, tol, engine)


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


def _factors(problem: Problem) -> Array | None:
    """For each group, the largest norm of columns over its own; None if they are nearly even."""
    A, groups = problem.map, problem.penalty.groups
    stored = A.stored_entries() is not None
    if (scales := A.column_scales() if stored or A.operator._has_cheap_norms else pooled_norms(A)) is None:
        return None
    sizes = groups.norms(scales) / groups.norms(np.ones_like(scales)) if groups else scales
    largest = sizes.max(initial=0)
    # What a fast transform leaves in a zero column is rounding, and must not be blown up.
    real = sizes > (0 if stored else problem.eps**0.5 * largest)
    if np.count_nonzero(real & (sizes < largest / _WORTHWHILE_SPREAD)) <= _WORTHWHILE_SHARE * sizes.size:
        return None
    factors = largest / np.where(real, sizes, largest)
    # A band of a filter holds more than its mean gain says.
    return factors if stored else factors / np.minimum(factors, _WIDEST_BAND) ** 0.25


def _balanced(problem: Problem) -> tuple[Problem, Array] | None:
    if (factors := _factors(problem)) is None:
        return None
    # Rounded first, so that the columns and the weights are stretched by the very same numbers.
    factors, penalty = factors.astype(problem.y.real.dtype, copy=False), problem.penalty
    if problem.has_side_terms:  # powers of two leave an x that is on a bound exactly there
        factors = np.exp2(np.round(np.log2(factors)))
    weights = factors.astype(float, copy=False)
    stretch = penalty.per_entry(factors)
    penalty = replace(penalty, weights=penalty.weights * weights if penalty.weights.size else weights)
    box = problem.box
    if box is not None and not box.is_orthant:
        box = Box(box.low / stretch.astype(float), box.high / stretch.astype(float))
    ridge = problem.ridge and SquaredNorm(problem.ridge.mu * stretch.astype(float) ** 2, box)
    return problem.replace(
        map=stretched(problem.map, stretch), penalty=penalty, box=box, ridge=ridge
    ), stretch
