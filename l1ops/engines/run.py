"""One problem on its way through one or more engines, judged as it goes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from l1ops.engines.rounding import RoundingGuard
from l1ops.kernels.jit import Array
from l1ops.model.certificate import Certificate
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.model.result import Status

#: From a problem, a start and tol to iterates. The first is the start; the end means "no more to gain".
Engine = Callable[[Problem, Array | None, float], Iterator[Iterate]]

DEFAULT_MAX_ITER = 100_000


@dataclass(frozen=True)
class Stage:
    """An engine, and the terms on which it runs."""

    name: str
    engine: Engine
    #: It ends by itself at the exact answer, so it ignores `tol`, and its start is a node.
    finite: bool = False
    #: It needs double precision.
    double: bool = False
    #: After this many iterations the next stage takes over.
    budget: int | None = None
    #: Or once an iterate's `effort` passes this.
    most_effort: int | None = None
    #: It has stalled after this many iterations without a gain.
    patience: int = 1000


class Stagnation:
    """Tells when neither the best point nor the bound has improved for a long time."""

    def __init__(self, certificate: Certificate, patience: int) -> None:
        self.certificate, self.patience = certificate, patience
        self._mark = (certificate.feasible, certificate.value, certificate.bound)
        self._steps = self._last_gain = 0

    def step(self) -> bool:
        certificate, (feasible, value, bound) = self.certificate, self._mark
        self._steps += 1
        enough = 2 * certificate.problem.eps * certificate.value
        if certificate.feasible != feasible or value - certificate.value + certificate.bound - bound > enough:
            self._mark, self._last_gain = (
                (certificate.feasible, certificate.value, certificate.bound),
                self._steps,
            )
        return self._steps - self._last_gain > max(self.patience, self._last_gain // 2)


class Run:
    """Advance it with `step` until it has a `status`; `certificate.best` is then the answer."""

    def __init__(
        self, problem: Problem, stages: Sequence[Stage], x0: Array | None, tol: float, max_iter: int | None
    ) -> None:
        self.problem, self.tol, self.max_iter = problem, tol, max_iter
        self.stage = stages[0]
        self.iterations = self.inner_solves = 0
        self.status: Status | None = None
        self.certificate = Certificate(problem, tol)
        self.current: Iterate
        self._guard = RoundingGuard(problem)
        self._x0, self._steps = x0, self._advance(stages, x0)

    def step(self) -> bool:
        """Move to the next iterate that observers should see, if there is one."""
        return self.status is None and next(self._steps, False)

    def end(self, status: Status) -> None:
        """End at the current iterate, for the reason `status` unless it turns out to be good enough."""
        if self.status is not None:
            return
        if status == Status.STOPPED:  # the user chose this point
            bound, self.certificate = self.certificate.bound, Certificate(self.problem, self.tol)
            self.certificate.bound = bound
        elif self.stage.finite and self._x0 is not None:  # a path ignores the start, which may still be best
            self.certificate.conclude(Iterate(*self.problem.start(self._x0)))
        self.certificate.conclude(self.current.settled())
        if status != Status.STOPPED:
            self._judge_sound_node()
        if self.problem.form == "tau" and self.problem.analysis is None and not self.certificate.feasible:
            # A long step has left the ball.
            self.certificate.conclude(Iterate(*self.problem.start(self.current.x)))
        converged = self.certificate.converged and status != Status.STOPPED
        self.status = Status.CONVERGED if converged else status

    def finish(self) -> None:
        """Free the engine's memory."""
        self._steps = iter(())

    def _advance(self, stages: Sequence[Stage], x0: Array | None) -> Iterator[bool]:
        for self.stage in stages:
            self._set_precision()
            yield from self._follow(x0)
            if self.status is not None:
                return
            assert self.certificate.best is not None
            x0 = self.certificate.best.x
        self.status = Status.STALLED

    def _set_precision(self) -> None:
        if self.stage.double and self.problem.y.dtype.char in "fF":
            self.problem = self.problem.in_double()
            self.certificate = Certificate(self.problem, self.tol)

    def _follow(self, x0: Array | None) -> Iterator[bool]:
        stage, certificate = self.stage, self.certificate
        stagnation, exact = Stagnation(certificate, stage.patience), stage.finite
        limit = self.max_iter
        if limit is None and not stage.finite:
            limit = self.iterations + DEFAULT_MAX_ITER
        for count, iterate in enumerate(stage.engine(self.problem, x0, self.tol)):
            if count and limit is not None and self.iterations >= limit:  # a finite engine was not done yet
                return self.end(Status.MAX_ITER)
            if count and stage.double and not stage.finite and self._guard.fits_rounding(iterate):
                self.current = certificate.best or iterate
                break
            self._take(iterate, count > 0)
            if count or stage.finite:
                yield True
            if not stage.finite and certificate.converged:
                self.status = Status.CONVERGED
                return None
            if not stage.finite and limit is not None and self.iterations >= limit:
                return self.end(Status.MAX_ITER)
            if self._is_spent(count, iterate) or (not stage.finite and stagnation.step()):
                exact = False
                break
        return self._close_stage(exact)

    def _take(self, iterate: Iterate, is_step: bool) -> None:
        self.current = iterate
        self.iterations += is_step
        self.inner_solves += iterate.opens_solve
        if self.stage.finite:
            self._guard.note(iterate)
        if iterate.duals:
            self.certificate.observe(iterate)

    def _close_stage(self, exact: bool) -> None:
        """Sets the status, unless a later stage may do better."""
        self.certificate.conclude(self.current.settled(), exact)
        infeasible = self.certificate.infeasible
        # A minimiser too large to be held in the user's precision is beyond every method.
        if hopeless := exact and self._guard.sound is not None and self._guard.is_ruined(self.current):
            self.certificate = Certificate(self.problem, self.tol)
        if exact and not self.certificate.converged:
            self._judge_sound_node()
        if self.certificate.converged:
            self.status = Status.CONVERGED
        elif infeasible or hopeless:
            self.status = Status.INFEASIBLE if infeasible else Status.STALLED

    def _judge_sound_node(self) -> None:
        if (sound := self._guard.sound) is not None and sound is not self.current:
            self.certificate.conclude(sound.settled())

    def _is_spent(self, count: int, iterate: Iterate) -> bool:
        stage = self.stage
        if stage.most_effort is not None and iterate.effort > stage.most_effort:
            return True
        nearly_done = self.certificate.gap <= 10 * self.tol
        return stage.budget is not None and count >= stage.budget * (2 if nearly_done else 1)
