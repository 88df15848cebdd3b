"""One validated request, solved again and again with another lam or other weights."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from l1ops.driver.drive import Watch
from l1ops.engines.iterative.grid import GridPoint, follows_grid, grid
from l1ops.frontend.duals import with_duals_of
from l1ops.frontend.inputs import LazyProblems, Request
from l1ops.frontend.running import Settings, Solved, default_tolerance, solved
from l1ops.kernels.jit import Array
from l1ops.methods import WorkingSet
from l1ops.model.functions import WeightedNorm
from l1ops.model.iterate import DualPoint
from l1ops.model.limits import Limits
from l1ops.model.problem import Problem
from l1ops.model.result import Result, Status


class Point:
    """The solution at one lam. If it was checked in a batch, its `Result` is built on demand."""

    def __init__(
        self, lam: float, xs: Array, figures: Sequence[Any], finish: Callable[["Point"], Solved]
    ) -> None:
        self.lam, self._finish = lam, finish
        self.shape, self.dtype, self.places = xs.shape, xs.dtype, np.flatnonzero(xs != 0)
        self.values = xs.ravel()[self.places]
        self.gap, self.misfit, self.l1_norm, self.status = figures

    @property
    def xs(self) -> Array:
        """One flat row for each independent problem."""
        xs = np.zeros(self.shape, self.dtype)
        xs.ravel()[self.places] = self.values
        return xs

    @cached_property
    def solved(self) -> Solved:
        return self._finish(self)

    def result(self) -> Result:
        return self.solved.result


class Series:
    """Its solves share what the maps have learnt, and each counts its own work."""

    def __init__(self, request: Request, settings: Settings) -> None:
        self.request, self.settings, self.first = request, settings, request.problems[0]
        self.tol = settings.tol or default_tolerance(self.first)
        #: Of the solves so far, those of other series that worked for this one included.
        self.products = self.solves = 0

    @property
    def quiet(self) -> Settings:
        """Without the user's hooks and bar."""
        return self.settings._replace(watch=replace(self.without_bar.watch, callback=None, record=None))

    @property
    def without_bar(self) -> Settings:
        return self.settings._replace(watch=replace(self.settings.watch, progress=False))

    def is_late(self, share: float = 1.0) -> bool:
        limits = self.settings.limits
        return replace(limits, max_time=share * limits.max_time).is_over(self.first.map.x_space)

    def rows_of(self, x: Any) -> Array:
        """From the user's x to one flat row for each independent problem."""
        local = np.asarray(self.first.map.x_space.local(x, "x"))
        return np.ascontiguousarray(local.reshape(self.first.map.shape[1], len(self.request.problems)).T)

    def at(
        self, value: float, start: Point | None, settings: Settings, penalties: Sequence[WeightedNorm] = ()
    ) -> Point:
        """With the form's parameter at `value`."""
        request = self._changed(value, settings.limits, penalties)
        if start is not None:
            request = replace(request, starts=list(start.xs))
            if "solved" in vars(start) and (self.first.mapped_terms or not self.first.is_l2):
                request = with_duals_of(start.solved.result, request)
        outcome = solved(request, settings)
        result, self.solves = outcome.result, self.solves + 1
        self.products += result.products
        point = Point(
            value,
            self.rows_of(result.x),
            (result.gap, result.misfit, result.l1_norm, result.status),
            lambda _: outcome,
        )
        point.solved = outcome
        return point

    def falling(self, lams: Array, settings: Settings) -> Iterator[Point]:
        """A point for each of `lams`, which fall, each started from the one before."""
        first, tol, point = self.first, settings.tol or self.tol, None
        alone = len(self.request.problems) == 1 and not settings.watch.has_hooks and settings.max_iter is None
        found: Iterator[GridPoint] = iter(())
        if alone and settings.method is None and follows_grid(first):
            found = grid(first, lams[lams > 0], tol)
        for lam in map(float, lams):
            if (proposal := next(found, None)) is not None:
                figures = proposal.gap, math.sqrt(2 * proposal.loss), proposal.penalty, Status.CONVERGED
                point = Point(
                    lam, proposal.x[None], figures, partial(self._finished, settings._replace(tol=tol))
                )
            # The rows of a ridge operator are part of the loss there, but not of the misfit.
            if proposal is None or not proposal.gap <= tol or (first.data and first.data.ridge):
                point = self.at(lam, point, settings._replace(watch=replace(settings.watch, history=[])))
            assert point is not None
            yield point

    def total(self, outcome: Solved) -> Solved:
        """With the counts of the whole call."""
        result, products = outcome.result, self.products + self.request.products
        solves, seconds = result.inner_solves + self.solves - 1, self.settings.watch.elapsed()
        return outcome._replace(result=replace(result, products=products, inner_solves=solves, time=seconds))

    def _finished(self, settings: Settings, point: Point) -> Solved:
        """By the one check, which finds x proved by its residual and so takes no iteration."""
        request, x = self._changed(point.lam, Limits()), point.xs[0]
        problem = request.problems[0]
        dual = DualPoint(
            problem.in_double.residual(x.astype(np.result_type(x, float))),
            lam=point.lam if problem.ridge else math.inf,
        )
        request = replace(request, problems=[problem.replace(start_dual=dual)], starts=[x])
        return solved(
            request, settings._replace(method=WorkingSet(), limits=Limits(), watch=Watch(progress=False))
        )

    def _changed(self, value: float, limits: Limits, penalties: Sequence[WeightedNorm] = ()) -> Request:
        request, given = self.request, copy.copy(self.request.given)
        given.parameter, given.penalties = value, list(penalties) or given.penalties

        def changed(column: int) -> Problem:
            problem, own = request.problems[column], Limits(limits.started, limits.max_time)
            return problem.replace(
                map=problem.map.fork(own),
                analysis=problem.analysis and problem.analysis.fork(own),
                data=problem.data and replace(problem.data, map=problem.data.map.fork()),
                penalty=penalties[column] if penalties else problem.penalty,
                parameter=value,
            )

        problems = LazyProblems(changed, given.count)
        return replace(request, problems=problems, map=problems[0].map, given=given)
