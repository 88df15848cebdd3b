"""Weak duality: from an iterate to its objective, and from a dual point to a lower bound on the optimum."""

import math

import numpy as np

from l1ops.kernels.vectors import dot
from l1ops.model.iterate import Cut, Dual, Iterate, Measures
from l1ops.model.penalties import unresisted
from l1ops.model.problem import Problem


def measure(problem: Problem, iterate: Iterate) -> Measures:
    """The iterate's figures, which do not depend on the form, in one round of communication."""
    if iterate.measures is None:
        penalty, r = problem.penalty, iterate.residual
        penalised = iterate.x if problem.analysis is None else iterate.analysed
        if penalised is None and problem.analysis:
            penalised = iterate.analysed = problem.analysis.forward(iterate.x)
        assert penalised is not None
        squares = dot(r, r)
        parts = [_dual_parts(problem, dual, squares if dual.u is r else None) for dual in iterate.duals]
        over_y = [squares / 2 if problem.is_l2 else float(problem.loss.value(r)), squares]
        over_y += [term for part in parts for term in part[:2]]
        size, loss, squares, *totals = penalty.space.combine(
            [*penalty.space.share([penalty.value(penalised)]), *problem.map.y_space.share(over_y)],
            [part[2] for part in parts] + [penalty.dual_norm(dual.pull) for dual in iterate.duals],
        )
        peaks, slopes = totals[2 * len(parts) : 3 * len(parts)], totals[3 * len(parts) :]
        require_finite(size, loss, *slopes)
        cuts = [
            Cut(totals[2 * k], totals[2 * k + 1], _reach(peak), slopes[k]) for k, peak in enumerate(peaks)
        ]
        iterate.measures = Measures(size, loss, math.sqrt(squares), tuple(cuts))
    return iterate.measures


def cut_of(problem: Problem, dual: Dual) -> Cut:
    offset, curvature, peak = _dual_parts(problem, dual, None)
    slope = problem.penalty.dual_norm(dual.pull)
    offset, curvature, peak, slope = problem.map.y_space.reduce((offset, curvature), (peak, slope))
    return Cut(offset, curvature, _reach(peak), slope)


def _dual_parts(problem: Problem, dual: Dual, squares: float | None) -> tuple[float, float, float]:
    """This process's share of a cut's offset and curvature, and of the inverse of its reach."""
    u, loss = dual.u, problem.loss
    alignment = dot(u, problem.y)
    if shape := loss.dual_shape():
        stiffness, cap = shape
        squares = dot(u, u) if squares is None else squares
        peak = float(np.abs(u).max(initial=0)) / cap if cap < math.inf else 0.0
        return alignment, stiffness * squares / 2, peak
    # The conjugate is convex and vanishes at zero, so it lies under its chord from 0 to u.
    if dual.tangent is None:
        return alignment - loss.conjugate(u), 0.0, 1.0
    return alignment - dot(u, dual.tangent) + float(loss.value(dual.tangent)), 0.0, 1.0


def _reach(peak: float) -> float:
    return 1 / peak if peak else math.inf


def require_finite(*figures: float) -> None:
    if not all(map(math.isfinite, figures)):
        raise ValueError("the operator or the loss returned NaN or infinity, or the data overflow their type")


def objective(problem: Problem, measures: Measures) -> float:
    if problem.form == "lam":
        return measures.loss + problem.parameter * measures.size
    return problem.loss.misfit(measures.loss) if problem.form == "tau" else measures.size


def total_objective(problem: Problem, objectives: list[float]) -> float:
    """Many right-hand sides add up as if y were one long vector."""
    return math.hypot(*objectives) if problem.form == "tau" and problem.is_l2 else sum(objectives)


def lower_bound(problem: Problem, cut: Cut) -> float:
    """The best bound on the problem's optimum over the scalings s of the cut."""
    offset, curvature, reach, slope = cut
    if problem.form == "sigma":
        return _least_size(cut, problem.loss.level(problem.parameter))
    if problem.form == "tau":
        return problem.loss.misfit(_peak(offset - problem.parameter * slope, curvature, reach))
    return _peak(offset, curvature, min(reach, problem.parameter / slope) if slope else reach)


def _peak(offset: float, curvature: float, reach: float) -> float:
    if not offset > 0:
        return 0.0
    scale = min(reach, offset / (2 * curvature)) if curvature else reach
    return scale * (offset - scale * curvature)


def _least_size(cut: Cut, level: float) -> float:
    offset, curvature, reach, slope = cut
    scale = min(reach, math.sqrt(level) / math.sqrt(curvature)) if curvature else reach
    margin = offset - scale * curvature - level / scale if level and scale < math.inf else offset
    if not margin > 0:
        return 0.0
    return margin / slope if slope else math.inf


def rough_gap(problem: Problem, iterate: Iterate) -> float:
    """The absolute gap, to steer inner loops: unpenalised columns are charged by estimate, not by proof."""
    measures = measure(problem, iterate)
    dual, cut = iterate.duals[0], measures.cuts[0]
    free = slice(None) if problem.form == "lam" and not problem.parameter else problem.penalty.free
    if isinstance(free, slice) or problem.penalty.has_free:
        x, pull = iterate.x[free], dual.pull[free]
        pull = unresisted(pull, x, problem.positive)
        along, xx, pp = problem.penalty.space.reduce((dot(x, pull), dot(x, x), dot(pull, pull)))
        slope = 0.0 if isinstance(free, slice) else cut.slope
        cut = cut._replace(offset=cut.offset - along - math.sqrt(xx) * math.sqrt(pp), slope=slope)
    return max(objective(problem, measures) - lower_bound(problem, cut), 0.0)
