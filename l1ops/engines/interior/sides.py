"""Eliminate from the system of a step, with S a diagonal shift and H block diagonal:

    S·dx + Kᵀdp = f,    K·dx − H·dp = g.

It is reduced to the side of x, as S + KᵀH⁻¹K. If K is a wide A over rows of the identity, it is reduced to
the side of y instead, as H + A·V⁻¹·Aᵀ, where V is what those rows and S add up to.
"""

from collections.abc import Callable

import numpy as np

from l1ops.engines.interior.block_diagonal import BlockDiagonal
from l1ops.engines.interior.grams import Choice, Solver
from l1ops.engines.interior.rows import Rows, selection
from l1ops.kernels.jit import Array
from l1ops.model.storing import Matrix

#: From f and g to dx, K·dx and dp.
Elimination = Callable[[Array, Array], tuple[Array, Array, Array]]


class Side:
    """What depends on the pattern alone, so that problems which differ in their data can share it."""

    def __init__(self, K: Rows, room: float) -> None:
        self.K, self.choice = K, Choice(K, room)

    def factorised(self, H: BlockDiagonal, shift: Array, orthogonal: bool) -> Elimination | None:
        K, W = self.K, H.inverse()
        if (solve := self._solver(W, shift, orthogonal)) is None:
            return None

        def eliminate(f: Array, g: Array) -> tuple[Array, Array, Array]:
            dz = K.forward(dx := solve(f + K.adjoint(W @ g)))
            return dx, dz, W @ (dz - g)

        return eliminate

    def _solver(self, weights: BlockDiagonal, shift: Array, orthogonal: bool) -> Solver | None:
        gram = self.choice.gram
        return (gram.orthogonal if orthogonal else gram.cholesky)(weights, shift)


class DataSide(Side):
    """Row i under A is the entry `picks[i]` of x. The first `penalised` are distinct, and hold the groups."""

    def __init__(self, K: Rows, A: Matrix, picks: Array, penalised: int, spans: Array, room: float) -> None:
        self.K, self.picks, (self.m, n) = K, picks, A.shape
        self._order = np.concatenate([picks[:penalised], np.delete(np.arange(n), picks[:penalised])])
        self._ranks, self._penalised = np.argsort(self._order), penalised
        self._of_x, of_y = spans[spans[:, 0] >= self.m] - self.m, spans[spans[:, 0] < self.m]
        self._spans = np.vstack([self._of_x, of_y + n])
        transpose = A.T[self._order] if isinstance(A, np.ndarray) else A.T.tocsr()[self._order]
        self._rows = Rows([transpose, selection(np.arange(self.m), self.m)], self._spans)
        self.choice = Choice(self._rows, room)

    def factorised(self, H: BlockDiagonal, shift: Array, orthogonal: bool) -> Elimination | None:
        m, n, picks, order, rows = self.m, shift.size, self.picks, self._order, self._rows
        W, vector = H.part(m, self.K.shape[0]).inverse(), np.zeros(n)
        vector[: self._penalised] = W.vector[: self._penalised]
        diagonal = shift + np.bincount(picks, W.diagonal, n)
        inverse = BlockDiagonal(diagonal[order], vector, self._of_x, W.sign).inverse()
        weights = BlockDiagonal(
            np.concatenate([inverse.diagonal, H.diagonal[:m]]),
            np.concatenate([inverse.vector, H.vector[:m]]),
            self._spans,
        )
        if (solve := self._solver(weights, np.zeros(m), orthogonal)) is None:
            return None

        def eliminate(f: Array, g: Array) -> tuple[Array, Array, Array]:
            total = (f + np.bincount(picks, W @ g[m:], n))[order]
            top = solve(rows.adjoint(np.concatenate([inverse @ total, -g[:m]])))
            dx = (inverse @ (total - rows.forward(top)[:n]))[self._ranks]
            return dx, self.K.forward(dx), np.concatenate([top, W @ (dx[picks] - g[m:])])

        return eliminate
