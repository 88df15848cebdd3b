"""Judge anyone's x, and find the lam above which x is zero."""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from l1ops.engines.run import Run
from l1ops.frontend.choice import stages_for
from l1ops.frontend.inputs import build_request, is_small
from l1ops.frontend.solving import default_tolerance
from l1ops.kernels.jit import Array
from l1ops.model.bounds import measure, objective, total_objective
from l1ops.model.certificate import Certificate
from l1ops.model.errors import ConvergenceWarning, checked_number
from l1ops.model.iterate import Iterate
from l1ops.model.losses import Loss
from l1ops.model.problem import Problem
from l1ops.model.result import Status
from l1ops.operators.adapters import as_operator

_TO_REFUTE, _TO_PROVE = 200, 20_000
_FIT_ITERATIONS = 5000


@dataclass(frozen=True)
class Verdict:
    """What `certify` found. The optimum is at least `lower_bound`; `gap` is as in `Result`."""

    gap: float | None
    objective: float
    lower_bound: float | None
    feasible: bool
    converged: bool


def certify(
    A: Any,
    y: Any,
    x: Any,
    *,
    lam: float | None = None,
    tau: float | None = None,
    sigma: float | None = None,
    loss: str | Loss = "l2",
    weights: Any = None,
    positive: bool = False,
    groups: Any = None,
    analysis: Any = None,
    tol: float | None = None,
) -> Verdict:
    """Bound (objective(x) − optimum) / objective(x) for the problem that `solve` takes the same keywords for.

    The first dual point comes from the residual of x. If that does not prove `tol`, a solve from x looks for
    a better one: for up to 20,000 iterations, or 200 if it shows that x is not within `tol`.

    >>> certify([[1, 0], [0, 1]], [3, 1], [1, 0], lam=2).gap
    0.0
    >>> round(certify([[1, 0], [0, 1]], [3, 1], [0, 0], lam=2).gap, 6)
    0.1
    """
    operator = as_operator(A)
    with operator.x_space.failing_together():
        request = build_request(
            A, y, (lam, tau, sigma), loss=loss, weights=weights, positive=positive, groups=groups,
            analysis=analysis, x0=x, x0_name="x", stores_small=True, operator=operator,
        )  # fmt: skip
        if x is None:
            raise ValueError("x must be an array, not None")
        tol = (
            default_tolerance(request.problems[0])
            if tol is None
            else checked_number(tol, "tol", positive=True)
        )
        operator.x_space.require_same({"tol": tol})
        verdicts = [
            _judge(problem.in_double(), start, tol)
            for problem, start in zip(request.problems, request.starts, strict=True)
        ]
    total = partial(total_objective, request.problems[0])
    proved = all(verdict.gap is not None for verdict in verdicts)
    return Verdict(
        gap=max(verdict.gap or 0.0 for verdict in verdicts) if proved else None,
        objective=total([verdict.objective for verdict in verdicts]),
        lower_bound=total([verdict.lower_bound or 0.0 for verdict in verdicts]) if proved else None,
        feasible=all(verdict.feasible for verdict in verdicts),
        converged=all(verdict.converged for verdict in verdicts),
    )


def _judge(problem: Problem, x: Array | None, tol: float) -> Verdict:
    assert x is not None
    x = x.astype(problem.x_dtype)
    iterate = Iterate(x, problem.residual(x))
    value = objective(problem, measure(problem, iterate))
    certificate = Certificate(problem, tol)
    certificate.conclude(iterate)
    feasible = certificate.feasible and not (
        problem.positive and problem.map.x_space.max(float((x < 0).any()))
    )
    if feasible and problem.loss.convex and not certificate.converged:
        search = _search(problem, x, value, tol)
        if search.bound > certificate.bound:
            certificate.bound, certificate.proved = search.bound, search.proved
    gap = certificate.gap if feasible else np.inf
    proved = certificate.proved
    return Verdict(
        gap if proved else None, value, certificate.bound if proved else None, feasible, gap <= tol
    )


def _search(problem: Problem, x: Array, value: float, tol: float) -> Certificate:
    """Solve from x until its objective `value` is proved, or has been refuted and its gap roughly found."""
    run = Run(problem, stages_for(problem, None, False, True), x, tol / 10, None)
    while run.step():
        found = run.certificate
        refuted = found.feasible and found.value < value * (1 - tol) and not is_small(problem.map)
        if found.bound >= value * (1 - tol) or run.iterations >= (_TO_REFUTE if refuted else _TO_PROVE):
            run.end(Status.MAX_ITER)
    return run.certificate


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
        return max(_highest_lam(problem.in_double()) for problem in request.problems)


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
        assert fit.best is not None
        if measure(problem, fit.best).residual_norm <= 1e3 * problem.eps * problem.data_norm:
            return 0.0
        if fit.gap > 1e-4 and problem.loss.convex:
            message = f"lam_max is rough: the fit on the unpenalised columns still has a gap of {fit.gap:.1e}"
            warnings.warn(message, ConvergenceWarning, stacklevel=4)
        if fit.cut is not None and fit.cut.offset > 0:
            return fit.cut.slope * (fit.cut.reach if problem.is_l1 else 1.0)
        u = problem.gradient(fit.best.residual)
    return penalty.space.max(penalty.dual_norm(A.adjoint(u)))


def _unpenalised_fit(problem: Problem) -> Certificate:
    problem, tol = problem.with_form("tau", 0.0), 1e-6 if problem.is_l1 else 1e-12
    run = Run(problem, stages_for(problem, None, False, False), None, tol, _FIT_ITERATIONS)
    while run.step():
        pass
    return run.certificate
