"""Spectral projected gradient with a nonmonotone line search. With g = Aᴴρ′(y − Ax),

    x₊ = x + t·(Π(x + α·g) − x),    α₊ = ‖x₊ − x‖² / ⟨x₊ − x, g − g₊⟩.

E. G. Birgin, J. M. Martínez and M. Raydan, "Nonmonotone spectral projected gradient methods on convex sets",
SIAM J. Optim. 10 (2000), the method SPG2.
"""

from collections import deque
from collections.abc import Iterator

from l1ops.engines.iterative.steps import Proximal, first_lipschitz, with_gradient
from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import axpby, dot
from l1ops.model.errors import require_finite
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.proof.measures import measure

_SUFFICIENT = 1e-4
_STEP_RANGE = 1e10


def spectral_gradient(problem: Problem, x0: Array | None, memory: int) -> Iterator[Iterate]:
    """Move towards P(x + α·g), with α the Barzilai-Borwein step, until the loss is under the last `memory`.

    The residual is linear along the way, so the search costs no product: there are two an iteration.
    """
    A, prox = problem.map, Proximal(problem)
    current = with_gradient(problem, *problem.start(x0))
    yield current
    step = first_step = 1 / first_lipschitz(problem, current)
    recent: deque[float] = deque(maxlen=memory)
    while True:
        recent.append(measure(problem, current).loss)
        base = current.duals[0]
        x = prox(axpby(1.0, current.x, step, base.correlation), step, problem.parameter)
        x, residual = _search(problem, current, x, problem.residual(x), max(recent))
        previous, current = current, with_gradient(problem, x, residual)
        yield current
        move, turn = x - previous.x, base.correlation - current.duals[0].correlation
        squares, curvature = A.x_space.reduce((dot(move, move), dot(move, turn)))
        step = squares / curvature if curvature > 0 else 2 * step if squares else first_step
        step = min(max(step, first_step / _STEP_RANGE), first_step * _STEP_RANGE)


def _search(
    problem: Problem, current: Iterate, x: Array, residual: Array, ceiling: float
) -> tuple[Array, Array]:
    space, loss = problem.map.y_space, problem.loss
    change, start = residual - current.residual, measure(problem, current).loss
    slope, value = space.reduce((dot(current.duals[0].u, change), loss.value(residual)))
    require_finite(value)
    length, trial = 1.0, residual
    while value > ceiling * (1 + 4 * problem.eps) + _SUFFICIENT * length * min(slope, 0) and length > 1e-12:
        rise = value - start - length * slope
        vertex = -slope * length * length / (2 * rise) if rise > 0 else 0.0
        length = min(max(vertex, 0.1 * length), 0.5 * length)
        trial = axpby(1.0, current.residual, length, change)
        value = space.sum(loss.value(trial))
    return (x, residual) if length == 1 else (axpby(1 - length, current.x, length, x), trial)
