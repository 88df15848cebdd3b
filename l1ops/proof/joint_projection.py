"""Match Aᴴu = Dᴴp by moving u and p together. It spends products with A, and loses less of the bound than a
move of p alone."""

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import axpby, blend, dot
from l1ops.model.functions.weighted_norm import L1_NORM
from l1ops.model.iterate import Dual
from l1ops.model.problem import Problem
from l1ops.proof.dual_feasibility import MARGIN, with_active_set
from l1ops.proof.rounding import dual_residual_ratio

_EASING_STEPS = 30
_TEST_EVERY = 4


def jointly_projected(problem: Problem, dual: Dual, x: Array, steps: int) -> Dual | None:
    """A nearby pair that matches; None if `steps` do not suffice."""
    if steps < _EASING_STEPS:
        return None

    def project(equalities: Array) -> Dual | None:
        found, done = _projected(problem, eased, equalities, steps - _EASING_STEPS // 2)
        return found if done else None

    eased = _eased(problem, dual, x, min(_EASING_STEPS, steps // 2))
    return with_active_set(problem, project, eased, x, np.ones(x.size, bool))


def jointly_moved(problem: Problem, dual: Dual, x: Array, steps: int) -> Dual:
    """A nearby pair that matches as well as `steps` allow."""
    easing = min(_EASING_STEPS, 2 * steps // 3)
    eased = _eased(problem, dual, x, easing)
    equalities = problem.box.projected_gradient(eased.correlation, x) != 0 if problem.box else True
    return _projected(problem, eased, equalities, steps - easing)[0]


def _eased(problem: Problem, dual: Dual, x: Array, steps: int) -> Dual:
    """Lessen the dual residual by accelerated projected gradient, with u and p held within their bounds.

    A projection ignores the bounds, and the one entry that it takes furthest out scales down all the rest.
    """
    A, D, penalty, (p,) = problem.map, problem.analysis, problem.penalty, dual.multipliers
    assert D is not None
    bounded = (problem.loss.dual_shape() or (0, np.inf))[1] < np.inf
    u_bound, p_bound = A.y_space.combine((), (L1_NORM.dual_norm(dual.u), penalty.dual_norm(p)))
    u_step, p_step = (0.45 / (each.norm(x.dtype) or 1.0) ** 2 for each in (A, D))
    u, p, e = last_u, last_p, last_e = dual.u, p, dual.correlation
    for done in range(steps):
        inertia = done / (done + 3)
        excess = axpby(1 + inertia, e, -inertia, last_e)
        excess = problem.box.projected_gradient(excess, x) if problem.box else excess
        u, last_u = blend(1 + inertia, u, -inertia, last_u, -u_step, A.forward(excess)), u
        p, last_p = blend(1 + inertia, p, -inertia, last_p, p_step, D.forward(excess)), p
        u, p = L1_NORM.project_dual(u, u_bound) if bounded else u, penalty.project_dual(p, p_bound)
        e, last_e = problem.correlation(u, (p,)), e
    return Dual(u, e, None, (p,))


def _projected(problem: Problem, dual: Dual, equalities: Array | bool, steps: int) -> tuple[Dual, bool]:
    """CGLS on A over a scaled D, towards a dual residual of zero on the mask; and whether it got there."""
    A, D, (p,) = problem.map, problem.analysis, dual.multipliers
    assert D is not None
    weight = ((A.norm(p.dtype) or 1.0) / (D.norm(p.dtype) or 1.0)) ** 2
    u, e = dual.u, dual.correlation
    direction = excess = e * equalities
    energy = A.x_space.sum(dot(excess, excess))
    for done in range(steps if energy else 0):
        u_change, p_change = A.forward(direction), problem.penalty._multiplier(D.forward(direction), np.inf)
        curvature = A.length(u_change) ** 2 + weight * D.length(p_change) ** 2
        if not curvature:
            break
        step = A.x_space.sum(dot(direction, excess)) / curvature
        u, p = axpby(1.0, u, -step, u_change), axpby(1.0, p, step * weight, p_change)
        excess = (e := problem.correlation(u, (p,))) * equalities
        previous, energy = energy, A.x_space.sum(dot(excess, excess))
        if not energy or (
            done % _TEST_EVERY == 0 and dual_residual_ratio(problem, excess, u, (p,)) <= MARGIN
        ):
            return Dual(u, e, None, (p,)), True
        direction = axpby(1.0, excess, energy / previous, direction)
    return Dual(u, e, None, (p,)), not energy
