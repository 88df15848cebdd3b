"""Projected gradient for the tau form: x₊ = Π(x + β·Aᴴ(y − Ax)), with Π the projection onto the ℓ1 ball.

I. Loris, "L1Packv2: A Mathematica package for minimizing an ℓ1-penalized functional", Comput. Phys. Commun.
179 (2008), formulas (16) to (19).
"""

from collections.abc import Iterator
from itertools import count

from l1ops.engines.iterative.proximal_gradient import runaway_limit
from l1ops.engines.iterative.steps import bregman_divergence, first_lipschitz, with_gradient
from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import axpby, squared_distance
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
        beta = 1 / first_lipschitz(problem, current) if steepest else beta
        while True:
            x = problem.project(axpby(1.0, current.x, beta, base.correlation), radius)[0]
            residual = problem.residual(x)
            if not safeguard:
                break
            rise, squares = bregman_divergence(problem, base, residual, [squared_distance(x, current.x)])
            if not squares or beta * rise <= squares * 1.001:
                break
            beta = 0.9 * squares / rise
        if not safeguard and not A.length(residual) <= limit:
            return
        current = with_gradient(problem, x, residual)
        yield current
