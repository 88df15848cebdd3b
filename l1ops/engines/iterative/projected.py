"""Loris' projected iterations for the tau form: formulas (16) to (19) of the L1Packv2 paper."""

from collections.abc import Iterator
from itertools import count

from l1ops.engines.iterative.proximal_gradient import runaway_limit
from l1ops.engines.iterative.steps import bend, first_curvature, with_gradient
from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import combine, squared_distance
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem


def projected_gradient(
    problem: Problem, x0: Array | None, *, steepest: bool, step: float | None, safeguard: bool, ramp: int
) -> Iterator[Iterate]:
    """x ← P(x + β·g) with g = Aᴴ(y − Ax), on a ball whose radius grows to tau over `ramp` steps.

    β is ‖g‖²/‖Ag‖² if `steepest`; else it is `step`, by default 1/‖A‖². The safeguard shortens it until
    β‖Ad‖² ≤ ‖d‖² for the move d, which is what the proof of convergence needs.
    """
    A, penalty, tau = problem.map, problem.penalty, problem.parameter
    current = with_gradient(problem, *problem.start(x0))
    yield current
    first_radius = penalty.space.sum(penalty.value(current.x))
    limit = runaway_limit(problem, current)
    beta = step or (1.0 if steepest else 1 / (A.norm(problem.y.dtype) ** 2 or 1.0))
    for done in count(1):
        radius = tau if done >= ramp else first_radius + (tau - first_radius) * done / ramp
        base = current.duals[0]
        beta = 1 / first_curvature(problem, current) if steepest else beta
        while True:
            x = penalty.project(combine(1.0, current.x, beta, base.pull), radius)[0]
            residual = problem.residual(x)
            if not safeguard:
                break
            rise, squares = bend(problem, base, residual, [squared_distance(x, current.x)])
            if not squares or beta * rise <= squares * 1.001:
                break
            beta = 0.9 * squares / rise
        if not safeguard and not A.length(residual) <= limit:
            return
        current = with_gradient(problem, x, residual)
        yield current
