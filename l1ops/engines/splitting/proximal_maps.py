"""Each form as a sum of functions, by their proximal maps: tau and sigma become constraints to a ball."""

from collections.abc import Callable

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import axpby
from l1ops.model.functions import WeightedNorm
from l1ops.model.problem import Problem

#: From a vector, which it may overwrite, and a step.
Prox = Callable[[Array, float], Array]


class _NormBall:
    """The indicator of {z : norm(z) ≤ radius}. Each projection starts from the threshold of the last."""

    def __init__(self, norm: WeightedNorm, radius: float) -> None:
        self.norm, self.radius, self._guess = norm, radius, 0.0

    def prox(self, z: Array, step: float, stretch: float = 1.0) -> Array:
        inside, self._guess = self.norm.project(z, stretch * self.radius, self._guess)
        return inside

    def conjugate_prox(self, p: Array, step: float) -> Array:
        return axpby(1.0, p, -1.0, self.prox(p, 1.0, step), out=p)


def primal_prox(problem: Problem) -> Prox:
    """Of the terms on x itself."""
    penalty, box = problem.penalty, problem.box
    if problem.analysis is not None:
        return box.prox if box else lambda x, step: x
    if problem.form == "tau":
        return _NormBall(penalty, problem.parameter).prox
    return lambda x, step: penalty.prox(x, step * _weight(problem))


def dual_proxes(problem: Problem) -> list[Prox]:
    """Of the conjugates of the data term, and of each term that has a map."""
    proxes = [_data_prox(problem)]
    for function, _ in problem.mapped_terms:
        if function is not problem.penalty:
            proxes.append(function._conjugate_prox)
        elif problem.form == "tau":
            proxes.append(_NormBall(problem.penalty, problem.parameter).conjugate_prox)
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
    return _NormBall(WeightedNorm(space=problem.map.y_space), problem.parameter).conjugate_prox
