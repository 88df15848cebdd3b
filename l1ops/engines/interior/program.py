"""A problem as real rows z = Kx − b, with K = [A; the penalised rows of D; unit rows for the bounds]."""

import math
from typing import NamedTuple

import numpy as np

from l1ops.engines.interior.block_diagonal import NO_SPANS
from l1ops.engines.interior.cones import Ball, Norms, spans_of
from l1ops.engines.interior.grams import Gram
from l1ops.engines.interior.memory import entries_to_store, require_room
from l1ops.engines.interior.rows import Rows, selection
from l1ops.engines.interior.sides import DataSide, Side
from l1ops.engines.interior.smoothed import Smoothed
from l1ops.engines.interior.terms import Absolute, Bound, Counts, Equality, Quadratic, Term
from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import as_real
from l1ops.model.functions.poisson import Deviance
from l1ops.model.functions.ridge_rows import WithRidgeRows
from l1ops.model.iterate import Dual, Iterate
from l1ops.model.problem import Problem
from l1ops.model.storing import real_matrix, real_shape

# Unpenalised columns weigh so much on the side of y that it needs orthogonal factors, which are dearer.
_WIDE, _WIDE_WITH_FREE = 1.2, 2.5


class _Penalised(NamedTuple):
    """The real rows of D, or entries of x, that have a weight, group after group."""

    rows: Array
    sizes: Array
    weights: Array


class Program:
    def __init__(self, problem: Problem, room: float) -> None:
        """`room` is the memory that it may take, in doubles."""
        require_room(problem, entries_to_store(problem, counts_nonzeros=False), room)
        require_room(problem, stored := entries_to_store(problem), room)
        self.problem, (self.m, self.n) = problem, real_shape(problem.map)
        self.penalised = penalised = _penalised(problem)
        ends = (problem.box.low, problem.box.high) if problem.box else (-math.inf, math.inf)
        low, high = (np.broadcast_to(end, self.n) for end in ends)
        bounded = [
            np.flatnonzero(mask)
            for mask in (np.isfinite(low) & (low < high), np.isfinite(high) & (low < high), low == high)
        ]
        self.bounded = np.concatenate(bounded)
        edges = np.cumsum([self.m, penalised.rows.size, *map(len, bounded)]).tolist()
        self.penalty_rows, *self._bound_rows = map(slice, edges, edges[1:])
        self.b = np.concatenate(
            [
                as_real(problem.y),
                np.zeros(penalised.rows.size),
                low[bounded[0]],
                high[bounded[1]],
                low[bounded[2]],
            ]
        )
        self.ridge = np.repeat(
            np.broadcast_to(problem.ridge.mu if problem.ridge else 0.0, problem.map.shape[1]),
            1 + problem.map.complex_x,
        )
        self.spans = self._spans()
        key = "newton", penalised.rows.tobytes(), self.spans.tobytes(), self.bounded.tobytes(), room
        self.side = problem.map.shared(key, lambda _: self._side(room - stored))
        self._room, self._stored = room, stored
        self.K = self.side.K

    def require_gram(self) -> Gram:
        """Chosen once for all problems that share the map. Raises `NoRoom` if its factor does not fit."""
        gram = self.problem.map.shared(("gram", id(self.side)), lambda _: self.side.choice.gram)
        require_room(self.problem, self._stored + gram.entries, self._room)
        return gram

    @property
    def budget(self) -> float:
        """What the budgeted terms may spend; zero if there are none."""
        problem = self.problem
        if problem.form == "sigma":
            return problem.loss.level(problem.parameter)
        return problem.parameter if problem.form == "tau" and self.penalised.rows.size else 0.0

    def terms(self, x_sizes: Array, softness: float) -> list[Term]:
        """New ones, for an x of about `x_sizes`."""
        (lower, upper, fixed), size = self._bound_rows, float(x_sizes.max())
        sizes = np.concatenate([np.zeros(lower.start), x_sizes[self.bounded]])
        bounds = (
            Bound(lower, 1.0, sizes[lower]),
            Bound(upper, -1.0, sizes[upper]),
            Equality(fixed, size, softness),
        )
        found = *self._of_loss(softness), self._of_penalty(size, softness), *bounds
        return [term for term in found if term.rows.stop > term.rows.start]

    def iterate(self, x: Array, z: Array) -> Iterate:
        problem = self.problem
        return Iterate(x.view(problem.x_dtype), (-z[: self.m]).view(problem.y.dtype))

    def dual(self, p: Array) -> Dual:
        problem, multipliers = self.problem, self.problem.zero_multipliers()
        if multipliers:
            as_real(multipliers[0])[self.penalised.rows] = p[self.penalty_rows]
        u = (-p[: self.m]).view(problem.y.dtype)
        return Dual(u, problem.correlation(u, multipliers), multipliers=multipliers)

    @property
    def _loss_rows(self) -> int:
        """Those of A, without a ridge operator's."""
        loss = self.problem.loss
        return loss.rows * (1 + self.problem.map.complex_y) if isinstance(loss, WithRidgeRows) else self.m

    def _spans(self) -> Array:
        problem, spans = self.problem, [NO_SPANS]
        if problem.map.complex_y and not problem.is_l2:
            spans.append(spans_of(np.full(self._loss_rows // 2, 2)))
        if self.penalised.rows.size > self.penalised.sizes.size:
            spans.append(spans_of(self.penalised.sizes) + self.m)
        return np.vstack(spans)

    def _side(self, room: float) -> Side:
        problem, rows = self.problem, self.penalised.rows
        A = real_matrix(problem.map)
        D = real_matrix(problem.analysis)[rows] if problem.analysis and rows.size else selection(rows, self.n)
        K, picks = (
            Rows([A, D, selection(self.bounded, self.n)], self.spans),
            np.concatenate([rows, self.bounded]),
        )
        has_free = problem.ridge is None and not np.bincount(picks, minlength=self.n).all()
        if (problem.analysis and rows.size) or self.n <= self.m * (_WIDE_WITH_FREE if has_free else _WIDE):
            return Side(K, room)
        return DataSide(K, A, picks, rows.size, self.spans, room)

    def _of_loss(self, softness: float) -> list[Term]:
        problem, loss, rows = self.problem, self.problem.loss, slice(0, self._loss_rows)
        if problem.form == "sigma" and not problem.parameter:
            share = problem.allowed_misfit(1.0) / (problem.data_misfit or 1.0)  # that no offset explains
            return [Equality(rows, max(share, 1e-6) * problem.data_norm or 1.0, softness)]
        terms: list[Term] = []
        if isinstance(loss, WithRidgeRows):
            terms, loss = [Quadratic(slice(rows.stop, self.m), loss.scale**2)], loss.loss
        if isinstance(loss, Deviance):
            return [Counts(rows, loss.y, loss.total), *terms]
        if (shape := loss.dual_shape()) is None:
            return [Smoothed(rows, loss, problem.y.dtype), *terms]
        (q, cap), budgeted, width = shape, problem.form == "sigma", 1 + problem.map.complex_y
        if cap < math.inf:
            terms.append(
                _norms(rows, np.full(rows.stop // width, width), np.full(rows.stop // width, cap), budgeted)
            )
        if q:
            terms.append(Ball(rows, q, self.budget, cap == math.inf) if budgeted else Quadratic(rows, q))
        return terms

    def _of_penalty(self, x_size: float, softness: float) -> Term:
        problem, (_, sizes, weights) = self.problem, self.penalised
        if problem.form == "tau" and not problem.parameter:
            return Equality(self.penalty_rows, x_size, softness)
        factor = problem.parameter if problem.form == "lam" else 1.0
        return _norms(self.penalty_rows, sizes, factor * weights, problem.form == "tau")


def _norms(rows: slice, sizes: Array, weights: Array, budgeted: bool) -> Term:
    is_scalar = sizes.size == rows.stop - rows.start
    return Absolute(rows, weights, budgeted) if is_scalar else Norms(rows, sizes, weights, budgeted)


def _penalised(problem: Problem) -> _Penalised:
    penalty, D = problem.penalty, problem.analysis
    count, width = (D.shape[0], 1 + D.complex_y) if D else (problem.map.shape[1], 1 + problem.map.complex_x)
    groups = penalty.groups
    weights = penalty.group_weights(groups.count if groups else count)
    sizes = (
        np.bincount(groups.labels, minlength=groups.count) * groups.width
        if groups
        else np.ones(count, np.intp)
    )
    chosen = np.flatnonzero((weights > 0) & (sizes > 0) & (not problem.is_unpenalised))
    rows = (penalty.entries(chosen)[:, None] * width + np.arange(width)).ravel()
    return _Penalised(rows, sizes[chosen] * width, weights[chosen])
