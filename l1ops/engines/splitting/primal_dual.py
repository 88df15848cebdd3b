"""Restarted Halpern PDHG, the primal-dual hybrid gradient method. Its plain step T on z = (x, u, p) is

    x₊ = prox_τg(x + τ·(Aᴴu − Dᴴp)),    x̄ = 2x₊ − x,
    u₊ = prox_σρ*(u + σ·(y − Ax̄)),      p₊ = prox_σ′f*(p + σ′·Dx̄),

with one p for each term f(Dx), and g the terms on x itself. Step k after a restart at z₀ goes to
(k·(2Tz − z) + z₀)/(k + 1). It restarts whenever ‖z − Tz‖ has fallen enough, and then rebalances τ and each σ
by how far x and each dual variable have travelled.

A. Chambolle and T. Pock, "A first-order primal-dual algorithm for convex problems with applications to
imaging", J. Math. Imaging Vis. 40 (2011), Algorithm 1. H. Lu and J. Yang, "Restarted Halpern PDHG for linear
programming", arXiv:2407.16144 (2024).
"""

import math
from collections.abc import Iterator
from itertools import count

from l1ops.engines.closest_fit import closest_fit
from l1ops.engines.splitting.dual_gradient import dual_gradient
from l1ops.engines.splitting.pdhg_step import PdhgStep, Point
from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import blend
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.proof.measures import measure

_CHECK_EVERY = 5
# Restart once the error is down to this share; or to that share and rising; or after this share of the run.
_SUFFICIENT, _NECESSARY, _LONGEST = 0.37, 0.8, 0.2
# Whether sigma is within reach is checked after this many steps, or once the dual step has grown this much.
_REACH_CHECK, _RUNAWAY = 2000, 1e6


def primal_dual(problem: Problem, x0: Array | None, tol: float) -> Iterator[Iterate]:
    """Two products with A an iteration, and two with D."""
    denoises = problem.analysis and problem.is_l2 and problem.form == "lam"
    if denoises and (gain := problem.map.uniform_gain(problem.y.dtype)):
        return dual_gradient(problem, gain + (float(problem.ridge.mu) if problem.ridge else 0.0))
    return _restarted(problem, x0, tol)


def _restarted(problem: Problem, x0: Array | None, tol: float) -> Iterator[Iterate]:
    pdhg = PdhgStep(problem)
    point = anchor = pdhg.start(x0)
    yield pdhg.iterate(point, True)
    pdhg.balance(point)
    runaway = _RUNAWAY * pdhg.ratios[0]
    age, first_error, last_error, fitted = 0, math.inf, math.inf, problem.form != "sigma"
    for iteration in count(1):
        stepped, checks = pdhg.step(point), iteration % _CHECK_EVERY == 0
        yield (iterate := pdhg.iterate(stepped, checks))
        if checks and not fitted:
            fitted = problem.loss.misfit(measure(problem, iterate).loss) <= problem.allowed_misfit(tol)
            if not fitted and (iteration == _REACH_CHECK or pdhg.ratios[0] > runaway):
                fit = yield from closest_fit(problem, iterate, problem.allowed_misfit(tol), tol, primal_dual)
                if fit.is_closest_fit:
                    return
                fitted = True
        age += 1
        if age == 1 or checks:
            error, steps_hold = pdhg.error(point, stepped)
            first_error = error if age == 1 else first_error
            fallen = error <= (_NECESSARY if error > last_error else _SUFFICIENT) * first_error
            last_error = error
            if not steps_hold or (age > 1 and (fallen or age >= _LONGEST * iteration)):
                pdhg.rebalance(anchor, stepped, iteration)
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
        mix(stepped.correlation, point.correlation, anchor.correlation),
        tuple(map(mix, stepped.images, point.images, anchor.images)),
        tuple(map(mix, stepped.duals, point.duals, anchor.duals)),
    )
