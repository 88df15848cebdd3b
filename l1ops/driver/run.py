"""One problem on its way through one or more engines, to a verdict of the check."""

import contextlib
import math
from collections.abc import Iterator, Sequence

from l1ops.driver.delivery import delivered
from l1ops.driver.rounding_guard import RoundingGuard
from l1ops.driver.schedule import Schedule
from l1ops.driver.stages import Stage
from l1ops.kernels.jit import Array
from l1ops.model.iterate import DualPoint, Iterate
from l1ops.model.limits import OutOfTime
from l1ops.model.problem import Problem
from l1ops.model.result import Status
from l1ops.proof.baseline import with_baseline
from l1ops.proof.check import Checked, check
from l1ops.proof.incumbent import Incumbent, Stagnation
from l1ops.proof.stationarity import is_local_minimum

DEFAULT_MAX_ITER = 100_000
# Repairs may spend this many products, and a quarter of what `max_iter` iterations take.
_FEW_PRODUCTS = 20
# A stage has stalled once the check has contradicted its figures this often.
_MOST_REFUSALS = 6


class Run:
    """Advance it with `step` until it has a `status`. `answer` is then the check's verdict on the best x."""

    def __init__(
        self, problem: Problem, stages: Sequence[Stage], x0: Array | None, tol: float, max_iter: int | None
    ) -> None:
        #: The user's problem, and the same in the precision of the present stage.
        self.given = self.problem = problem
        self.tol, self.max_iter, self.stage = tol, max_iter, stages[0]
        self.iterations = self.inner_solves = 0
        self.status: Status | None = None
        self.incumbent = Incumbent(problem, tol)
        self.current: Iterate | None = None
        self.answer: Checked | None = None
        #: The engine's iterate from which `answer` comes.
        self.source: Iterate | None = None
        self._guard, self._limits = RoundingGuard(problem), problem.map.limits
        if max_iter is not None:
            self._limits.spare_products = _FEW_PRODUCTS + max_iter / 2
        self._schedule, self._has_baseline = Schedule(stages, problem, tol), False
        self._x0, self._steps = x0, self._advance(x0)

    @property
    def gap(self) -> float:
        """The running estimate."""
        return min(self.incumbent.gap, self.current.own_gap() if self.current else math.inf)

    def step(self) -> bool:
        """Move to the next iterate that observers should see, if there is one."""
        if self.status is not None:
            return False
        try:
            with self._limits.enforced():
                return next(self._steps, False)
        except OutOfTime:
            self.end(Status.MAX_TIME)
            return False

    def end(self, status: Status) -> None:
        """End at the current iterate, for the reason `status` unless it turns out to be good enough."""
        if self.status is not None:
            return
        limits, problem = self._limits, self.problem
        limits.spare_products = min(limits.spare_products, _FEW_PRODUCTS + problem.map.work / 10)
        with limits.enforced(False):
            points = self._last_points(status == Status.STOPPED)
        with contextlib.suppress(OutOfTime), limits.enforced():
            for point in points:
                self.incumbent.conclude(point)
        if status == Status.STOPPED:  # the user chose this point
            self.answer = None
            self._check(points[0])
            self.status = status
        else:
            self.status = self._check(self.incumbent.best) or status

    def finish(self) -> None:
        """Free the engine's memory."""
        self._steps = iter(())

    def _last_points(self, stopped: bool) -> list[Iterate]:
        """The current iterate, and those that the estimate has not seen and that may be better."""
        problem, sound = self.problem, self._guard.sound
        points = [Iterate(*problem.start(self._x0)) if self.current is None else self.current.settled()]
        if not stopped and self._x0 is not None and self.stage.finite:  # a path ignores the start
            points.append(Iterate(*problem.start(self._x0)))
        if not stopped and sound is not None and sound is not self.current:
            points.append(sound.settled())
        for point in points:
            self.incumbent.admit(point)
        if problem.form == "tau" and problem.analysis is None and not self.incumbent.feasible:
            self.incumbent.admit(Iterate(*problem.start(points[0].x)))  # a long step has left the ball
        return points

    def _check(self, source: Iterate | None, dual: DualPoint | None = None) -> Status | None:
        """Put a point and the best dual point to the check. This alone grants a status other than a limit."""
        assert source is not None
        given, incumbent = self.given, self.incumbent
        with self._limits.enforced(False):
            x, dual = delivered(given, source.x), dual or (incumbent.dual and incumbent.dual.point)
            is_zero = incumbent.value == 0 and source.x.dtype != x.dtype
            checked = check(given, x, dual, self.tol, source.x if is_zero else None)
            local = (
                not given.loss.convex and incumbent.converged and is_local_minimum(given, checked, self.tol)
            )
            converged = checked.gap <= self.tol or local
        status = (
            Status.CONVERGED if converged else Status.INFEASIBLE if checked.proves_infeasibility else None
        )
        if status or self.answer is None or _merit(checked) <= _merit(self.answer):
            self.answer, self.source = checked, source
        if status is None:
            incumbent.correct(checked)
        return status

    def _advance(self, x0: Array | None) -> Iterator[bool]:
        if self.given.start_dual is not None:
            self._take_up_warm_start(x0)
        while not self.status and (stage := self._schedule.take(self.incumbent.gap, self._iterations_left)):
            self._prepare(stage, x0)
            yield from self._follow(x0)
            x0 = self.incumbent.best.x if self.incumbent.best else x0
        self.status = self.status or self._check(self.incumbent.best) or Status.STALLED

    def _take_up_warm_start(self, x0: Array | None) -> None:
        """A start that its own dual point proves needs no iteration."""
        if self.given.form == "sigma":
            self._fit_baseline()
        dual, (x, residual) = self.given.start_dual, self.problem.start(x0)
        assert dual is not None
        self.incumbent.admit(start := Iterate(x, residual, lam=self.given.start_lam))
        self.status = self._check(start, dual)

    @property
    def _iterations_left(self) -> float:
        return math.inf if self.max_iter is None else self.max_iter - self.iterations

    def _prepare(self, stage: Stage, x0: Array | None) -> None:
        self.stage = stage
        if stage.double and self.problem.y is not self.given.in_double.y:
            self.problem, self._guard.sound = self.given.in_double, None
            self.incumbent = Incumbent(self.problem, self.tol)
        if stage.needs_baseline or self.given.form != "lam":
            self._fit_baseline()
        # It is in double precision, where an optimum of zero shows, and the engine's start may not be.
        if self.given.baseline is not None and x0 is None:
            self.incumbent.admit(self.given.baseline)

    def _fit_baseline(self) -> None:
        if self._has_baseline or (fitted := with_baseline(self.given)) is self.given:
            return
        self._has_baseline, before = True, self.incumbent
        self.given, self.problem = fitted, fitted if self.problem is self.given else fitted.in_double
        self.incumbent = Incumbent(self.problem, self.tol)
        if before.best is not None:
            self.incumbent.admit(before.best)
            self.incumbent.offer(before.dual)

    def _follow(self, x0: Array | None) -> Iterator[bool]:
        stage, incumbent = self.stage, self.incumbent
        stagnation, exact, refusals, next_check = Stagnation(incumbent, stage.patience), stage.finite, 0, 0
        limit = self.max_iter
        if limit is None and not stage.finite:
            limit = self.iterations + DEFAULT_MAX_ITER
        for count, iterate in enumerate(stage.engine(self.problem, x0, self.tol)):
            if count and limit is not None and self.iterations >= limit:  # a finite engine was not done yet
                return self.end(Status.MAX_ITER)
            if count and stage.double and not stage.finite and self._guard.fits_rounding(iterate):
                self.current = incumbent.best or iterate
                break
            self._take(iterate, count > 0)
            if count or stage.finite:
                yield True
            if iterate.final_dual is not None and self._ends_at(iterate):
                return None
            if not stage.finite:
                if incumbent.converged and count >= next_check:
                    if status := self._check(incumbent.best):
                        self.status = status
                        return None
                    refusals, next_check = refusals + 1, count + max(2**refusals, count // 4)
                if limit is not None and self.iterations >= limit:
                    return self.end(Status.MAX_ITER)
            if self._schedule.interrupts(stage, count, iterate.effort, incumbent.gap, self._iterations_left):
                incumbent.admit(iterate.settled())
                return None
            if (
                self._is_spent(count, iterate)
                or refusals > _MOST_REFUSALS
                or (not stage.finite and stagnation.step())
            ):
                exact = False
                break
        return self._close_stage(exact)

    def _ends_at(self, iterate: Iterate) -> bool:
        """A final answer that fails in single precision does so by its rounding, which no engine mends."""
        self.status = self._check(iterate, iterate.final_dual)
        if self.status is None and self.given.y.dtype.char in "fF":
            self.status = self._check(self.incumbent.best) or Status.STALLED
        return self.status is not None

    def _take(self, iterate: Iterate, is_step: bool) -> None:
        self.current = iterate
        self.iterations += is_step
        self.inner_solves += iterate.opens_solve
        if self.stage.finite:
            self._guard.note(iterate)
        if iterate.duals or iterate.candidate:
            self.incumbent.observe(iterate)

    def _close_stage(self, exact: bool) -> None:
        """Sets the status, unless a later stage may do better."""
        assert self.current is not None
        self.incumbent.conclude(self.current.settled())
        sound = self._guard.sound if exact and self._guard.sound is not self.current else None
        self.status = self._check_if_promising()
        if self.status is not None or sound is None:
            return
        # A minimiser too large to be held in the user's precision is beyond every method, except
        # that in double precision the standby may find a smaller x within tol.
        if self._guard.is_ruined(self.current):
            self.incumbent, self.answer = Incumbent(self.problem, self.tol), None
            self._schedule.abandon(but_standby=self.given.eps < 1e-10)
        self.incumbent.conclude(sound.settled())
        self.status = self._check_if_promising()

    def _check_if_promising(self) -> Status | None:
        incumbent = self.incumbent
        return self._check(incumbent.best) if incumbent.converged or incumbent.seems_infeasible else None

    def _is_spent(self, count: int, iterate: Iterate) -> bool:
        stage = self.stage
        if stage.most_effort is not None and iterate.effort > stage.most_effort:
            return True
        if stage.budget is None or count < stage.budget:
            return False
        return count >= 2 * stage.budget or self.incumbent.gap > 10 * self.tol


def _merit(checked: Checked) -> tuple[float, float]:
    """Least is best."""
    measures = checked.iterate.measures
    assert measures is not None
    return checked.gap, checked.objective if checked.feasible else measures.loss
