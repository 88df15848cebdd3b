"""The one driver: it owns time limits, callbacks, history and progress, for every engine."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from l1ops.driver.progress import Progress
from l1ops.driver.run import Run
from l1ops.driver.state import State
from l1ops.engines.nodes import Node
from l1ops.kernels.cache import compile_seconds
from l1ops.kernels.threads import map_on_cores
from l1ops.model.iterate import Iterate
from l1ops.model.layout import Layout
from l1ops.model.result import Status
from l1ops.operators.errors import quoted
from l1ops.proof.duality import objective, total_objective
from l1ops.proof.measures import measure

_ENDINGS = (None, Status.MAX_TIME, Status.STOPPED)


@dataclass
class Watch:
    """The user's hooks and clock."""

    callback: Callable[[State], Any] | None = None
    record: Callable[[State], Any] | None = None
    progress: bool | None = None
    max_time: float = math.inf
    started: float = field(default_factory=time.perf_counter)
    #: The seconds that the process had spent compiling at the start.
    compiled: float = 0.0
    history: list[Any] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.progress not in (None, False, True):
            raise ValueError(f"progress must be True, False or None, not {quoted(self.progress)}")
        for name in ("callback", "record"):
            if (hook := getattr(self, name)) is not None and not callable(hook):
                raise ValueError(f"{name} must be a function of the state, not {quoted(hook)}")

    @property
    def has_hooks(self) -> bool:
        return self.callback is not None or self.record is not None

    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    def compiling(self) -> float:
        return compile_seconds() - self.compiled

    def show(self, state: State) -> bool:
        """Whether the user wants to stop at this state."""
        if self.record is not None:
            self.history.append(self._called("record", state))
        stops = self.callback is not None and self._called("callback", state)
        if isinstance(stops, np.ndarray) and stops.size != 1:
            raise ValueError(
                "callback returned an array, but its value says whether to stop: use record to keep values"
            )
        return bool(stops)

    def _called(self, name: str, state: State) -> Any:
        try:
            return getattr(self, name)(state)
        except (TypeError, AttributeError) as error:
            if "'State'" not in str(error):
                raise
            raise ValueError(
                f"{name} gets a State, and not x as in PyLops ({error}): use its x, as in "
                f"{name}=lambda state: yours(state.x)"
            ) from error


def drive(runs: Sequence[Run], watch: Watch, layout: Layout) -> None:
    """Take every run to its end. Many runs go side by side if hooks must see them, else core by core."""
    if len(runs) == 1 or watch.has_hooks or runs[0].problem.map.distributed:
        _in_step(runs, watch, layout)
    else:
        _on_cores(runs, watch)


def watched_nodes(
    nodes: Iterator[Node], watch: Watch, layout: Layout, objective: Callable[[Node], Any]
) -> Iterator[Node]:
    """The nodes of a path, up to the one at which the user stops it."""
    with Progress(watch.progress, "node") as progress:
        for count, node in enumerate(nodes):
            yield node
            if watch.has_hooks and watch.show(
                State(count, watch.elapsed(), [(None, node)], layout, None, partial(objective, node))
            ):
                return
            progress.update(count, partial("lam {:.3g}".format, float(node.lam or 0)))


def _in_step(runs: Sequence[Run], watch: Watch, layout: Layout) -> None:
    space = runs[0].problem.map.x_space
    # Hooks may be set on some processes only, and bind all.
    hooked, timed = space.agree(watch.has_hooks), watch.max_time < math.inf
    with Progress(space.rank == 0 and watch.progress) as progress:
        while sum(run.step() for run in runs):
            iteration = max(run.iterations for run in runs)
            ending = _ENDINGS.index(Status.MAX_TIME) if watch.elapsed() >= watch.max_time else 0
            if hooked and watch.show(_state(runs, iteration, watch, layout)):
                ending = _ENDINGS.index(Status.STOPPED)
            if (hooked or timed) and (status := _ENDINGS[space.agree(ending)]):
                for run in runs:
                    run.end(status)
            progress.update(iteration, lambda: _describe(runs))


def _state(runs: Sequence[Run], iteration: int, watch: Watch, layout: Layout) -> State:
    points = [(run.problem, run.current or Iterate(*run.problem.start(None))) for run in runs]

    def total() -> float:
        return total_objective(points[0][0], [objective(p, measure(p, iterate)) for p, iterate in points])

    proved = all(run.problem.loss.convex and not run.stage.finite for run in runs)
    gap = max(run.gap for run in runs) if proved else None
    state = State(iteration, watch.elapsed(), points, layout, gap, total)
    # These communicate, so they cannot be left to the hooks of some ranks.
    if runs[0].problem.map.distributed:
        _ = state.residual, state.remainder, state.objective
    return state


def _describe(runs: Sequence[Run]) -> str:
    run = max(runs, key=lambda run: run.gap)
    if run.stage.finite and run.current is not None:
        return f"{run.stage.name}, lam {float(run.current.lam or 0):.3g}"
    if run.incumbent.feasible and not run.problem.loss.convex:
        return f"{run.stage.name}, objective {run.incumbent.value:.6g}"
    if run.incumbent.feasible or run.gap < math.inf:
        return f"{run.stage.name}, gap {run.gap:.1e} for tol {run.tol:.1e}"
    return f"{run.stage.name}, {run.incumbent.value:.4g} for {run.problem.form} {run.problem.parameter:.4g}"


def _on_cores(runs: Sequence[Run], watch: Watch) -> None:
    cancelled, lock = threading.Event(), threading.Lock()
    finished: list[Run] = []

    def complete(run: Run) -> None:
        while not cancelled.is_set() and run.step():
            if watch.elapsed() >= watch.max_time:
                run.end(Status.MAX_TIME)
        run.finish()
        with lock:
            finished.append(run)
            progress.update(len(finished), lambda: run.stage.name)

    problem = runs[0].problem
    operators = [problem.map.operator, *(term.map.operator for term in problem.mapped_terms)]
    with Progress(watch.progress, "problem", len(runs)) as progress:
        if all(operator.thread_safe for operator in operators):
            map_on_cores(complete, runs, cancelled.set)
        else:
            for run in runs:
                complete(run)
