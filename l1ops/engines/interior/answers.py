"""From the variables of a program to iterates of the problem."""

import math
from collections.abc import Callable

import numpy as np

from l1ops.engines.interior.program import Program
from l1ops.engines.splitting.feasible import IntoBall, IntoDomain
from l1ops.kernels.jit import Array
from l1ops.model.iterate import DualPoint, Iterate
from l1ops.model.problem import Problem
from l1ops.proof.check import check
from l1ops.proof.repairs import lam_within_rounding

# For sigma = 0, the size of u beside the loss's gradient.
_VANISHING = 1e-7


class Unfinished(Iterate):
    """Its dual point is withheld until the run ends here, or the run would end before x is polished."""

    def __init__(
        self,
        x: Array,
        residual: Array,
        settle: Callable[[], Iterate],
        gap: Callable[[], float] = lambda: math.inf,
    ) -> None:
        super().__init__(x, residual)
        self._settle, self._gap = settle, gap

    def own_gap(self) -> float:
        return self._gap()

    def settled(self) -> Iterate:
        return self._settle()


def with_dual(program: Program, x: Array, p: Array, nu: float) -> Iterate:
    """The nearest feasible point, with the multipliers in the units of the lam form."""
    problem = program.problem
    lam = {"lam": problem.parameter, "tau": nu, "sigma": 1 / nu if program.budget else 1.0}[problem.form]
    if problem.form == "sigma" and not program.budget:
        # The bound for an exact fit is the limit as u → 0, so u is made small enough for ρ*(u) to vanish.
        slope = float(np.abs(problem.gradient(problem.y / 2)).max())
        lam = _VANISHING * slope / (float(np.abs(p[: program.m]).max()) or 1.0) or 1.0
    dual = program.dual(p * lam if problem.form == "sigma" else p)
    found = Iterate(*problem.start(x.view(problem.x_dtype)), dual)
    if problem.form == "tau" and problem.analysis:
        found = IntoBall(problem)(found.replace(images=problem.images(found.x)))
    if problem.loss._kinds[0] == "prox":
        found = IntoDomain(problem)(found)
    return found.replace(lam=lam if program.budget or problem.form != "tau" else None)


def rated(problem: Problem, found: Iterate, tol: float) -> tuple[Iterate, float]:
    """The iterate with the proof that the check finds in its dual point, and the gap."""
    dual = found.duals[0]
    if problem.has_side_terms or problem.is_unpenalised:
        lam = problem.parameter if problem.form == "lam" else found.lam or 1.0
    else:
        lam = math.inf if problem.analysis else lam_within_rounding(problem, dual)
    checked = check(problem, found.x, DualPoint(dual.u, dual.multipliers, lam), tol)
    final = checked.proof.point if checked.proof and checked.gap <= tol else None
    return found.replace(candidate=checked.proof, final_dual=final), checked.gap
