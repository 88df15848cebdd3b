"""Follow the central path until its polished point passes the check."""

import math
from collections.abc import Generator, Iterator
from functools import partial

import numpy as np

from l1ops.engines.interior.mehrotra import Mehrotra
from l1ops.engines.interior.polish import polished
from l1ops.engines.interior.program import Program
from l1ops.engines.splitting.feasible import IntoBall, IntoDomain
from l1ops.kernels.jit import Array
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.proof.check import check
from l1ops.proof.measures import measure
from l1ops.proof.repairs import candidate_of, lam_within_rounding

_MOST_STEPS = 200
# The run has stalled if neither the gap nor the infeasibility halves in this many steps.
_PATIENCE = 12
# Which rows are zero shows only at a gap well under tol.
_SHARPER = 1e-3
_MOST_POLISHES = 4
DEBUG = False


def follow(problem: Problem, tol: float, room: float) -> Generator[Iterate, None, Iterate | None]:
    """One iterate a step. Only the last has a dual point; it is also returned."""
    with np.errstate(all="ignore"):
        state = Mehrotra(Program(problem, room))
    goal, value, polishes = max(_SHARPER * tol, min(tol / 3, 1e-11)), math.inf, 0
    first_gap, marks, last_gain, fallback = state.gap, (state.gap, 1.0), 0, None
    for count in range(_MOST_STEPS):
        try:
            with np.errstate(all="ignore"):
                state.predict()
                if state.gap <= goal * value:
                    value = _value(state)
                stalled = count - last_gain >= _PATIENCE or count == _MOST_STEPS - 1
                if stalled or state.gap <= max(goal * value, 1e-15 * first_gap):
                    found, gap = _rated(state, polished(state), tol)
                    if DEBUG:
                        print("  polish", gap)
                    if gap > tol:
                        plain, plain_gap = _rated(state, state.x, tol)
                        if DEBUG:
                            print("  plain", plain_gap)
                        if fallback is None or plain_gap < fallback[1]:
                            fallback = plain, plain_gap
                        polishes += fallback[1] <= tol
                    if gap <= tol:
                        fallback = found, gap
                    if (
                        gap <= tol
                        or stalled
                        or polishes >= _MOST_POLISHES
                        or (count > 3 and not state.degree)
                    ):
                        break
                step = state.correct()
                if DEBUG:
                    print(
                        count,
                        f"step {step:.3f} gap {state.gap:.2e} value {_value(state):.8g} inf {state.infeasibility:.1e} nu {state.nu:.2e}",
                        state._newton.is_orthogonal,
                    )
        except (np.linalg.LinAlgError, FloatingPointError):
            if DEBUG:
                print("broke")
            break
        if state.gap < marks[0] / 2 or 1e-12 < state.infeasibility < marks[1] / 2:
            marks, last_gain = (min(state.gap, marks[0]), state.infeasibility), count
        yield _Inside(state)
    last = fallback[0] if fallback else _Inside(state).settled()
    yield last
    return last


class _Inside(Iterate):
    """A point on the way. Its dual point is withheld, or the run would end before x is polished."""

    def __init__(self, state: Mehrotra) -> None:
        point = state.program.iterate(state.x, state.z)
        super().__init__(point.x, point.residual)
        self._settle = partial(_with_dual, state.program, state.x, state.p, state.nu)

    def settled(self) -> Iterate:
        return self._settle()


def _value(state: Mehrotra) -> float:
    """The objective in the program's own units."""
    problem = state.program.problem
    found = measure(problem, state.program.iterate(state.x, state.z))
    if problem.form == "lam":
        return found.loss + found.others + problem.parameter * found.penalty
    return found.loss if problem.form == "tau" else found.penalty


def _with_dual(program: Program, x: Array, p: Array, nu: float) -> Iterate:
    """The nearest feasible point, with the multipliers in the units of the lam form."""
    problem = program.problem
    lam = {"lam": problem.parameter, "tau": nu, "sigma": 1 / nu if program.budget else 1.0}[problem.form]
    dual = program.dual(p * lam if problem.form == "sigma" else p)
    found = Iterate(*problem.start(x.view(problem.x_dtype)), dual)
    if problem.form == "tau" and problem.analysis:
        found = IntoBall(problem)(found.replace(images=problem.images(found.x)))
    if problem.loss._kinds[0] == "prox":
        found = IntoDomain(problem)(found)
    return found.replace(lam=lam if program.budget else 0.0 if problem.form == "sigma" else None)


def _rated(state: Mehrotra, x: Array, tol: float) -> tuple[Iterate, float]:
    """With the gap that the check finds."""
    problem = state.program.problem
    found = _with_dual(state.program, x, state.feasible_multipliers(), state.nu)
    if problem.has_side_terms or problem.is_unpenalised:
        lam = problem.parameter if problem.form == "lam" else found.lam or 1.0
    else:
        lam = math.inf if problem.analysis else lam_within_rounding(problem, found.duals[0])
    checked = check(problem, found.x, candidate_of(problem, found.duals[0], lam).point, tol)
    return found.replace(candidate=checked.proof), checked.gap


def interior_point(problem: Problem, x0: Array | None, tol: float, room: float) -> Iterator[Iterate]:
    yield Iterate(*problem.start(x0))
    yield from follow(problem, tol, room)
