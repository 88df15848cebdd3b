"""Student's t by majorisation. At the residual r, the loss lies under a constant plus ½·Σ vᵢ|·|², with

    vᵢ = 2/(1 + |rᵢ|²/nu),

so each weighted least-squares problem lowers the objective. It starts from the minimiser of the nearest
convex loss: Huber's, with the same curvature at zero and the same largest slope.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from l1ops.engines import Steps, answer_of
from l1ops.engines.iterative.independent_blocks import solve_blocks
from l1ops.engines.iterative.steps import with_gradient
from l1ops.kernels.jit import Array
from l1ops.model.functions import Huber, LeastSquares, StudentT
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.model.stacks import row_weighted
from l1ops.proof.duality import objective
from l1ops.proof.measures import measure

#: From a convex problem and a start to iterates, and last the answer.
Convex = Callable[[Problem, Array], Steps]


def reweighted(problem: Problem, x0: Array | None, tol: float, solve: Convex) -> Iterator[Iterate]:
    """One iterate for each weighted problem. The weights take momentum while that lowers the objective."""
    loss, x = problem.loss, problem.start(x0)[0]
    assert isinstance(loss, StudentT)
    if x0 is None:
        x = (yield from _plain(solve(_nearest_convex(problem, loss), x))).x
    yield (current := with_gradient(problem, x, problem.residual(x)))
    ahead, age = current.residual, 0
    while True:
        x = _improved(_majorant(problem, loss, ahead), current.x, tol, solve)
        found = with_gradient(problem, x, problem.residual(x))
        if _objective(problem, found) < _objective(problem, current):
            age += 1
            ahead, current = found.residual + age / (age + 3) * (found.residual - current.residual), found
        elif age:
            ahead, age = current.residual, 0
        else:
            yield found
            return
        yield current


def _nearest_convex(problem: Problem, loss: StudentT) -> Problem:
    slope, ridge = math.sqrt(loss.nu), problem.ridge
    ridge = ridge and replace(ridge, mu=ridge.mu / slope)
    return problem.replace(loss=Huber(slope / 2), parameter=problem.parameter / slope, ridge=ridge)


def _plain(steps: Steps) -> Steps:
    """The iterates without what they know of another loss."""
    while True:
        try:
            found = next(steps)
        except StopIteration as end:
            return end.value
        yield Iterate(found.x, found.residual)


def _majorant(problem: Problem, loss: StudentT, residual: Array) -> Problem:
    roots = np.sqrt(2 / (1 + loss._ratio(residual)))
    A = row_weighted(problem.map, roots, 1)
    A.limits = problem.map.limits
    return problem.replace(map=A, y=roots * problem.y, loss=LeastSquares(), data=None)


def _improved(weighted: Problem, x: Array, tol: float, solve: Convex) -> Array:
    """On lines, descent from x is quicker than a new path through the interior."""
    if weighted.is_lasso and not weighted.penalty.groups and (blocks := weighted.map.blocks()):
        start = with_gradient(weighted, x, weighted.residual(x))
        return next(solve_blocks(weighted, blocks, start, tol / 10)).x
    found = answer_of(solve(weighted, x), weighted.map.limits.is_late)
    return x if found is None else found.x


def _objective(problem: Problem, iterate: Iterate) -> float:
    return objective(problem, measure(problem, iterate))
