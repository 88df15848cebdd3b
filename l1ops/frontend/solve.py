"""`solve`, the front door."""

import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from l1ops.driver.drive import Watch, drive
from l1ops.driver.run import Run
from l1ops.driver.state import State
from l1ops.frontend.arguments import checked_limits
from l1ops.frontend.choice import as_method, stages_for
from l1ops.frontend.duals import with_duals_of
from l1ops.frontend.given import Model
from l1ops.frontend.inputs import build_request
from l1ops.frontend.results import advice, result_of
from l1ops.kernels.cache import compile_seconds
from l1ops.kernels.jit import Array
from l1ops.methods import Method
from l1ops.model.errors import ConvergenceWarning, checked_count, checked_number
from l1ops.model.functions import Loss
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.model.result import Result, Status
from l1ops.operators.adapters import as_operator


def solve(
    A: Any,
    y: Any,
    *,
    lam: float | None = None,
    tau: float | None = None,
    sigma: float | None = None,
    loss: str | Loss = "l2",
    weights: Any = None,
    positive: bool = False,
    groups: Any = None,
    analysis: Any = None,
    ridge: Any = None,
    bounds: Any = None,
    data_weights: Any = None,
    method: str | Method = "auto",
    tol: float | None = None,
    x0: Any = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callable[[State], Any] | None = None,
    record: Callable[[State], Any] | None = None,
    progress: bool | None = None,
) -> Result:
    """Find a sparse x with Ax ≈ y. Exactly one of `lam`, `tau` and `sigma` chooses the problem:

        lam:    min ½‖Ax − y‖² + lam·‖x‖₁
        tau:    min ‖Ax − y‖₂   with ‖x‖₁ ≤ tau
        sigma:  min ‖x‖₁        with ‖Ax − y‖₂ ≤ sigma

    Parameters
    ----------
    A : array_like or operator
        A matrix, dense or sparse; a SciPy or PyLops operator; or anything else that `as_operator` takes.
    y : array_like
        Flat, shaped as the operator's `dimsd`, or (m, k) for k right-hand sides. x is shaped to match.
    lam, tau, sigma : float
        The parameter of the form.
    loss : "l2", "l1" or Loss
        Other than for "l2", ρ(y − Ax) is the data term of all three forms.
    weights : array_like, optional
        ‖x‖₁ becomes Σ wᵢ|xᵢ|, with one weight per group if there are any. Zero leaves xᵢ unpenalised.
    positive : bool
        Require x ≥ 0.
    groups : array_like or "rows", optional
        Sum the 2-norms of groups, given as one integer label per coefficient.
    analysis : operator, "tv" or list, optional
        The penalty, with its weights and groups, is then on Dx. "tv" is isotropic total variation over the
        axes of A's `dims`. A list adds up several penalties; `weights` and `groups` then have an entry for
        each.
    ridge : float, operator or list, optional
        Adds ½·ridge·‖x‖² to the `lam` form, or ½‖Rx‖² for each operator R.
    bounds : (low, high), optional
        Require low ≤ x ≤ high. Each is a number, an array like x, or None.
    data_weights : array_like, optional
        The loss sees data_weights·(y − Ax). Where they are zero, y may be NaN.
    method : "auto", str or Method
        A method's name, or an options object from `l1ops.methods`.
    tol : float, optional
        The relative duality gap to prove; by default 1e-4, or 1e-3 in single precision.
    x0 : array_like or Result, optional
        A warm start. A `Result` brings its dual point too, which `analysis` and nonsmooth losses need.
    max_iter, max_time : optional
        Limits in iterations and seconds.
    callback, record : callable, optional
        They get the `State` of each iteration. A true value from `callback` stops the run, and what `record`
        returns is collected in `history`.
    progress : bool, optional
        Show a bar; by default after two seconds, on a terminal or in a notebook.

    Returns
    -------
    Result
        x, its figures, and the dual point that proves them.

    Examples
    --------
    >>> solve([[1, 0, 1], [0, 1, 1]], [2, 2], sigma=0).x
    array([0., 0., 2.])
    """
    started, compiled = time.perf_counter(), compile_seconds()
    operator = as_operator(A)
    space = operator.x_space
    with space.failing_together():
        limits = checked_limits(started, max_time, space)
        watch = Watch(callback, record, progress, limits.max_time, started, compiled)
        named = as_method(method)
        tol = None if tol is None else checked_number(tol, "tol", positive=True)
        max_iter = None if max_iter is None else checked_count(max_iter, "max_iter")
        space.require_same({"method": named, "tol": tol})
        max_iter = min((limit for limit in space.gather(max_iter) if limit is not None), default=None)
        model, stores_small = (
            Model(loss, weights, positive, groups, analysis, ridge, bounds, data_weights),
            named is None or named._needs_columns,
        )
        earlier, x0 = (x0, x0.x) if isinstance(x0, Result) else (None, x0)
        request = build_request(
            A, y, (lam, tau, sigma), model, x0=x0, stores_small=stores_small, operator=operator, limits=limits
        )
        request = request if earlier is None else with_duals_of(earlier, request)
        first = request.problems[0]
        tol = tol or default_tolerance(first)
        stages = stages_for(first, named, watch.has_hooks, x0 is not None)
        runs = [
            Run(
                problem,
                [stages[0]._replace(engine=_at_zero)] if _is_solved_by_zero(problem) else stages,
                start,
                tol,
                max_iter,
            )
            for problem, start in zip(request.problems, request.starts, strict=True)
        ]
        drive(runs, watch, request.layout)
        result = result_of(request, runs, watch)
        if result.status not in (Status.CONVERGED, Status.STOPPED) and space.rank == 0:
            warnings.warn(advice(result, runs, watch, named is None), ConvergenceWarning, stacklevel=2)
    return result


def default_tolerance(problem: Problem) -> float:
    return 1e-3 if problem.y.dtype.char in "fF" else 1e-4


def _is_solved_by_zero(problem: Problem) -> bool:
    """Or by the point of the box that is nearest to zero."""
    A = problem.map
    if not A.x_space.sum(A.shape[1]):
        return True
    if problem.admits_zero:
        return (problem.form == "sigma" and problem.parameter >= problem.data_misfit) or not (
            problem.data_norm or problem.data_misfit
        )
    return (
        problem.form == "sigma"
        and not problem.analysis
        and problem.parameter >= problem.misfit(problem.start(None)[1])
    )


def _at_zero(problem: Problem, x0: Array | None, tol: float) -> Iterator[Iterate]:
    yield Iterate(*problem.start(None)).replace(
        is_closest_fit=not problem.map.x_space.sum(problem.map.shape[1])
    )
