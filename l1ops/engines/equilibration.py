"""Give every column the same norm by a change of variables, which first-order methods cannot do without."""

from collections.abc import Iterator

import numpy as np

from l1ops.engines.run import Engine
from l1ops.kernels.jit import Array
from l1ops.model.iterate import Iterate
from l1ops.model.penalties import Penalty
from l1ops.model.problem import Problem

_WORTHWHILE_SPREAD = 8


def equilibrated(problem: Problem, x0: Array | None, tol: float, engine: Engine) -> Iterator[Iterate]:
    """Run `engine` on z = x/stretch, with the columns and the weights stretched to match."""
    penalty, scales = problem.penalty, problem.map.column_scales()
    sizes = penalty.magnitudes(scales) / penalty.magnitudes(np.ones_like(scales))
    largest = sizes.max(initial=0)
    if not largest > _WORTHWHILE_SPREAD * sizes[sizes > 0].min(initial=np.inf):
        yield from engine(problem, x0, tol)
        return
    factors = largest / np.where(sizes > 0, sizes, largest)
    groups = penalty.groups
    stretch = (np.repeat(factors[groups.labels], groups.width) if groups else factors).astype(
        problem.y.real.dtype
    )
    weights = penalty.unit_weights(factors.size) * factors
    stretched = problem.replace(
        map=problem.map.stretched(stretch), penalty=Penalty(weights, penalty.positive, groups, penalty.space)
    )
    for found in engine(stretched, None if x0 is None else x0 / stretch, tol):
        duals = (dual._replace(pull=dual.pull / stretch) for dual in found.duals)
        remainder = None if found.remainder is None else found.remainder / stretch
        restored = Iterate(found.x * stretch, found.residual, *duals, lam=found.lam, remainder=remainder)
        restored.opens_solve, restored.proof = found.opens_solve, found.proof
        yield restored
