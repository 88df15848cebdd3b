"""Primal-dual hybrid gradient, for the ℓ1 loss and for penalties on Dx.

The plain step T is reflected and anchored (Halpern), and restarted whenever ‖z − Tz‖ has fallen enough. At
each restart the steps are rebalanced by how far x and each dual variable have travelled.
"""

import math
from collections.abc import Iterator
from itertools import count

from l1ops.engines.closest_fit import closest_fit
from l1ops.engines.l1l1.dual_gradient import dual_gradient, uniform_gain
from l1ops.engines.l1l1.stepper import Point, Stepper
from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import blend
from l1ops.model.bounds import measure
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem

_CHECK_EVERY = 5
# Restart once the error is down to this share; or to that share and rising; or after this share of the run.
_SUFFICIENT, _NECESSARY, _LONGEST = 0.37, 0.8, 0.2
# Whether sigma is within reach is checked after this many steps, or once the dual step has grown this much.
_REACH_CHECK, _RUNAWAY = 2000, 1e6


def primal_dual(problem: Problem, x0: Array | None, tol: float) -> Iterator[Iterate]:
    """Two products with A an iteration, and two with D."""
    if problem.analysis and problem.is_l2 and problem.form == "lam" and (gain := uniform_gain(problem)):
        return dual_gradient(problem, gain)
    return _restarted(problem, x0, tol)


def _restarted(problem: Problem, x0: Array | None, tol: float) -> Iterator[Iterate]:
    stepper = Stepper(problem)
    point = anchor = stepper.start(x0)
    yield stepper.iterate(point, True)
    stepper.balance(point)
    runaway = _RUNAWAY * stepper.ratios[0]
    age, first_error, last_error, fitted = 0, math.inf, math.inf, problem.form != "sigma"
    for iteration in count(1):
        stepped, checks = stepper.step(point), iteration % _CHECK_EVERY == 0
        yield (iterate := stepper.iterate(stepped, checks))
        if checks and not fitted:
            fitted = problem.loss.misfit(measure(problem, iterate).loss) <= problem.allowed_misfit(tol)
            if not fitted and (iteration == _REACH_CHECK or stepper.ratios[0] > runaway):
                if (
                    yield from closest_fit(problem, iterate, problem.allowed_misfit(tol), tol, primal_dual)
                ).lam == 0:
                    return
                fitted = True
        age += 1
        if age == 1 or checks:
            error, steps_hold = stepper.error(point, stepped)
            first_error = error if age == 1 else first_error
            fallen = error <= (_NECESSARY if error > last_error else _SUFFICIENT) * first_error
            last_error = error
            if not steps_hold or (age > 1 and (fallen or age >= _LONGEST * iteration)):
                stepper.rebalance(anchor, stepped, iteration)
                point, anchor, age = stepped, stepped, 0
                continue
        point = _anchored(stepped, point, anchor, 1 / (age + 1))


def _anchored(stepped: Point, point: Point, anchor: Point, share: float) -> Point:
    """Only an anchor has been yielded; the arrays of any other `point` are overwritten."""

    def mix(*arrays: Array) -> Array:
        return blend(
            2 * (1 - share), arrays[0], share - 1, arrays[1], share, arrays[2], into_b=point is not anchor
        )

    return Point(
        mix(stepped.x, point.x, anchor.x),
        mix(stepped.pull, point.pull, anchor.pull),
        tuple(map(mix, stepped.images, point.images, anchor.images)),
        tuple(map(mix, stepped.duals, point.duals, anchor.duals)),
    )
