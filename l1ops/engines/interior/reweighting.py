"""Student's t by majorisation. At the residual r, the loss lies under a constant plus ½·Σ vᵢ|·|², with

    vᵢ = 2/(1 + |rᵢ|²/nu),

so each weighted least-squares problem lowers the objective. It starts from the minimiser of the nearest convex
loss: Huber's, with the same curvature at zero and the same largest slope.
"""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

import numpy as np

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
Convex = Callable[[Problem, Array], Generator[Iterate, None, Iterate]]


def reweighted(problem: Problem, x0: Array | None, tol: float, solve: Convex) -> Iterator[Iterate]:
    """One iterate for each weighted problem. The weights look ahead, until that fails to lower the objective."""
    loss, x = problem.loss, problem.start(x0)[0]
    assert isinstance(loss, StudentT)
    if x0 is None:
        slope, ridge = math.sqrt(loss.nu), problem.ridge
        ridge = ridge and replace(ridge, mu=ridge.mu / slope)
        x = (
            yield from _plain(
                solve(
                    problem.replace(loss=Huber(slope / 2), parameter=problem.parameter / slope, ridge=ridge),
                    x,
                )
            )
        ).x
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


def _plain(steps: Generator[Iterate, None, Iterate]) -> Generator[Iterate, None, Iterate]:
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
    steps = solve(weighted, x)
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value.x


def _objective(problem: Problem, iterate: Iterate) -> float:
    return objective(problem, measure(problem, iterate))
