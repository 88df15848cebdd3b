"""Which method runs: the one that was named, or those that `auto` lines up."""

from functools import partial
from typing import Any

from l1ops import methods
from l1ops.driver.stages import Stage
from l1ops.engines.equilibration import equilibrated, with_column_steps
from l1ops.engines.iterative.finish import with_finish
from l1ops.frontend.plans import least_iterations, plan_for, time_weight
from l1ops.methods import Fista, Homotopy, InteriorPoint, Method, PrimalDual, WorkingSet
from l1ops.model.errors import UnsupportedProblemError
from l1ops.model.problem import Problem
from l1ops.operators.errors import quoted

METHODS: dict[str, type[Method]] = {
    kind.name: kind for kind in (getattr(methods, name) for name in methods.__all__) if kind is not Method
}


def as_method(method: Any) -> Method | None:
    """The options object; None for "auto"."""
    if isinstance(method, Method):
        return method
    if isinstance(method, str) and (method in METHODS or method == "auto"):
        return METHODS[method]() if method in METHODS else None
    raise ValueError(
        f"method must be auto, {', '.join(sorted(METHODS))} or an object from l1ops.methods, "
        f"not {quoted(method)}"
    )


def stages_for(problem: Problem, method: Method | None, watched: bool, warm: bool) -> list[Stage]:
    """The first stage runs; each later one takes over if the one before stalls or uses up its budget."""
    if method is None:
        return _automatic(problem, watched, warm)
    if obstacle := method._obstacle(problem):
        able = _automatic(problem, watched, warm)[0].name
        raise UnsupportedProblemError(f'{method.name} cannot solve {obstacle}: use method="{able}"')
    return [method._stage(watched)]


def _automatic(problem: Problem, watched: bool, warm: bool) -> list[Stage]:
    plan = [attempt for attempt in plan_for(problem, warm) if not attempt.method._obstacle(problem)]
    stages = [
        each.method._stage(watched)._replace(
            least_iterations=least_iterations(each.method, problem),
            budget=each.budget,
            most_effort=each.most_effort,
            time_weight=time_weight(each, plan[place + 1 :], problem),
        )
        for place, each in enumerate(plan)
    ]
    stages[-1] = stages[-1]._replace(budget=None, most_effort=None)
    if problem.analysis is None and not problem.map.distributed:
        stages = [_with_equal_columns(stage, problem) for stage in stages]
    if problem.y.dtype.char in "fF" and not stages[-1].double:  # single precision may be all that stalls it
        stages.append(stages[-1]._replace(double=True))
    if not (last_resort := InteriorPoint())._obstacle(problem):
        stages.append(last_resort._stage(watched)._replace(costs=last_resort._costs))
    return stages


def _with_equal_columns(stage: Stage, problem: Problem) -> Stage:
    """For first-order stages. Without stored columns, the primal-dual method balances its steps by itself."""
    gains = problem.map.stored_entries() is not None or (
        stage.name != PrimalDual.name and problem.loss.convex
    )
    if stage.name in (Homotopy.name, WorkingSet.name) or not gains:
        return stage
    if stage.name == Fista.name and _may_finish(problem):
        stage = stage._replace(engine=partial(with_finish, engine=stage.engine))
    scaling = with_column_steps if stage.name == Fista.name else equilibrated
    return stage._replace(engine=partial(scaling, engine=stage.engine))


def _may_finish(problem: Problem) -> bool:
    """A Gram matrix needs double precision, and stored columns have a working set of their own."""
    is_matrix_free = problem.map.stored_entries() is None
    return problem.is_lasso and problem.form == "lam" and problem.eps < 1e-15 and is_matrix_free
