"""A vertex of min ‖y − Ax‖₁ + lam·Σ wᵢ|xᵢ|, and the pivots that lead from it to its neighbours."""

from typing import Any

import numpy as np

from l1ops.engines.nodes import Node, grown
from l1ops.engines.systems import System
from l1ops.kernels import simplex
from l1ops.kernels.jit import Array
from l1ops.kernels.simplex import Tableau

_PER_COLUMN = ("columns", "ids", "weights", "scales", "x", "x_signs", "x_shadows", "x_moves", "held_rows")


class Vertex:
    """It stores the columns of its `size` members and of a few candidates, `count` in all, and no others."""

    def __init__(self, system: System, weights: Array, positive: bool) -> None:
        self.system, self.weights, self.positive = system, weights, positive
        m = system.shape[0]
        self.size = self.count = self._pivots = 0
        #: Relative size under which a quantity is taken for rounding.
        self.close = system.tolerance(1e-11)
        zero, none = system.number(0), system.zeros(0)
        seeds = np.random.default_rng(0).integers(2**30, 2**31, 2 * m + 3)
        seeds = np.array([system.number(seed) for seed in seeds]) if system.exact else seeds / 2.0**30
        self.tableau = Tableau(
            system.zeros((0, m)), np.empty(0, np.intp), none, none, none, none, none, none, np.empty(0, np.intp),
            system.zeros((0, 0)), system.y.copy(), zero + np.where(system.y < 0, -1, 1), seeds[:m].copy(), system.zeros(m), seeds,
        )  # fmt: skip

    @property
    def members(self) -> Array:
        return self.tableau.ids[: self.size]

    def node(self, lam: Any) -> Node:
        t = self.tableau
        return Node(self.system, lam, self.members, t.x[: self.size], t.residual.copy(), None)

    def offer(self, indices: Array) -> None:
        """Store these columns as the candidates."""
        first, self.count = self.size, self.size + indices.size
        t = self.tableau
        if self.count >= len(t.ids):
            room = 2 * self.count + 8
            larger = {
                name: grown(array := getattr(t, name), (room, *array.shape[1:])) for name in _PER_COLUMN
            }
            block = min(room, self.system.shape[0] + 1)
            t = self.tableau = t._replace(inverse=grown(t.inverse, (block, block)), **larger)
        place = slice(first, self.count)
        t.columns[place], t.ids[place] = self.system.columns(indices).T, indices
        t.weights[place], t.scales[place] = self.weights[indices], self.system.scales[indices]
        t.x[place] = t.x_signs[place] = t.x_shadows[place] = self.system.number(0)

    def dual(self, lam: Any, with_signs: bool = True) -> Array:
        u = self.system.zeros(self.system.shape[0])
        self.system.runnable(simplex.dual_point)(self.tableau, self.size, lam, with_signs, u)
        return u

    def trace(self, slot: int, held: int, sign: Any) -> None:
        self.system.runnable(simplex.trace_edge)(self.tableau, self.size, slot, held, sign, self.close)

    def pivot(self, slot: int, held: int, sign: Any, lam: Any, fall: Any) -> Any:
        """Let column `slot`, or else the residual at `held`, leave zero. Returns how far; None if unblocked."""
        run, t = self.system.runnable, self.tableau
        self.trace(slot, held, sign)
        stop, step = run(simplex.search_edge)(t, self.size, lam, fall, self.positive, self.close)
        if stop < 0:
            return None
        self.size = run(simplex.exchange)(t, self.size, slot, held, sign, stop, step, self.positive)
        self._pivots += 1
        if self._pivots > 40 + self.size:
            self.refactor()
        return step

    def descend(self, lam: Any, most: int) -> int:
        """Take long steps downhill at a fixed lam, among the stored columns. Returns how many, up to `most`."""
        price = self.system.runnable(simplex.best_edge)
        for done in range(most):
            slot, held, sign, fall = price(
                self.tableau, self.size, self.count, lam, self.dual(lam), self.positive, self.close
            )
            if not fall or self.pivot(slot, held, sign, lam, fall) is None:
                return done
        return most

    def refactor(self) -> None:
        """Invert the active block afresh, and recompute x and the residual from it."""
        t, p, y = self.tableau, self.size, self.system.y
        self._pivots = 0
        if self.system.exact or not p:
            return
        columns, held, scales = t.columns[:p], t.held_rows[:p], t.scales[:p]
        block = columns[:, held].T / scales
        t.inverse[:p, :p] = inverse = np.linalg.inv(block) / scales[:, None]
        x = inverse @ y[held]
        x += inverse @ (y[held] - x @ columns[:, held])
        x[(np.abs(x) * scales <= self.close / 1024 * (np.abs(x) @ scales)) | (self.positive & (x < 0))] = 0
        residual = y - x @ columns
        residual[np.abs(residual) <= self.close / 1024 * (np.abs(y) + np.abs(x) @ np.abs(columns))] = 0
        residual[held] = 0
        t.x[:p], t.residual[:] = x, residual
        t.x_signs[:p][t.x_signs[:p] * x < 0] *= -1
        t.signs[t.signs * residual < 0] *= -1
