"""Weak duality. For any u, and any multipliers pⱼ of the terms fⱼ(Kⱼx) with Aᴴu = Σ Kⱼᴴpⱼ, every x has

    ρ(y − Ax) + Σ fⱼ(Kⱼx) ≥ Re⟨u, y⟩ − ρ*(u) − Σ fⱼ*(pⱼ).

That adds up the Fenchel-Young inequalities of the loss and the terms. The penalty's conjugate depends on the
form, so its inequality is kept apart as Re⟨p, z⟩ ≤ dual_norm(p)·P(z).
"""

import math
from collections.abc import Sequence

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import dot
from l1ops.model.iterate import DualPoint, Measures, Minorant
from l1ops.model.problem import Problem


def all_multipliers(problem: Problem, dual: DualPoint, correlation: Array) -> tuple[list[Array], Array]:
    """One multiplier for each term, and the dual residual Aᴴu − Σ Kᴴp that they leave.

    The terms with a map have theirs in `dual`. Those on x itself share the `correlation`, in their order.
    """
    given, multipliers = iter(dual.multipliers), []
    for term in problem.terms:
        multipliers.append(next(given) if term.map else term.function._multiplier(correlation, dual.lam))
        correlation = correlation if term.map else correlation - multipliers[-1]
    if problem.has_side_terms and problem.analysis is None and dual.lam:  # the penalty takes what they cannot
        returned = problem.penalty._multiplier(correlation, math.inf)
        multipliers[0], correlation = multipliers[0] + returned, correlation - returned
    return multipliers, correlation


def minorant_parts(problem: Problem, dual: DualPoint, multipliers: Sequence[Array]) -> list[float]:
    """This process's share of `linear` and `quadratic`, and its 1/`max_scale` and `dual_norm`."""
    of_loss = problem.loss._conjugate_bound(dual.u, dual.tangent)
    linear, quadratic = problem.map.y_space.share(
        (dot(dual.u, problem.y) - of_loss.linear, of_loss.quadratic)
    )
    gauge = of_loss.gauge
    for term, p in zip(problem.terms[1:], multipliers[1:], strict=False):
        bound = term.function._conjugate_bound(p)
        cost, curvature = problem.space_of(term).share(bound[:2])
        linear, quadratic, gauge = linear - cost, quadratic + curvature, max(gauge, bound.gauge)
    return [linear, quadratic, gauge, problem.penalty._conjugate_bound(multipliers[0]).gauge]


def as_minorant(linear: float, quadratic: float, gauge: float, dual_norm: float) -> Minorant:
    return Minorant(linear, quadratic, 1 / gauge if gauge else math.inf, dual_norm)


def minorant_of(problem: Problem, dual: DualPoint, multipliers: Sequence[Array]) -> Minorant:
    parts = minorant_parts(problem, dual, multipliers)
    return as_minorant(*problem.map.x_space.combine(parts[:2], parts[2:]))


def objective(problem: Problem, measures: Measures) -> float:
    if problem.form == "lam":
        return measures.loss + measures.others + problem.parameter * measures.penalty
    return problem.loss.misfit(measures.loss) if problem.form == "tau" else measures.penalty


def total_objective(problem: Problem, objectives: list[float]) -> float:
    """Many right-hand sides add up as if y were one long vector."""
    return math.hypot(*objectives) if problem.form == "tau" and problem.is_l2 else sum(objectives)


def relative_gap(value: float, bound: float) -> float:
    return max(1 - bound / value, 0.0) if value else 0.0


def lower_bound(problem: Problem, minorant: Minorant) -> float:
    return best_multiple(problem, minorant)[0]


def best_multiple(problem: Problem, minorant: Minorant) -> tuple[float, float]:
    """The best bound on the optimum that a multiple s of the dual point proves, and that s."""
    linear, quadratic, max_scale, dual_norm = minorant
    if problem.form == "sigma":
        return _least_penalty(minorant, problem.loss.level(problem.parameter))
    if problem.form == "tau":  # P(x) ≤ tau turns the last term of the minorant into a constant
        loss, scale = _maximum(linear - problem.parameter * dual_norm, quadratic, max_scale)
        return problem.loss.misfit(loss), scale
    # With s·dual_norm ≤ lam, the penalty pays for the last term.
    return _maximum(
        linear, quadratic, min(max_scale, problem.parameter / dual_norm) if dual_norm else max_scale
    )


def _maximum(linear: float, quadratic: float, max_scale: float) -> tuple[float, float]:
    """The largest s·linear − s²·quadratic for 0 ≤ s ≤ max_scale, and its s."""
    if not linear > 0:
        return 0.0, 0.0
    scale = min(max_scale, linear / (2 * quadratic)) if quadratic else max_scale
    return scale * (linear - scale * quadratic), scale


def _least_penalty(minorant: Minorant, level: float) -> tuple[float, float]:
    """Where the loss is at most `level`, P(x) ≥ (linear − s·quadratic − level/s) / dual_norm.

    That is largest at s = √(level/quadratic). With a dual norm of zero it is infinite: no x is feasible.
    """
    linear, quadratic, max_scale, dual_norm = minorant
    scale = min(max_scale, math.sqrt(level) / math.sqrt(quadratic)) if quadratic else max_scale
    if level and scale < math.inf:
        margin = linear - scale * quadratic - level / scale
    else:  # the bound is that of s → 0, which every multiple proves alike
        margin, scale = linear, min(max_scale, 1.0)
    if not margin > 0:
        return 0.0, 0.0
    return margin / dual_norm if dual_norm else math.inf, scale
