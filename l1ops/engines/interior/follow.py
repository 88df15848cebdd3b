"""Follow the central path until its polished point passes the check."""

import math
import threading
from collections.abc import Generator
from functools import partial

import numpy as np

from l1ops.engines.interior.answers import Unfinished, rated, with_dual
from l1ops.engines.interior.head_start import head_start
from l1ops.engines.interior.mehrotra import Mehrotra
from l1ops.engines.interior.polish import polished
from l1ops.engines.interior.program import Program
from l1ops.kernels.jit import Array
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.proof.measures import measure

_MOST_STEPS = 200
# The run has stalled if neither the gap nor the infeasibility halves in this many steps.
_PATIENCE = 12
# Which rows are zero shows only at a gap well under tol; below the last figure, rounding hides it again.
_SHARPER, _SHARPEST = 1e-3, 1e-11
_MOST_POLISHES = 4
DEBUG = False


def follow(
    problem: Problem, tol: float, room: float, turn: "threading.Lock | None" = None
) -> Generator[Iterate, None, Iterate]:
    """One iterate a step. Returns the answer, which alone has a dual point.

    One of many lines holds the lock `turn` while it is in the interpreter, and yields its last steps only.
    """
    program = Program(problem, room)
    with np.errstate(all="ignore"):
        state = Mehrotra(program)
    ending = _Ending(state, tol)
    if turn is not None:
        head_start(state, ending.goal, turn)
    while True:
        # Where rounding breaks a step, the state stays that of the last.
        with np.errstate(all="ignore"):
            try:
                state.predict()
                if ending.is_reached():
                    break
                step = state.correct()
                if DEBUG:
                    print(
                        f"step {step:.3f} gap {state.gap:.2e} value {_objective(state):.8g} inf {state.infeasibility:.1e} nu {state.nu:.2e}",
                        state._newton.is_orthogonal,
                    )
            except (np.linalg.LinAlgError, FloatingPointError):
                ending.rate(state.x, state.p)
                break
        point = program.iterate(state.x, state.z)
        yield Unfinished(point.x, point.residual, partial(with_dual, program, state.x, state.p, state.nu))
    assert ending.best is not None
    return ending.best


class _Ending:
    """When to polish, and the best point that the check has seen. A polished one that passes is final."""

    def __init__(self, state: Mehrotra, tol: float) -> None:
        self.state, self.tol = state, tol
        self.best: Iterate | None = None
        self.goal, self._objective = max(_SHARPER * tol, min(tol / 3, _SHARPEST)), math.inf
        self._least_gap, self._floor = math.inf, 1e-15 * state.gap
        self._marks, self._steps, self._last_gain, self._polishes = (state.gap, 1.0), 0, 0, 0

    def is_reached(self) -> bool:
        state, stalled = self.state, self._has_stalled()
        if state.gap <= self.goal * self._objective:
            self._objective = _objective(state)
        if not stalled and state.gap > max(self.goal * self._objective, self._floor):
            return False
        p = state.feasible_multipliers()
        if self.rate(polished(state), p, True) <= self.tol:
            return True
        self.rate(state.x, p)
        self._polishes += self._least_gap <= self.tol or not state.degree
        return stalled or self._polishes >= _MOST_POLISHES

    def rate(self, x: Array, p: Array, is_polished: bool = False) -> float:
        program = self.state.program
        found, gap = rated(program.problem, with_dual(program, x, p, self.state.nu), self.tol)
        if DEBUG:
            print("   ", is_polished, gap)
        if gap <= self._least_gap or (is_polished and gap <= self.tol):
            self.best, self._least_gap = found, gap
        return gap

    def _has_stalled(self) -> bool:
        state, (gap, infeasibility) = self.state, self._marks
        self._steps += 1
        if state.gap < gap / 2 or 1e-12 < state.infeasibility < infeasibility / 2:
            self._marks, self._last_gain = (min(state.gap, gap), state.infeasibility), self._steps
        return self._steps - self._last_gain >= _PATIENCE or self._steps >= _MOST_STEPS


def _objective(state: Mehrotra) -> float:
    """In the units of the program's gap."""
    problem = state.program.problem
    found = measure(problem, state.program.iterate(state.x, state.z))
    if problem.form == "lam":
        return found.loss + found.others + problem.parameter * found.penalty
    return found.loss if problem.form == "tau" else found.penalty
