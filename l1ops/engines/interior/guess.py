"""Where the path starts. A guess that is too large costs a few steps, and one that is too small may stall."""

import math
from typing import NamedTuple

import numpy as np

from l1ops.engines.interior.block_diagonal import BlockDiagonal
from l1ops.engines.interior.newton import Newton
from l1ops.engines.interior.program import Program
from l1ops.kernels.jit import Array
from l1ops.model.iterate import Iterate, Measures
from l1ops.proof.measures import measure

# How much the other rows weigh beside A's. For sigma, the first that fits closely enough is taken.
_DAMPINGS = (1e-2, 1e-6, 1e-10)


class Guess(NamedTuple):
    x: Array
    #: How large each entry of x may come to be.
    x_sizes: Array
    #: In the units of the program's gap.
    objective: float
    nu: float


def first_guess(program: Program, tol: float) -> Guess:
    """From damped least squares, which finds the offset and the size of x."""
    problem = program.problem
    for damping in _DAMPINGS:
        problem.map.limits.require_time(problem.map.x_space)
        x = _fit(program, damping)
        found = _measures(program, x)
        if problem.form != "sigma" or problem.loss.misfit(found.loss) <= problem.allowed_misfit(
            math.sqrt(tol)
        ):
            break
    norms = np.sqrt(program.K.column_squares(_is_data(program)))
    reach = max(problem.data_norm, float(np.abs(x * norms).max())) or 1.0
    x_sizes, loss, size = np.minimum(reach / norms, np.abs(x).max() or math.inf), found.loss, found.penalty
    if problem.form == "sigma":
        return Guess(x, x_sizes, size or 1.0, (size or 1.0) / (max(loss, program.budget) or 1.0))
    if problem.box or (problem.form == "tau" and size > problem.parameter):
        # Only a feasible point bounds the optimum.
        inside = problem.start(x.view(problem.x_dtype))[0]
        inside = problem.anchor(inside) if problem.form == "tau" and problem.analysis else inside
        loss = max(loss, measure(problem, Iterate(inside, problem.residual(inside))).loss)
    if not 0 < loss < math.inf:
        loss = float(np.abs(program.K.forward(x)).sum() + np.abs(program.b).sum()) or 1.0
    if problem.form == "lam":
        return Guess(x, x_sizes, loss + found.others + problem.parameter * size, 0.0)
    return Guess(x, x_sizes, loss, loss / (problem.parameter or 1.0))


def _measures(program: Program, x: Array) -> Measures:
    return measure(program.problem, program.iterate(x, program.K.forward(x) - program.b))


def _fit(program: Program, damping: float) -> Array:
    K, is_data = program.K, _is_data(program)
    of_data, of_others = (np.median(K.column_squares(mask)) for mask in (is_data, 1 - is_data))
    weights = is_data + damping * of_data / of_others * (1 - is_data)
    newton = Newton(program.side, 1e-12 * K.column_squares(weights))
    newton.factorise(BlockDiagonal(1 / weights, 0 * weights, program.spans))
    return newton.rough(np.zeros(program.n), is_data * program.b).dx


def _is_data(program: Program) -> Array:
    return 1.0 * (np.arange(program.b.size) < program.m)
