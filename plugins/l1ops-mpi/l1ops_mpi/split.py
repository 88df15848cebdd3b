"""How the vectors on one side of an operator are laid out over the ranks."""

import zlib
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from pylops_mpi import DistributedArray, Partition, StackedDistributedArray

from l1ops import UnsupportedProblemError
from l1ops.operators import Space
from l1ops_mpi.team import Array, Team


class _Assembled(DistributedArray):
    """Made without the reduction that checks the parts' sizes, so that one rank's callback can ask for it."""

    def _check_local_shapes(self, local_shapes: Any) -> None:
        pass


class Split(Space):
    """Rank k holds the next `sizes[k]` entries of a scattered vector; of any other it holds all."""

    def __init__(self, team: Team, sizes: Sequence[int], scattered: bool = True) -> None:
        self.team, self.rank, self.processes = team, team.rank, team.size
        self.sizes, self.scattered = [int(size) for size in sizes], scattered
        self.size = self.sizes[team.rank]
        self.total = sum(self.sizes) if scattered else self.size
        self._start = sum(self.sizes[: team.rank]) if scattered else 0

    @classmethod
    def copies(cls, team: Team, size: int) -> "Split":
        return cls(team, [size] * team.size, scattered=False)

    @classmethod
    def of(cls, team: Team, vector: DistributedArray) -> "Split":
        return cls(team, team.gather(len(vector.local_array)), vector.partition is Partition.SCATTER)

    def combine(self, sums: Sequence[float], maxima: Sequence[float] = ()) -> Sequence[float]:
        return self.team.combine(sums, maxima)

    def gather(self, message: Any) -> list[Any]:
        return self.team.gather(message)

    def failing_together(self) -> AbstractContextManager[None]:
        return self.team.failing_together()

    def stacked(self, spaces: Sequence[Space]) -> "Split":
        layers = [layer for space in spaces if isinstance(space, Split) for layer in space.layers]
        if len({layer.scattered for layer in layers}) > 1:
            raise UnsupportedProblemError(
                "the operators of a list must all have their output scattered, or none"
            )
        return layers[0] if len(layers) == 1 else Layers(layers)

    @property
    def layers(self) -> list["Split"]:
        return [self]

    def assemble(self, part: Array) -> Any:
        rest = part.shape[1:]
        return _Assembled(
            (self.total, *rest),
            base_comm=self.team.user_comm,
            partition=Partition.SCATTER if self.scattered else Partition.BROADCAST,
            local_array=part,
            local_shapes=[(size, *rest) for size in self.sizes],
        )

    def local(self, vector: Any, name: str = "the vector") -> Any:
        """The ranks may each give the whole vector or, if this side is scattered, the parts of any split."""
        rows = _rows_of(vector, name)
        shapes = self.gather(rows.shape)
        if not any(shapes):
            self.require_same({name: str(rows)})
            return rows
        if all(shape and shape[1:] == rows.shape[1:] for shape in shapes):
            lengths = [shape[0] for shape in shapes]
            if set(lengths) == {self.total}:
                self._require_equal_copies(rows, name)
                return rows[self._start : self._start + self.size]
            if sum(lengths) == self.total and self.scattered:
                return self.take(rows, Split(self.team, lengths))
            if sum(lengths) == self.total:
                raise ValueError(f"{name} is scattered, but A needs it with partition=Partition.BROADCAST")
        listed = ", ".join(map(str, shapes[:4])) + ", ..." * (len(shapes) > 4)
        raise ValueError(
            f"{name} has the local shapes {listed}, but A needs a flat vector of {self.total} entries"
            + " in all" * self.scattered
        )

    def _require_equal_copies(self, rows: Array, name: str) -> None:
        checksum = f"{zlib.crc32(np.ascontiguousarray(rows).data):08x}"
        checksums, finite = zip(*self.gather((checksum, bool(np.isfinite(rows).all()))), strict=True)
        if len(set(checksums)) > 1 and len(set(finite)) > 1:  # this says more than that the copies differ
            raise ValueError(f"{name} contains NaN or infinity on rank {finite.index(False)}")
        if len(set(checksums)) > 1:
            self.require_same({f"the checksum of {name}": checksum})

    def take(self, rows: Array, source: "Split") -> Array:
        """This rank's part of a vector that is laid out as `source`; only rows that change rank travel."""
        if not source.scattered:
            return rows[self._start : self._start + self.size]
        if source.sizes == self.sizes:
            return rows
        return self.team.deal(rows, self._overlaps(source), source._overlaps(self))

    def _overlaps(self, other: "Split") -> Array:
        """How many entries of this rank's part under `other` belong to each rank under this split."""
        edges = np.cumsum([0, *self.sizes])
        return np.diff(edges.clip(other._start, other._start + other.size))


class Layers(Split):
    """Vectors that join several, as a gradient's components. A rank holds its part of each in turn."""

    def __init__(self, layers: list[Split]) -> None:
        super().__init__(
            layers[0].team, np.sum([layer.sizes for layer in layers], axis=0), layers[0].scattered
        )
        self._layers = layers

    @property
    def layers(self) -> list[Split]:
        return self._layers

    def cut(self, part: Array) -> list[Array]:
        return np.split(part, np.cumsum([layer.size for layer in self._layers[:-1]]))

    def assemble(self, part: Array) -> StackedDistributedArray:
        pieces = [layer.assemble(piece) for layer, piece in zip(self._layers, self.cut(part), strict=True)]
        return StackedDistributedArray(pieces, base_comm=self.team.user_comm)

    def local(self, vector: Any, name: str = "the vector") -> Any:
        """From a stack, from the whole vector, or from one vector that every layer shares."""
        if isinstance(vector, StackedDistributedArray):
            pieces = vector.distarrays
        elif np.shape(vector)[:1] == (self.total,) and not isinstance(vector, DistributedArray):
            pieces = np.split(np.asarray(vector), np.cumsum([layer.total for layer in self._layers[:-1]]))
        else:
            shared = self._layers[0].local(vector, name)
            return np.concatenate([shared] * len(self._layers)) if shared.ndim else shared
        if len(pieces) != len(self._layers):
            raise ValueError(f"{name} stacks {len(pieces)} arrays, but needs {len(self._layers)}")
        return np.concatenate(
            [layer.local(piece, name) for layer, piece in zip(self._layers, pieces, strict=True)]
        )


def _rows_of(vector: Any, name: str) -> Array:
    if isinstance(vector, StackedDistributedArray):
        raise UnsupportedProblemError(f"{name} must be one DistributedArray, not a stack of them")
    if isinstance(vector, DistributedArray):
        if vector.engine != "numpy":
            raise UnsupportedProblemError(f'{name} must have engine="numpy", not "{vector.engine}"')
        if vector.axis != 0 and vector.partition is Partition.SCATTER:
            raise ValueError(f"{name} must be scattered along axis 0, not {vector.axis}")
        vector = vector.local_array
    rows = np.asanyarray(vector)
    if rows.dtype.kind not in "biufc":
        raise ValueError(f"{name} must hold numbers, not {rows.dtype}")
    return rows
