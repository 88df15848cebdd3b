"""FISTA while lam falls: iterates stay sparse, and the support is found far sooner than at a low lam."""

import math
from collections.abc import Generator, Iterator
from itertools import count

from l1ops.engines.iterative.proximal_gradient import ProximalGradient
from l1ops.kernels.jit import Array
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.proof.measures import measure

_REDUCTION = 0.7
# lam moves only while no correlation exceeds it by more than this factor.
_KEEPING_UP = 1.5
_MOST_STEPS_AT_ONE_LAM = 5
_LEAST_PATIENCE = 100


def continued(problem: Problem, x0: Array | None) -> Iterator[Iterate]:
    """The lam form: the threshold comes down from the largest correlation."""
    fista = ProximalGradient(problem, x0, accelerated=True, narrows=True)
    yield fista.current
    lam, waited = _REDUCTION * _dual_norm(fista), 0
    lowest = max(1e-6 * lam, problem.parameter)
    while lam > lowest:
        yield fista.step(lam)
        waited += 1
        if _dual_norm(fista) <= _KEEPING_UP * lam or waited == _MOST_STEPS_AT_ONE_LAM:
            lam, waited = _REDUCTION * lam, 0
    while True:
        yield fista.step(problem.parameter)


def steered(problem: Problem, x0: Array | None, tol: float) -> Generator[Iterate, None, Iterate]:
    """The ℓ2 sigma form: each step scales lam by sigma over the misfit, as Chambolle did between solves.

    Nothing proves that this settles, so it ends, at its last iterate, once it stops gaining.
    """
    fista = ProximalGradient(problem, x0, accelerated=True, narrows=True)
    sigma = problem.parameter or problem.allowed_misfit(tol) / 2
    lam, least_error, last_gain = _dual_norm(fista), math.inf, 0
    yield fista.current.replace(opens_solve=True)
    for done in count():
        size, _, _, misfit, ((*_, dual_norm),) = measure(problem, fista.current)
        if not (misfit and dual_norm and sigma):
            break
        # Aim inside sigma by what costs the objective a sliver of tol, so points on the way are feasible.
        aim = sigma * (1 - min(0.01, min(tol / 10, 1e-6) * (size / sigma) * (lam / sigma)))
        error = abs(math.log(misfit / aim)) + abs(math.log(dual_norm / lam))
        if error < 0.9 * least_error:
            least_error, last_gain = error, done
        elif done - last_gain > max(_LEAST_PATIENCE, last_gain // 2):
            break
        if dual_norm <= _KEEPING_UP * lam:
            lam *= min(max(aim / misfit, _REDUCTION), 1 / _REDUCTION)
        yield fista.step(lam)
    return fista.current


def _dual_norm(fista: ProximalGradient) -> float:
    return measure(fista.problem, fista.current).minorants[0].dual_norm
