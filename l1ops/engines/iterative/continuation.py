"""FISTA while lam falls: iterates stay sparse, and the support is found far sooner than at a low lam."""

import math
from collections.abc import Generator, Iterator

from l1ops.engines.iterative.proximal_gradient import proximal_gradient
from l1ops.engines.iterative.steps import Proximal
from l1ops.kernels.jit import Array
from l1ops.model.bounds import measure
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem

_CUT = 0.7
# lam moves only while no pull exceeds it by more than this factor.
_KEEPING_UP = 1.5
_MOST_STEPS_AT_ONE_LAM = 5
_LEAST_PATIENCE = 100


def continued(problem: Problem, x0: Array | None) -> Iterator[Iterate]:
    """The lam form: the threshold comes down from the largest pull."""
    prox = Proximal(problem)
    steps = proximal_gradient(problem, x0, accelerated=True, prox=prox)
    yield (iterate := next(steps))
    lam, waited = _CUT * measure(problem, iterate).cuts[0].slope, 0
    lowest = max(1e-6 * lam, problem.parameter)
    while lam > lowest:
        prox.parameter = lam
        yield (iterate := next(steps))
        waited += 1
        if measure(problem, iterate).cuts[0].slope <= _KEEPING_UP * lam or waited == _MOST_STEPS_AT_ONE_LAM:
            lam, waited = _CUT * lam, 0
    prox.parameter = problem.parameter
    del iterate
    yield from steps


def steered(problem: Problem, x0: Array | None, tol: float) -> Generator[Iterate, None, Iterate]:
    """The ℓ2 sigma form: each step scales lam by sigma over the misfit, as Chambolle did between solves.

    Nothing proves that this settles, so it ends, at its last iterate, once it stops gaining.
    """
    prox, sigma = Proximal(problem), problem.parameter or problem.allowed_misfit(tol) / 2
    lam, least_error, last_gain = math.inf, math.inf, 0
    for done, iterate in enumerate(proximal_gradient(problem, x0, accelerated=True, prox=prox)):
        iterate.opens_solve = done == 0
        yield iterate
        size, _, misfit, (cut,) = measure(problem, iterate)
        if not (misfit and cut.slope):
            break
        lam = min(lam, cut.slope) if done == 0 else lam
        # Aim inside sigma by what costs the objective a sliver of tol, so points on the way are feasible.
        aim = sigma * (1 - min(0.01, min(tol / 10, 1e-6) * (size / sigma) * (lam / sigma)))
        error = abs(math.log(misfit / aim)) + abs(math.log(cut.slope / lam))
        if error < 0.9 * least_error:
            least_error, last_gain = error, done
        elif done - last_gain > max(_LEAST_PATIENCE, last_gain // 2):
            break
        if cut.slope <= _KEEPING_UP * lam:
            lam *= min(max(aim / misfit, _CUT), 1 / _CUT)
        prox.parameter = lam
    return iterate
