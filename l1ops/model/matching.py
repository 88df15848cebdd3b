"""With an analysis map D, a dual point (u, p) proves nothing until Aᴴu = Dᴴp (≤, where x ≥ 0 is at zero)."""

import math
from itertools import islice

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import as_real, blend, combine, dot
from l1ops.model.iterate import Dual
from l1ops.model.least_squares import conjugate_gradients
from l1ops.model.linear_map import LinearMap
from l1ops.model.penalties import Penalty, unresisted
from l1ops.model.problem import Problem
from l1ops.model.repair import null_part, rounding, until_signs_hold
from l1ops.operators.space import LOCAL

_EASING_STEPS = 30


def matched_dual(problem: Problem, dual: Dual, x: Array, steps: int) -> Dual | None:
    """A nearby point that matches; None if `steps` do not suffice."""
    assert dual.mismatch is not None
    if _matches(problem, dual, (dual.mismatch > 0) | (x > 0) if problem.positive else True):
        return dual
    # Changing u alone costs the bound only to second order, but needs a well-conditioned A.
    cheap = _projected(problem, dual, x, 4, 0.0) if problem.is_l2 else None
    return cheap or _projected(problem, _eased(problem, dual, x, _EASING_STEPS), x, steps, 1.0)


def _matches(problem: Problem, dual: Dual, bound: Array | bool) -> bool:
    """A bound rescales its dual point, so the mismatch must be rounding beside that point, however small."""
    A, D, left = problem.map, problem.analysis, np.asarray(dual.mismatch) * bound
    assert D is not None
    size = A.norm(left.dtype) * A.length(dual.u) + D.norm(left.dtype) * D.length(dual.pull)
    return dot(left, left) ** 0.5 <= 16 * rounding(problem.eps) * size


def _projected(problem: Problem, dual: Dual, x: Array, steps: int, share: float) -> Dual | None:
    """A nearby (u, p) with Aᴴu = Dᴴp (≤, if x ≥ 0). `share` weighs changes of p against those of u."""
    A, D = problem.map, problem.analysis
    assert D is not None and dual.mismatch is not None
    mismatch = dual.mismatch
    share *= A.norm(x.dtype) / (D.norm(x.dtype) or 1.0) if A.norm(x.dtype) else 1.0
    # p stays zero where the weight is, and everywhere if lam is.
    movable = np.full(D.shape[0], share if problem.parameter or problem.form != "lam" else 0, x.real.dtype)
    movable[problem.penalty.free] = 0
    cut = dual.u.size * (1 + A.complex_y)

    def split(pair: Array) -> tuple[Array, Array]:
        return pair[:cut].view(dual.u.dtype), pair[cut:].view(dual.pull.dtype) * movable

    def project(bound: Array) -> Dual | None:
        def forward(v: Array) -> Array:
            return np.concatenate([as_real(A.forward(v)), as_real(-movable * D.forward(v))])

        def adjoint(pair: Array) -> Array:
            u, p = split(pair)
            return (A.adjoint(u) - D.adjoint(p)) * bound

        if not share:  # p is fixed, so this is a linear system for the change of u
            change = _preimage(A, mismatch * bound, bound, steps, A.length(dual.u))
            if change is None:
                return None
            u, p = dual.u - change, dual.pull
        else:
            scaled = np.divide(dual.pull, movable, out=np.zeros_like(dual.pull), where=movable > 0)
            start = np.concatenate([as_real(dual.u), as_real(scaled)])
            pair = null_part(forward, adjoint, start, (LOCAL, LOCAL), steps, problem.eps)
            if pair is None:
                return None
            u, p = split(pair)
        repaired = Dual(u, p, mismatch=A.adjoint(u) - D.adjoint(p))
        return repaired if _matches(problem, repaired, bound) else None

    pushing = (x > 0) | (mismatch > 0) if problem.positive else np.ones(x.size, bool)
    return until_signs_hold(project, pushing, lambda d: np.asarray(d.mismatch) > 0, problem)


def _eased(problem: Problem, dual: Dual, x: Array, steps: int) -> Dual:
    """Lessen the mismatch by accelerated projected gradient, with u and p held within their present bounds.

    A projection ignores the bounds, and the one entry that it takes furthest out scales down all the rest.
    """
    A, D, penalty = problem.map, problem.analysis, problem.penalty
    assert D is not None and dual.mismatch is not None
    rows, bounded = Penalty(), (problem.loss.dual_shape() or (0, math.inf))[1] < math.inf
    u_bound, p_bound = rows.dual_norm(dual.u), penalty.dual_norm(dual.pull)
    u_step, p_step = (0.45 / (each.norm(x.dtype) or 1.0) ** 2 for each in (A, D))
    u, p, mismatch = last_u, last_p, last_mismatch = dual.u, dual.pull, dual.mismatch
    for done in range(steps):
        inertia = done / (done + 3)
        excess = combine(1 + inertia, mismatch, -inertia, last_mismatch)
        excess = unresisted(excess, x, problem.positive)
        u, last_u = blend(1 + inertia, u, -inertia, last_u, -u_step, A.forward(excess)), u
        p, last_p = blend(1 + inertia, p, -inertia, last_p, p_step, D.forward(excess)), p
        u, p = rows.clip(u, u_bound) if bounded else u, penalty.clip(p, p_bound)
        mismatch, last_mismatch = A.adjoint(u) - D.adjoint(p), mismatch
    return Dual(u, p, mismatch=mismatch)


def _preimage(A: LinearMap, target: Array, bound: Array, steps: int, size: float) -> Array | None:
    """A small change of u whose pull is `target`, to the rounding of a u of the norm `size`."""
    enough = rounding(A.eps(target.dtype)) * A.norm(target.dtype) * size
    fits = conjugate_gradients(lambda u: A.adjoint(u) * bound, A.forward, target, (LOCAL, LOCAL))
    return next((fit.x for fit in islice(fits, steps) if fit.residual_norm <= enough), None)
