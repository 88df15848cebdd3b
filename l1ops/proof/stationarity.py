"""What stands in for a proof under a nonconvex loss: only the gradient at a point speaks for it."""

import numpy as np

from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.proof.check import Checked
from l1ops.proof.duality import lower_bound, objective, relative_gap
from l1ops.proof.estimate import free_gradient
from l1ops.proof.measures import measure


def is_stationary(problem: Problem, iterate: Iterate, tol: float) -> bool:
    """Whether x is within `tol` of the optimum once the loss is replaced by its tangent at x."""
    if not iterate.duals or iterate.duals[0].tangent is not iterate.residual:
        return False
    A, measures = problem.map, measure(problem, iterate)
    minorant = (
        measures.minorants[0]._replace(dual_norm=0.0) if problem.is_unpenalised else measures.minorants[0]
    )
    if relative_gap(objective(problem, measures), lower_bound(problem, minorant)) > tol:
        return False
    if not problem.has_free:
        return True
    limits = tol * A.length(iterate.duals[0].u) * A.column_scales()[problem.free]
    return not A.x_space.max(float(np.any(np.abs(free_gradient(problem, iterate)[1]) > limits)))


def is_local_minimum(problem: Problem, checked: Checked, tol: float) -> bool:
    """The same for a point that the check has seen, from its fresh residual and in double precision."""
    wide, x, residual = problem.in_double, checked.iterate.x, checked.iterate.residual
    wide = wide.replace(box=problem.box.as_single_sees_it()) if problem.box and wide is not problem else wide
    return checked.feasible and is_stationary(wide, Iterate(x, residual, wide.gradient_at(residual)), tol)
