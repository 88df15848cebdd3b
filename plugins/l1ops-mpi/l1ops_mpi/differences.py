"""First differences of an array whose first axis is cut into slabs, one for each rank."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pylops
import scipy.fft

from l1ops import as_operator
from l1ops_mpi import maps
from l1ops_mpi.maps import Map
from l1ops_mpi.split import Split
from l1ops_mpi.team import Array, Team

#: How far each kind of difference looks behind and ahead.
REACHES = {"forward": (0, 1), "backward": (1, 0), "centered": (1, 1)}


def gradient(team: Team, dims: tuple[int, ...], samplings: Sequence[float], kind: str) -> Map:
    """Along the first axes, one for each of `samplings`, as pylops-mpi computes it without `edge`."""
    slabs = _Slabs(team, dims)
    parts = [slabs.differences(axis, sampling, kind) for axis, sampling in enumerate(samplings)]
    solve = partial(slabs.cosine_solve, samplings)
    return replace(maps.layered(parts), dims=dims, gram_solver=lambda: None if kind == "centered" else solve)


class _Slabs:
    def __init__(self, team: Team, dims: tuple[int, ...]) -> None:
        self.team, self.dims, self.width = team, dims, math.prod(dims[1:])
        self.edges = _even_edges(dims[0], team.size)
        self.split = Split(team, (np.diff(self.edges) * self.width).tolist())
        self.first, self.last = self.edges[team.rank : team.rank + 2].tolist()

    def differences(self, axis: int, sampling: float, kind: str) -> Map:
        split, shape = self.split, (self.last - self.first, *self.dims[1:])
        if axis == 0:
            return Map(
                split,
                split,
                partial(self._across, sampling, kind, 1),
                partial(self._across, sampling, kind, -1),
            )
        if not split.size:
            return Map(split, split, np.array, np.array)
        local = as_operator(pylops.FirstDerivative(shape, axis, sampling, kind))
        return Map(split, split, local.matvec, local.rmatvec)

    def _across(self, sampling: float, kind: str, direction: int, vector: Array) -> Array:
        """Along the first axis, or with the direction −1 its adjoint."""
        (behind, ahead), rows = REACHES[kind], vector.reshape(self.last - self.first, self.width)
        place = np.arange(self.first, self.last)[:, None]
        inside = ((place >= behind) & (place < self.dims[0] - ahead)) / (sampling * (behind + ahead))
        inside = inside.astype(rows.real.dtype)
        rows = rows if direction == 1 else rows * inside
        change = self._shifted(rows, direction * ahead) - self._shifted(rows, -direction * behind)
        return (change * inside if direction == 1 else change).ravel()

    def _shifted(self, rows: Array, shift: int) -> Array:
        """Row i + shift in the place of row i, and zeros beyond the ends. Neighbours pass one row."""
        if not shift:
            return rows
        wanted = (self.edges + shift).clip(0, self.dims[0])
        sent = np.diff(wanted.clip(self.first, self.last))
        received = np.diff(self.edges.clip(*wanted[self.team.rank : self.team.rank + 2]))
        # The first or the last row of the array is wanted by nobody.
        start = max(int(wanted[0]) - self.first, 0)
        dealt = self.team.deal(rows[start : start + sent.sum()], sent, received)
        missing = len(rows) - len(dealt)
        return np.pad(dealt, [(0, missing) if shift > 0 else (missing, 0), (0, 0)])

    def cosine_solve(self, samplings: Sequence[float], vector: Array) -> Array:
        """The DCT diagonalises DᴴD. For the one along the first axis, the ranks swap slabs for columns."""
        team, dims, axes = self.team, self.dims, tuple(range(1, len(samplings)))
        lines = [
            (2 * np.sin(np.pi / 2 * np.arange(n) / n) / step) ** 2
            for n, step in zip(dims, samplings, strict=False)
        ]
        others = np.zeros(dims[1:])
        for axis in axes:
            others += lines[axis].reshape(-1, *[1] * (len(dims) - 1 - axis))
        cuts, heights = _even_edges(self.width, team.size), np.diff(self.edges)
        mine, shape = slice(*cuts[team.rank : team.rank + 2]), (self.last - self.first, *dims[1:])
        sent, received = np.diff(cuts) * shape[0], heights * (mine.stop - mine.start)

        slab = scipy.fft.dctn(vector.reshape(shape), axes=axes, norm="ortho").reshape(shape[0], self.width)
        pieces = np.concatenate([piece.ravel() for piece in np.split(slab, cuts[1:-1], axis=1)])
        columns = team.deal(pieces, sent, received).reshape(dims[0], mine.stop - mine.start)
        spectrum = lines[0][:, None] + others.ravel()[mine]
        columns = scipy.fft.dct(columns, axis=0, norm="ortho") / np.where(spectrum > 0, spectrum, np.inf)
        pieces = team.deal(scipy.fft.idct(columns, axis=0, norm="ortho").ravel(), received, sent)
        blocks = zip(np.split(pieces, np.cumsum(sent)[:-1]), np.diff(cuts), strict=True)
        slab = np.hstack([piece.reshape(shape[0], width) for piece, width in blocks])
        return scipy.fft.idctn(slab.reshape(shape), axes=axes, norm="ortho").ravel()


def _even_edges(length: int, parts: int) -> Array:
    """The first ranks get one more, as in pylops-mpi."""
    return np.cumsum([0] + [length // parts + (rank < length % parts) for rank in range(parts)])
