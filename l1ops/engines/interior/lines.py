"""The lam form for an operator that falls apart into lines: each on its own band, on all cores."""

import threading
from functools import partial

import numpy as np
import scipy.sparse

from l1ops.engines import Steps, answer_of
from l1ops.engines.interior.answers import Unfinished, rated
from l1ops.engines.interior.follow import follow
from l1ops.kernels.jit import Array
from l1ops.kernels.threads import map_on_cores
from l1ops.model.iterate import Dual, Iterate
from l1ops.model.problem import Problem
from l1ops.model.submaps import of_matrix
from l1ops.model.weighted_blocks import WeightedBlocks, as_lines, from_lines, line_matrix
from l1ops.operators.interface import Blocks

# Rounds count as iterations, so their size must not depend on the number of cores.
_MOST_ROUNDS, _LEAST_LINES = 20, 16


def lines_of(problem: Problem) -> Blocks | None:
    """The lines, if there are several and no term ties them together."""
    is_tied = (
        problem.form != "lam" or problem.analysis or problem.penalty.groups or not problem.loss.dual_shape()
    )
    if is_tied or (blocks := problem.map.blocks()) is None or blocks.shape[blocks.axis] == problem.y.size:
        return None
    return None if line_matrix(problem.map, blocks) is None else blocks


def by_lines(problem: Problem, blocks: Blocks, start: Array, tol: float, room: float) -> Steps:
    """One iterate for each round of lines. Returns the answer."""
    lines = _Lines(problem, blocks, start)
    count, cancelled = len(lines.x), threading.Event()
    size = max(count // _MOST_ROUNDS + 1, _LEAST_LINES)
    for first in range(0, count, size):
        solve = partial(lines.solve, tol=tol, room=room, cancelled=cancelled)
        map_on_cores(solve, range(first, min(first + size, count)), cancelled.set)
        x, u = from_lines(blocks, lines.x), from_lines(blocks, lines.u)
        # Past max_time a product would raise, and lose this round. So the residual is the lines' own.
        yield Unfinished(x, from_lines(blocks, lines.residual), partial(_joined, problem, x, u))
    return rated(problem, _joined(problem, x, u), tol)[0]


def _joined(problem: Problem, x: Array, u: Array) -> Iterate:
    return Iterate(x, problem.residual(x), Dual(u, problem.map.adjoint(u)))


class _Lines:
    """One line in each row of each array."""

    def __init__(self, problem: Problem, blocks: Blocks, start: Array) -> None:
        self.problem, self.blocks = problem, blocks
        self.x, self.residual, self.entries = (
            as_lines(blocks, each) for each in (start, problem.residual(start), np.arange(start.size))
        )
        self.u, self.matrix = np.zeros_like(self.x), line_matrix(problem.map, blocks)
        self.map, self._turn = of_matrix(self.matrix), threading.Lock()

    def solve(self, line: int, tol: float, room: float, cancelled: threading.Event) -> None:
        # NumPy gives up the GIL in each short operation, and threads that vie for it run slower than one.
        with self._turn:
            self._solve(line, tol, room, cancelled)

    def _solve(self, line: int, tol: float, room: float, cancelled: threading.Event) -> None:
        problem = self._problem(line)
        if problem.admits_zero and not problem.y.any():
            self.x[line] = self.residual[line] = 0
            return
        steps, limits = follow(problem, tol, room, self._turn), self.problem.map.limits
        if (found := answer_of(steps, lambda: cancelled.is_set() or limits.is_late())) is not None:
            self.x[line], self.residual[line] = found.x, found.residual
            self.u[line] = (found.candidate.point if found.candidate else found.duals[0]).u

    def _problem(self, line: int) -> Problem:
        problem, entries, A = self.problem, self.entries[line], self.map.fork()
        if isinstance(self.blocks, WeightedBlocks):
            A = of_matrix(scipy.sparse.diags_array(self.blocks.weights[line]) @ self.matrix)
        return problem.replace(
            map=A,
            y=problem.y[entries],
            penalty=problem.penalty.restricted(entries),
            box=problem.box and problem.box.restricted(entries),
            ridge=problem.ridge and problem.ridge.restricted(entries),
            data=None,
        )
