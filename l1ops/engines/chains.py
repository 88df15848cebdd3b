"""Denoising by total variation along one or two axes, where AᴴA is diagonal.

Along one axis the lines are independent, and each is solved exactly. Along two, exact solves in turn,

    s₁ = v − s̄₂ − prox₁(v − s̄₂),    x = prox₂(v − s₁),    s₂ = v − s₁ − x,

are a projected gradient method on the dual variables s₂, which takes FISTA's momentum s̄₂.

A. Chambolle and T. Pock, "A remark on accelerated block coordinate descent for computing the proximity operators
of a sum of convex functions", SMAI J. Comput. Math. 1 (2015).
"""

import math
from collections.abc import Generator, Iterator
from itertools import count

import numpy as np

from l1ops.engines.levelset.exact_solves import through_solves
from l1ops.kernels.chains import denoise_lines
from l1ops.kernels.jit import Array
from l1ops.kernels.threads import core_count, map_on_cores
from l1ops.kernels.vectors import axpby, dot
from l1ops.model.iterate import Dual, Iterate
from l1ops.model.problem import Problem
from l1ops.operators.interface import Jumps
from l1ops.proof.repairs import candidate_of

_SAMPLES_PER_BATCH = 2**15


def obstacle(problem: Problem) -> str | None:
    """What stands in the way, to follow the words "cannot solve"."""
    jumps = problem.analysis and problem.map.tasks == 1 and problem.analysis.operator.first_differences()
    if not jumps or len(jumps) > 2:
        return "problems whose analysis is not first differences along one or two axes"
    if len(jumps) == 2 and problem.form != "lam":
        return f"the {problem.form} form along two axes"
    if problem.box and (np.ndim(problem.box.low) or np.ndim(problem.box.high)):
        return "problems whose bounds differ from entry to entry"
    return "problems whose AᴴA is not a positive diagonal" if problem.map.diagonal_gram() is None else None


def chains(problem: Problem, x0: Array | None, tol: float) -> Iterator[Iterate]:
    yield Iterate(*problem.start(x0))
    if problem.form == "lam":
        yield from _sweeps(problem)
    else:
        weights, (rows,) = problem.penalty.weights, problem.images(problem.map.adjoint(problem.y))
        guess = float(np.abs(rows).mean() / ((weights.mean() or 1.0) if weights.size else 1.0))
        yield from through_solves(problem, _solved, guess or 1.0)


def _solved(problem: Problem) -> Generator[Iterate, None, Iterate]:
    yield from ()
    return next(_sweeps(problem))


def _sweeps(problem: Problem) -> Iterator[Iterate]:
    A, D, gains = problem.map, problem.analysis, problem.map.diagonal_gram()
    assert D is not None and gains is not None
    masses, target = gains + problem.ridge.mu if problem.ridge else gains, A.adjoint(problem.y)
    if np.ndim(masses) or masses != 1:
        target /= masses
    axes = [_Axis(problem, jumps, masses) for jumps in D.operator.first_differences() or ()]
    if len(axes) == 1:
        yield _iterate(problem, axes[0].denoised(target), axes, gains)
        return
    # The second axis's share of the correction to the target: now, and with momentum.
    second = ahead = axes[1].start() / masses
    momentum = 1.0
    for _ in count():
        rest = axpby(1.0, axes[0].denoised(target - ahead), 1.0, ahead)
        x = axes[1].denoised(rest)
        moved = axpby(1.0, rest, -1.0, x, out=rest)
        change = axpby(1.0, moved, -1.0, second, out=second)
        if dot(change, ahead) > dot(change, moved):
            momentum = 1.0
        following = (1 + math.sqrt(1 + 4 * momentum * momentum)) / 2
        ahead, second = axpby(1.0, moved, (momentum - 1) / following, change, out=change), moved
        momentum = following
        yield _iterate(problem, x, axes, gains)


def _iterate(problem: Problem, x: Array, axes: list["_Axis"], gains: float | Array) -> Iterate:
    """With the residual, less the little that keeps Aᴴu from matching, as its dual point."""
    x, (p,) = problem.box.prox(x) if problem.box else x, problem.zero_multipliers()
    for axis in axes:
        axis.put_multipliers(p)
    residual = problem.residual(x)
    correlation = problem.correlation(residual, (p,))
    left = problem.dual_residual(correlation, x)
    scale, excess = (1.0, left / gains) if np.ndim(gains) else (1 / float(gains), left)
    image = problem.map.forward(excess)
    u = axpby(1.0, residual, -scale, image, out=image)
    dual = Dual(u, axpby(1.0, correlation, -1.0, left, out=correlation), None, (p,))
    return Iterate(x, residual).replace(candidate=candidate_of(problem, dual, 0.0))


class _Axis:
    """The lines along one axis, as the rows of its arrays."""

    def __init__(self, problem: Problem, jumps: Jumps, masses: float | Array) -> None:
        self.problem, self.jumps, self.size = problem, jumps, math.prod(jumps.shape)
        # The last samples of the array have no row after them.
        self.count = self.size - math.prod(jumps.shape[jumps.axis + 1 :])
        self.rows = slice(jumps.first_row, jumps.first_row + self.count)
        weights = problem.penalty.weights[self.rows] if problem.penalty.weights.size else 1.0
        caps = problem.parameter * weights * np.abs(jumps.factor)
        self.caps = self._lines(np.append(caps, np.zeros(self.size - self.count)) if np.ndim(caps) else caps)
        self.masses = self._lines(masses)

    def denoised(self, target: Array) -> Array:
        lines = self._lines(target)
        x, self._q = np.empty_like(lines), np.empty_like(lines)

        def solve(rows: slice) -> None:
            masses, caps = (each[rows] if each.size > 1 else each for each in (self.masses, self.caps))
            denoise_lines(lines[rows], masses, caps, x[rows], self._q[rows])

        batches = min(len(lines), self.size // _SAMPLES_PER_BATCH + 1, core_count())
        edges = np.linspace(0, len(lines), batches + 1).astype(int).tolist()
        map_on_cores(solve, list(map(slice, edges, edges[1:])))
        return self._flat(x)

    def start(self) -> Array:
        """Dᴴp on this axis's rows, for the p of a warm start."""
        problem, (p,) = self.problem, self.problem.zero_multipliers()
        if problem.start_dual is None or problem.analysis is None:
            return np.zeros(self.size)
        p[self.rows] = problem.start_dual.multipliers[0][self.rows]
        return problem.analysis.adjoint(p)

    def put_multipliers(self, p: Array) -> None:
        factor = self.jumps.factor
        np.divide(self._flat(self._q)[: self.count], factor, out=p[self.rows], where=np.not_equal(factor, 0))

    def _lines(self, values: float | Array) -> Array:
        if not np.ndim(values):
            return np.full((1, 1), values, float)
        lines = np.reshape(values, self.jumps.shape).swapaxes(self.jumps.axis, -1)
        return np.ascontiguousarray(lines).reshape(-1, lines.shape[-1])

    def _flat(self, lines: Array) -> Array:
        shape, axis = list(self.jumps.shape), self.jumps.axis
        shape[axis], shape[-1] = shape[-1], shape[axis]
        return lines.reshape(shape).swapaxes(axis, -1).ravel()
