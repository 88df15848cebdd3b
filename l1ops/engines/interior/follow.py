"""Follow the central path until its polished point passes the check."""

import math
import threading
from functools import partial

import numpy as np

from l1ops.engines import Steps
from l1ops.engines.interior.answers import Unfinished, rated, with_dual
from l1ops.engines.interior.head_start import head_start
from l1ops.engines.interior.mehrotra import Mehrotra
from l1ops.engines.interior.polish import polished
from l1ops.engines.interior.program import Program
from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import dot
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.proof.measures import measure

_MOST_STEPS = 500
# It has stalled if, for this many steps, the gap stays above this share and the infeasibility does not halve.
_PATIENCE, _NO_GAIN = 12, 0.85
# Which rows are zero shows only at a gap well under tol; below the last figure, rounding hides it again.
_SHARPER, _SHARPEST = 1e-3, 1e-11
_MOST_POLISHES = 4
# A run that stalls with more than this share of its infeasibility started too small, and starts again.
_FEASIBLE, _START_SCALES = 1e-13, (1.0, 1e4, 1e8)


def follow(problem: Problem, tol: float, room: float, turn: "threading.Lock | None" = None) -> Steps:
    """One iterate a step. Returns the answer, which alone has a dual point.

    One of many lines holds the lock `turn` while it is in the interpreter, and yields its last steps only.
    """
    program, best = Program(problem, room), _Best(tol)
    program.require_gram()
    for start_scale in _START_SCALES:
        with np.errstate(all="ignore"):
            state = Mehrotra(program, tol, start_scale)
            ending = _Ending(state, best)
            if turn is not None:
                head_start(state, ending.goal, turn)
        while _stepped(state, ending):
            yield _unfinished(state)
        if best.gap <= tol or state.infeasibility < _FEASIBLE:
            break
    return best.iterate or Iterate(*problem.start(None))


def _unfinished(state: Mehrotra) -> Iterate:
    program, point, gap = state.program, state.program.iterate(state.x, state.z), state.gap
    settle = partial(with_dual, program, state.x, state.p, state.nu)
    return Unfinished(
        point.x, point.residual, settle, lambda: min(gap / (_objective(program.problem, point) or 1.0), 1.0)
    )


def _stepped(state: Mehrotra, ending: "_Ending") -> bool:
    with np.errstate(all="ignore"):
        try:
            state.predict()
            if ending.is_reached():
                return False
            state.correct()
        except (np.linalg.LinAlgError, ArithmeticError):  # the state is still that of the last step
            ending.best.rate(state, state.x, state.p)
            return False
    return True


class _Best:
    """The best point that the check has seen. A polished one that passes beats any other."""

    def __init__(self, tol: float) -> None:
        self.tol, self.gap = tol, math.inf
        self.iterate: Iterate | None = None

    def rate(self, state: Mehrotra, x: Array, p: Array, is_polished: bool = False) -> float:
        if not math.isfinite(dot(x, x) + dot(p, p)):
            return math.inf
        found, gap = rated(state.program.problem, with_dual(state.program, x, p, state.nu), self.tol)
        if gap <= self.gap or (is_polished and gap <= self.tol):
            self.iterate, self.gap = found, gap
        return gap


class _Ending:
    """When to polish, and when to give up."""

    def __init__(self, state: Mehrotra, best: _Best) -> None:
        self.state, self.best = state, best
        self.goal = max(_SHARPER * best.tol, min(best.tol / 3, _SHARPEST))
        self._floor, self._marks = 1e-15 * state.gap, (state.gap, 1.0)
        self._steps = self._last_gain = self._polishes = 0

    def is_reached(self) -> bool:
        state, best, stalled = self.state, self.best, self._has_stalled()
        objective = _objective(state.program.problem, state.program.iterate(state.x, state.z))
        objective = objective if objective < math.inf else 0.0
        if not stalled and state.gap > max(self.goal * objective, self._floor):
            return False
        x = polished(state)
        for mildly in False, True:
            if best.rate(state, x, p := state.feasible_multipliers(mildly), True) <= best.tol:
                return True
            if best.rate(state, state.x, p) <= best.tol:
                break
        self._polishes += best.gap <= best.tol or state.gap <= 1e-15 * objective
        return stalled or self._polishes >= _MOST_POLISHES

    def _has_stalled(self) -> bool:
        state, (gap, infeasibility) = self.state, self._marks
        self._steps += 1
        if state.gap < _NO_GAIN * gap or 1e-12 < state.infeasibility < infeasibility / 2:
            self._marks, self._last_gain = (min(state.gap, gap), state.infeasibility), self._steps
        return self._steps - self._last_gain >= _PATIENCE or self._steps >= _MOST_STEPS


def _objective(problem: Problem, point: Iterate) -> float:
    """In the units of the program's gap."""
    found = measure(problem, point)
    if problem.form == "lam":
        return found.loss + found.others + problem.parameter * found.penalty
    return found.loss if problem.form == "tau" else found.penalty
