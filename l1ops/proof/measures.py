"""The figures of an iterate, from the vectors that it carries."""

import math
from collections.abc import Sequence

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import dot
from l1ops.model.errors import require_finite
from l1ops.model.iterate import Dual, DualPoint, Iterate, Measures
from l1ops.model.problem import Problem
from l1ops.proof.duality import as_minorant, minorant_parts

# By this share a penalty may exceed tau, as the sum is rounded.
_SLACK_OF_TAU = 1e-11


def measure(problem: Problem, iterate: Iterate) -> Measures:
    """The iterate's figures, which do not depend on the form, in one round of communication."""
    if iterate.measures is None:
        r, images = iterate.residual, iter(iterate.images or problem.images(iterate.x))
        values = [
            problem.space_of(term).share([term.function.value(next(images) if term.map else iterate.x)])[0]
            for term in problem.terms
            if term.function is not problem.box
        ]
        squares = dot(r, r)
        over_y = problem.map.y_space.share(
            [squares / 2 if problem.is_l2 else float(problem.loss.value(r)), squares]
        )
        parts = [minorant_parts(problem, *_as_offered(problem, dual)) for dual in iterate.duals]
        penalty, others, loss, squares, *totals = problem.map.x_space.combine(
            [values[0], sum(values[1:]), *over_y, *(figure for part in parts for figure in part[:2])],
            [figure for part in parts for figure in part[2:]],
        )
        sums, maxima = totals[: 2 * len(parts)], totals[2 * len(parts) :]
        require_finite(penalty, others, loss, *maxima)
        minorants = (as_minorant(*sums[k : k + 2], *maxima[k : k + 2]) for k in range(0, len(sums), 2))
        iterate.measures = Measures(penalty, loss, others, math.sqrt(squares), tuple(minorants))
    return iterate.measures


def _as_offered(problem: Problem, dual: Dual) -> tuple[DualPoint, Sequence[Array]]:
    point = DualPoint(dual.u, dual.multipliers, tangent=dual.tangent)
    return point, dual.multipliers or (dual.correlation,)


def violation(problem: Problem, measures: Measures, tol: float) -> float:
    """The misfit or the penalty, if it is above what sigma or tau allows; else zero."""
    if problem.form == "sigma":
        misfit = problem.loss.misfit(measures.loss)
        return misfit if misfit > problem.allowed_misfit(tol) else 0.0
    exceeds = problem.form == "tau" and measures.penalty > problem.parameter * (1 + _SLACK_OF_TAU)
    return measures.penalty if exceeds else 0.0
