"""Estimates of the gap that steer inner loops. They guess at unpenalised columns, and prove nothing."""

import math
from typing import Any

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import dot
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.proof.duality import lower_bound, objective
from l1ops.proof.measures import measure


def rough_gap(problem: Problem, iterate: Iterate) -> float:
    """The absolute gap between an iterate and its first dual point."""
    measures = measure(problem, iterate)
    minorant = measures.minorants[0]
    if problem.has_free:
        x, gradient = free_gradient(problem, iterate)
        along, xx, gg = problem.map.x_space.reduce((dot(x, gradient), dot(x, x), dot(gradient, gradient)))
        linear = minorant.linear - along - math.sqrt(xx) * math.sqrt(gg)
        minorant = minorant._replace(
            linear=linear, dual_norm=0.0 if problem.is_unpenalised else minorant.dual_norm
        )
    return max(objective(problem, measures) - lower_bound(problem, minorant), 0.0)


def free_gradient(problem: Problem, iterate: Iterate) -> tuple[Array, Array]:
    """The unpenalised entries of x, and the projected gradient on them, which is zero at a minimiser."""
    return iterate.x[problem.free], problem.dual_residual(iterate.duals[0].correlation, iterate.x)[
        problem.free
    ]


def lasso_gap(loss: Any, penalty: Any, along: Any, excess: Any) -> tuple[Array, Array]:
    """The gaps of ℓ2 problems in the lam form, and the factors that make their residuals dual feasible.

    `penalty` includes lam, `along` is ⟨Aᵀr, x⟩, and `excess` is the dual norm of Aᵀr over lam.
    """
    scale = 1 / np.maximum(excess, 1)
    return np.abs((1 - scale) ** 2 * loss + penalty - scale * along), scale
