"""`lam_max`: the lam above which x is zero."""

import warnings
from typing import Any

from l1ops.driver.run import Run
from l1ops.frontend.choice import stages_for
from l1ops.frontend.inputs import build_request, is_small
from l1ops.model.errors import ConvergenceWarning
from l1ops.model.functions import Loss
from l1ops.model.problem import Problem
from l1ops.proof.check import Checked
from l1ops.proof.measures import measure

_FIT_ITERATIONS = 5000


def lam_max(
    A: Any,
    y: Any,
    *,
    loss: str | Loss = "l2",
    weights: Any = None,
    positive: bool = False,
    groups: Any = None,
) -> float:
    """The least lam at which every penalised entry of x is zero: max |Aᴴρ′(y)|ᵢ / wᵢ.

    With zero weights, y first becomes the residual of the best fit on the unpenalised columns. For many
    right-hand sides it is the largest of theirs. Under a nonconvex loss, zero is then a stationary point.

    >>> lam_max([[1, 0], [0, 1]], [3, 1])
    3.0
    """
    request = build_request(
        A, y, (1.0, None, None), loss=loss, weights=weights, positive=positive, groups=groups
    )
    with request.map.x_space.failing_together():
        return max(_highest_lam(problem.in_double) for problem in request.problems)


def _highest_lam(problem: Problem) -> float:
    A, penalty = problem.map, problem.penalty
    at_kink = problem.is_l1 and (penalty.has_free or A.y_space.max(float(not problem.y.all())))
    if at_kink and not (stage := stages_for(problem, None, True, False)[0]).finite:
        at_kink = False  # without a path, the sign of the residual gives a lam that is large enough
    if at_kink:
        return float(next(stage.engine(problem.with_form("lam", 0.0), None, 0.0)).lam or 0.0)
    u = problem.gradient(problem.y)
    if penalty.has_free:
        if is_small(A) and A.has_columns:
            A.store()
        fit = _unpenalised_fit(problem)
        if measure(problem, fit.iterate).residual_norm <= 1e3 * problem.eps * problem.data_norm:
            return 0.0
        if fit.gap > 1e-4 and problem.loss.convex:
            message = f"lam_max is rough: the fit on the unpenalised columns still has a gap of {fit.gap:.1e}"
            warnings.warn(message, ConvergenceWarning, stacklevel=4)
        if fit.proof is not None:
            return fit.proof.minorant.dual_norm
        u = problem.gradient(fit.iterate.residual)
    return penalty.space.max(penalty.dual_norm(A.adjoint(u)))


def _unpenalised_fit(problem: Problem) -> Checked:
    problem, tol = problem.with_form("tau", 0.0), 1e-6 if problem.is_l1 else 1e-12
    run = Run(problem, stages_for(problem, None, False, False), None, tol, _FIT_ITERATIONS)
    while run.step():
        pass
    assert run.answer is not None
    return run.answer
