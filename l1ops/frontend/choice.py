"""Which method runs: the one that was named, or those that `auto` lines up."""

from functools import partial
from typing import Any

from l1ops import methods
from l1ops.driver.stages import Stage
from l1ops.engines.equilibration import equilibrated
from l1ops.frontend.plans import least_iterations, plan_for, time_weight
from l1ops.methods import Homotopy, InteriorPoint, Method, PrimalDual, WorkingSet
from l1ops.model.errors import UnsupportedProblemError
from l1ops.model.problem import Problem

_LONG_RUN = 300
# Rescaling holds about ten more vectors, which longer ones are not worth.
_MOST_RESCALED = 2**20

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
        f"method must be auto, {', '.join(sorted(METHODS))} or an object from l1ops.methods, not {method!r}"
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
        stages = [part for stage in stages for part in _with_equal_columns(stage, problem)]
    if problem.y.dtype.char in "fF" and not stages[-1].double:  # single precision may be all that stalls it
        stages.append(stages[-1]._replace(double=True))
    if not (last_resort := InteriorPoint())._obstacle(problem):
        stages.append(last_resort._stage(watched)._replace(costs=last_resort._costs))
    return stages


def _with_equal_columns(stage: Stage, problem: Problem) -> list[Stage]:
    """First-order stages rescale the columns: at once if A is stored, else if the run proves long."""
    if stage.name in (Homotopy.name, WorkingSet.name):
        return [stage]
    rescaled = stage._replace(engine=partial(equilibrated, engine=stage.engine))
    if problem.map.stored_entries() is not None:
        return [rescaled]
    # A change of stage keeps only x, and the primal-dual method would lose its dual variables.
    worthwhile = (
        stage.name != PrimalDual.name and problem.loss.convex and problem.map.shape[1] <= _MOST_RESCALED
    )
    return [stage._replace(budget=_LONG_RUN), rescaled] if worthwhile else [stage]
