"""The best fit that costs no penalty: an intercept, an offset under total variation, a coarse band.

An offset in the data must not set any scale, so the slack of sigma = 0 is measured against what this fit
leaves. With `analysis` it is also where a run starts, and what x shrinks towards.
"""

import numpy as np

from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.proof.analysis_dual import AnalysisDual
from l1ops.proof.dual_feasibility import off_columns
from l1ops.proof.measures import measure
from l1ops.proof.rounding import discounted

# Steps of conjugate gradients: the first few take out an offset, and only the slack needs the rest.
_FEW_STEPS, _MOST_STEPS = 3, 300


def with_baseline(problem: Problem) -> Problem:
    A, exact_fit = problem.map, problem.form == "sigma" and problem.parameter == 0
    if (not problem.data_norm and problem.admits_zero) or not (
        problem.analysis or (exact_fit and problem.has_free)
    ):
        return problem
    steps = int(min(_MOST_STEPS, max(A.limits.spare_products // 4, _FEW_STEPS))) if exact_fit else _FEW_STEPS
    wide, before = problem.in_double, A.work
    if problem.analysis:
        fit = AnalysisDual(wide).null_space_fit(steps)[0]
        residual, fitted = fit.residual, problem.replace(baseline=_in_box(wide, fit))
    else:
        residual, fitted = off_columns(A, wide.y, np.arange(A.shape[1])[problem.free], steps)[0], problem
    A.limits.spare_products -= A.work - before
    return fitted.replace(baseline_misfit=problem.misfit(residual))


def _in_box(problem: Problem, fit: Iterate) -> Iterate:
    if problem.box is None or problem.is_in_box(fit.x):
        return fit
    # A constant stays one if it is clipped to the bounds that all entries share.
    ends = float(np.max(problem.box.low, initial=-np.inf)), -float(np.min(problem.box.high, initial=np.inf))
    low, minus_high = problem.map.x_space.combine((), ends)
    starts = fit.x, np.minimum(np.maximum(fit.x, low), -minus_high), 0 * fit.x
    clipped = (Iterate(*problem.start(x)) for x in starts)
    return min(clipped, key=lambda each: discounted(problem, each.x, measure(problem, each)).penalty)
