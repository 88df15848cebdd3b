"""From the arguments of a call to a `Request` and its settings, and from those to a `Result`."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

from l1ops.driver.drive import Watch, drive
from l1ops.driver.run import Run
from l1ops.frontend.arguments import checked_limits
from l1ops.frontend.choice import as_method, stages_for
from l1ops.frontend.inputs import Request
from l1ops.frontend.results import advice, result_of
from l1ops.frontend.together import solve_together
from l1ops.kernels.jit import Array
from l1ops.methods import Method
from l1ops.model.errors import ConvergenceWarning, checked_count, checked_number
from l1ops.model.iterate import Iterate
from l1ops.model.limits import Limits
from l1ops.model.problem import Problem
from l1ops.model.result import Result, Status
from l1ops.operators.space import Space


class Settings(NamedTuple):
    """How a request is to be solved. None leaves each to its default."""

    method: Method | None
    tol: float | None
    max_iter: int | None
    limits: Limits
    watch: Watch

    @property
    def stores_small(self) -> bool:
        return self.method is None or self.method._needs_columns


class Solved(NamedTuple):
    result: Result
    #: What to tell the user, if it fell short.
    advice: str | None = None


def checked_settings(
    space: Space, clock: tuple[float, float], method: Any, tol: Any, max_iter: Any, max_time: Any, *hooks: Any
) -> Settings:
    """`clock` and `hooks` hold the fields of `Watch` that come after and before `max_time`."""
    limits = checked_limits(clock[0], max_time, space)
    callback, record, progress = hooks
    watch, named = Watch(callback, record, progress, limits.max_time, *clock), as_method(method)
    tol = None if tol is None else checked_number(tol, "tol", positive=True)
    max_iter = None if max_iter is None else checked_count(max_iter, "max_iter")
    space.require_same({"method": named, "tol": tol})
    max_iter = min((limit for limit in space.gather(max_iter) if limit is not None), default=None)
    return Settings(named, tol, max_iter, limits, watch)


def solved(request: Request, settings: Settings) -> Solved:
    first, watch = request.problems[0], settings.watch
    tol, plain = (
        settings.tol or default_tolerance(first),
        settings.method is None and settings.max_iter is None,
    )

    def runs_of(problems: Any, starts: list[Array | None]) -> list[Run]:
        stages = stages_for(first, settings.method, watch.has_hooks, starts[0] is not None)
        runs = [
            Run(
                problem,
                [stages[0]._replace(engine=_at_zero)] if _is_solved_by_zero(problem) else stages,
                start,
                tol,
                settings.max_iter,
            )
            for problem, start in zip(problems, starts, strict=True)
        ]
        drive(runs, watch, request.layout)
        return runs

    if plain and not watch.has_hooks and (found := solve_together(request, tol, watch, runs_of)):
        result, runs = found
    else:
        result = result_of(request, runs := runs_of(request.problems, request.starts), watch)
    fell_short = result.status not in (Status.CONVERGED, Status.STOPPED)
    return Solved(result, advice(result, runs, watch, settings.method is None) if fell_short else None)


def warn(space: Space, *messages: str | None) -> None:
    """From a public function, on one process."""
    for message in filter(None, messages if space.rank == 0 else ()):
        warnings.warn(message, ConvergenceWarning, stacklevel=3)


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
