"""Leave FISTA for a working set once the support is small enough to pay, under any operator.

Two products give one column of AᴴA, of which only the entries on the set S are kept. With RᵀR = A_SᴴA_S and
Rᵀρ = A_Sᴴ(y − Ax), the problem on S is the small lasso min ½‖ρ − R·(z − x_S)‖² + lam·P(z).
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg

from l1ops.engines import Engine
from l1ops.engines.iterative.active_set import rounds
from l1ops.engines.iterative.steps import with_gradient
from l1ops.engines.iterative.working_set import by_descent
from l1ops.kernels.active_set import solve_on_gram
from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import as_real
from l1ops.model.functions.groups import Groups
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.model.submaps import of_matrix
from l1ops.proof.duality import objective
from l1ops.proof.estimate import rough_gap
from l1ops.proof.measures import measure

#: Of the set, in real columns: its Gram matrix and a factor take 100 MB.
MOST_COLUMNS = 2500
_FIRST_LOOK, _LOOK_EVERY = 30, 1.2
# The set is expected to grow to this multiple of the support, and is given up at that one.
_USUAL_GROWTH, _MOST_GROWTH = 1.3, 3
# Measured nanoseconds of all small solves, for each cubed real column: of single entries, and of groups.
_SOLVE_COST, _GROUP_SOLVE_COST = 1, 3
# The rest of FISTA's run is forecast at no more than this multiple of what it has spent.
_MOST_AHEAD = 3
_LEAST_ADDITIONS, _MOST_ROUNDS, _GAP_SHARE = 8, 30, 0.01


def with_gram_finish(problem: Problem, x0: Array | None, tol: float, engine: Engine) -> Iterator[Iterate]:
    """The iterates of `engine`, then if it pays those of the working set, and if that fails the engine's."""
    look, last_size, started = _FIRST_LOOK, 0, problem.map.limits.spent
    for count, current in enumerate(engine(problem, x0, tol)):
        yield current
        if count >= look:
            size, look = int(np.count_nonzero(as_real(current.x) != 0)), count * _LOOK_EVERY
            if 0 < size <= last_size and _pays(
                problem, current, tol, size, problem.map.limits.spent - started
            ):
                break
            last_size = size
    else:
        return
    x = current.x.astype(problem.x_dtype)
    current = with_gradient(problem, x, problem.residual(x))
    improve = _GramSet(problem, min(_MOST_GROWTH * size + 8 * _LEAST_ADDITIONS, MOST_COLUMNS)).improve
    found = rounds(problem, current, lambda support: max(support // 8, _LEAST_ADDITIONS), improve)
    for _, current in zip(range(_MOST_ROUNDS), found, strict=False):
        yield current
    yield from engine(problem, current.x, tol)


def _pays(problem: Problem, current: Iterate, tol: float, size: int, spent: float) -> bool:
    """The gap is taken to go on falling by the same factor in the same time."""
    A, value = problem.map, objective(problem, measure(problem, current))
    gap = rough_gap(problem, current) / (value or 1.0)
    ahead = min(math.log(tol) / math.log(gap) - 1, _MOST_AHEAD) if 0 < gap < 1 else _MOST_AHEAD
    products = 2 * _USUAL_GROWTH * size / (1 + (A.complex_x and A.behaviour.complex_linear))
    solves = size**3 * (_SOLVE_COST if problem.penalty.is_plain(current.x) else _GROUP_SOLVE_COST)
    fits = _USUAL_GROWTH * size <= MOST_COLUMNS and _MOST_GROWTH * products <= A.limits.spare_products
    return fits and products * A.product_cost + solves < ahead * spent


class _GramSet:
    """The groups that have ever been active, and the Gram matrix of their real columns."""

    def __init__(self, problem: Problem, room: int) -> None:
        self.problem, self.room = problem, room
        self.groups = self.places = np.empty(0, np.intp)
        self.gram = np.empty((0, 0))

    def improve(self, groups: Array, current: Iterate) -> tuple[Array, Array] | None:
        if not self._extend(np.setdiff1d(groups, self.groups)):
            return None
        x = current.x.copy()
        start, remainder = as_real(x)[self.places], as_real(current.duals[0].correlation)[self.places]
        as_real(x)[self.places] = self._solved(start, remainder, self.problem.penalty.is_plain(x))
        return x, self.problem.residual(x)

    def _extend(self, joining: Array) -> bool:
        A, entries, known = self.problem.map, self.problem.penalty.entries(joining), self.places.size
        width = 1 + A.complex_x
        if known + width * entries.size > self.room:
            return False
        self.groups = np.r_[self.groups, joining]
        self.places = np.r_[self.places, (width * entries[:, None] + np.arange(width)).ravel()]
        self.gram, before = np.pad(self.gram, (0, width * entries.size)), A.work
        for k, entry in enumerate(entries):
            column = self._column(entry, 1)
            self.gram[known + width * k] = as_real(column)[self.places]
            if A.complex_x:
                column = 1j * column if A.behaviour.complex_linear else self._column(entry, 1j)
                self.gram[known + width * k + 1] = as_real(column)[self.places]
        self.gram[:known, known:] = self.gram[known:, :known].T
        A.limits.spare_products -= A.work - before
        return True

    def _column(self, entry: int, value: complex) -> Array:
        unit = np.zeros(self.problem.map.shape[1], self.problem.x_dtype)
        unit[entry] = value
        return self.problem.map.adjoint(self.problem.map.forward(unit))

    def _solved(self, x: Array, remainder: Array, is_plain: bool) -> Array:
        problem, penalty = self.problem, self.problem.penalty.restricted(self.groups)
        problem.map.limits.spent += _SOLVE_COST * np.count_nonzero(x) ** 3 / 4
        if is_plain:
            thresholds = problem.parameter * penalty.group_weights(x.size)
            noise = 4 * problem.eps * problem.data_norm
            solve_on_gram(self.gram, remainder, x, thresholds, penalty.positive, noise, 4 * x.size + 50)
            return x
        # The shift damps steps along dependent columns, and does not move the answer.
        diagonal = self.gram.diagonal()
        shifted = self.gram + np.diag(1e-9 * np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))
        factor = np.linalg.cholesky(shifted).T
        residual = scipy.linalg.solve_triangular(factor, remainder, trans="T")
        sizes = np.bincount(penalty.per_entry(np.arange(self.groups.size))) * (1 + problem.map.complex_x)
        groups = Groups(np.repeat(np.arange(sizes.size), sizes), sizes.size)
        small = Problem(
            of_matrix(factor),
            residual + factor @ x,
            problem.loss,
            replace(penalty, groups=groups),
            "lam",
            problem.parameter,
            box=problem.box,
        )
        found = by_descent(small, _GAP_SHARE)(np.arange(sizes.size), with_gradient(small, x, residual))
        return x if found is None else found[0]
