"""Each form as a sum of functions, by their proximal maps: tau and sigma become constraints to a ball."""

from collections.abc import Callable

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import axpby
from l1ops.model.functions import WeightedNorm
from l1ops.model.problem import Problem
from l1ops.model.roots import decreasing_root

#: From a vector, which it may overwrite, and a step.
Prox = Callable[[Array, float], Array]


class _OffNormBall:
    """For the indicator of {z : norm(z) ≤ radius}. Each projection starts from the threshold of the last."""

    def __init__(self, norm: WeightedNorm, radius: float) -> None:
        self.norm, self.radius, self._guess = norm, radius, 0.0

    def __call__(self, p: Array, step: float) -> Array:
        inside, self._guess = self.norm.project(p, step * self.radius, self._guess)
        return axpby(1.0, p, -1.0, inside, out=p)


class OffLevelSet:
    """For the indicator of {r : ρ(r) ≤ sigma}, whose projection is the loss's prox at a suitable step."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._length = problem, 0.0
        #: The last dual point over the subgradient of the loss that it is a multiple of.
        self.multiplier = 0.0

    def __call__(self, u: Array, step: float) -> Array:
        problem, r = self.problem, u / step
        level = problem.parameter or 1e-8 * problem.allowed_misfit(1.0)

        def excess(length: float) -> float:
            return problem.misfit(problem.loss.prox(r.copy(), length)) - level

        if problem.misfit(r) <= level:
            self.multiplier = 0.0
            return np.zeros_like(u)
        self._length = decreasing_root(excess, self._length if 1e-100 < self._length < 1e100 else 1.0, 1e-9)
        self.multiplier = step * self._length
        return (step * (r - problem.loss.prox(r.copy(), self._length))).astype(u.dtype, copy=False)


def primal_prox(problem: Problem) -> Prox:
    """Of the terms on x itself."""
    guess = 0.0

    def onto_ball(x: Array, step: float) -> Array:
        nonlocal guess
        x, guess = problem.project(x, problem.parameter, guess)
        return x

    if problem.form == "tau" and problem.analysis is None:
        return onto_ball
    return lambda x, step: problem.prox(x, step, _weight(problem))


def dual_proxes(problem: Problem) -> list[Prox]:
    """Of the conjugates of the data term, and of each term that has a map."""
    proxes = [_data_prox(problem)]
    for function, _ in problem.mapped_terms:
        if function is not problem.penalty:
            proxes.append(function._conjugate_prox)
        elif problem.form == "tau":
            proxes.append(_OffNormBall(problem.penalty, problem.parameter))
        else:
            proxes.append(lambda p, step: problem.penalty.project_dual(p, _weight(problem)))
    return proxes


def _weight(problem: Problem) -> float:
    """In the sigma form the penalty has weight one, and u takes the size that the constraint needs."""
    return problem.parameter if problem.form == "lam" else 1.0


def _data_prox(problem: Problem) -> Prox:
    def off_euclidean_ball(u: Array, step: float) -> Array:
        length, radius = problem.map.length(u), step * problem.parameter
        return u * (1 - radius / length if length > radius else 0.0)

    if problem.form != "sigma":
        return problem.loss._conjugate_prox
    if problem.is_l2:
        return off_euclidean_ball
    if problem.is_l1:
        return _OffNormBall(WeightedNorm(space=problem.map.y_space), problem.parameter)
    return OffLevelSet(problem)
