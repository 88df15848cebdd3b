"""The ℓ2 lam form for an operator that falls apart into lines: each on its own, to its own gap."""

import threading
from collections.abc import Iterator

import numpy as np

from l1ops.kernels.banded import sweep_windows
from l1ops.kernels.cores import core_count
from l1ops.kernels.jit import Array
from l1ops.kernels.threads import map_on_cores
from l1ops.model.iterate import Dual, Iterate
from l1ops.model.problem import Problem
from l1ops.model.weighted_blocks import as_lines, from_lines
from l1ops.operators.interface import Blocks
from l1ops.proof.estimate import lasso_gap

_SWEEPS = 12
_WINDOWS_PER_CALL = 64
_SAMPLES_PER_BATCH = 8192


def solve_blocks(problem: Problem, blocks: Blocks, start: Iterate, tol: float) -> Iterator[Iterate]:
    """One iterate for each round of sweeps over the unfinished lines, which are spread over the cores."""
    lines = _Lines(problem, blocks)
    lines.load(start.x, start.duals[0])
    gaps, objectives, _ = lines.gaps(slice(None))
    while True:
        # If the run goes on although every line looks done, the estimate was too kind.
        while not (unfinished := np.flatnonzero(gaps > tol / 2 * objectives)).size and tol > 1e-16:
            tol /= 10
        lines.improve(unfinished if unfinished.size else np.arange(gaps.size), tol / 2)
        x = from_lines(blocks, lines.x)
        dual = problem.gradient_at(problem.residual(x))
        lines.load(x, dual)
        gaps, objectives, scales = lines.gaps(slice(None))
        u, correlation = (from_lines(blocks, as_lines(blocks, vector) * scales) for vector in dual[:2])
        yield Iterate(x, dual.u, dual, Dual(u, correlation))


class _Lines:
    """The state of every line, one per row of each array."""

    def __init__(self, problem: Problem, blocks: Blocks) -> None:
        self.problem, self.blocks = problem, blocks
        self.mu = float(problem.ridge.mu) if problem.ridge else 0.0
        self.length = blocks.shape[blocks.axis]
        self.thresholds = as_lines(
            self.blocks, problem.parameter * problem.penalty.group_weights(problem.map.shape[1])
        )
        self.noise = 4 * problem.eps * np.linalg.norm(as_lines(self.blocks, problem.y), axis=1)
        self.width = min(self.length, int(np.clip(1.2 * blocks.gram_rows.shape[1], 64, 512)))

    def load(self, x: Array, dual: Dual) -> None:
        self.x, self.remainder = as_lines(self.blocks, x), as_lines(self.blocks, dual.correlation)
        self.losses = np.square(as_lines(self.blocks, dual.u)).sum(axis=1) / 2
        if self.mu:  # as if the rows √mu·x = 0 were part of each line
            self.remainder -= self.mu * self.x
            self.losses += self.mu / 2 * np.square(self.x).sum(axis=1)

    def gaps(self, lines: Array | slice) -> tuple[Array, Array, Array]:
        """Each line's gap and objective, and the factor that makes its residual a feasible dual point."""
        x, remainder, thresholds, loss = (
            self.x[lines],
            self.remainder[lines],
            self.thresholds[lines],
            self.losses[lines],
        )
        correlation = np.maximum(remainder, 0) if self.problem.positive else np.abs(remainder)
        ratios = np.divide(correlation, thresholds, out=np.zeros_like(correlation), where=thresholds > 0)
        size, along = np.einsum("ij,ij->i", thresholds, np.abs(x)), np.einsum("ij,ij->i", remainder, x)
        gaps, scales = lasso_gap(loss, size, along, ratios.max(axis=1))
        return gaps, loss + size, scales[:, None]

    def improve(self, lines: Array, tol: float) -> None:
        cancelled = threading.Event()

        def solve(batch: Array) -> None:
            grams = {line: self._gram_of(line) for line in batch}
            for _ in range(int(np.clip(2e5 / self.length, 1, _SWEEPS))):
                for line in batch:
                    self._sweep(line, grams[line], cancelled)
                gaps, objectives, _ = self.gaps(batch)
                if not (batch := batch[gaps > tol * objectives]).size:
                    return

        count = max(lines.size * self.length // _SAMPLES_PER_BATCH, 2 * core_count())
        map_on_cores(solve, np.array_split(lines, min(count, lines.size)), cancelled.set)

    def _gram_of(self, line: int) -> tuple[Array, Array]:
        rows, row_of = self.blocks._gram_of(line)
        return rows + self.mu * np.eye(1, rows.shape[1], rows.shape[1] // 2) if self.mu else rows, row_of

    def _sweep(self, line: int, gram: tuple[Array, Array], cancelled: threading.Event) -> None:
        stride = max(self.width // 2, 1) * _WINDOWS_PER_CALL
        state = (
            self.remainder[line],
            self.x[line],
            self.thresholds[line],
            self.problem.positive,
            self.noise[line],
        )
        for first in range(0, self.length, stride):
            if not (cancelled.is_set() or self.problem.map.limits.is_late()):
                last = min(first + stride, self.length)
                self.losses[line] -= sweep_windows(gram[0], gram[1], *state, self.width, first, last)
