"""Arrays of any size, in bounded memory: mirror the edges, and shrink overlapping tiles on all cores."""

import copy
import functools
import itertools
import math
from typing import Any

import numpy as np

from l1ops.denoising.blocks import box_within
from l1ops.denoising.colour import Colour
from l1ops.denoising.shrinkage import Shrinker
from l1ops.kernels.jit import Array
from l1ops.kernels.threads import map_on_cores
from l1ops.model.errors import checked_count

_MOST_LEVELS = {1: 7, 2: 5, 3: 3}
_LEAST_MARGIN = {1: 32, 2: 16, 3: 4}
_TILE_SAMPLES = 2**18


class Smoother:
    """Denoises arrays of `shape` in which the noise has variance one."""

    def __init__(self, shape: tuple[int, ...], wavelet: str | None, level: Any, undecimated: bool) -> None:
        tile = box_within(shape, _TILE_SAMPLES)
        level = _checked_level(level, tile)
        margin = max(_LEAST_MARGIN[len(shape)], 2 ** (level - 1))
        self._cuts = [
            _Cut(length, side, margin, level, undecimated) for length, side in zip(shape, tile, strict=True)
        ]
        padded = tuple(cut.padded for cut in self._cuts)
        self._shrinker = functools.partial(Shrinker, padded, wavelet, level, undecimated)
        self._shrink = self._shrinker(None)

    @property
    def colour(self) -> Colour | None:
        """That of the noise; None if it is white."""
        return self._shrink.colour

    def for_colour(self, colour: Colour | None) -> "Smoother":
        twin = copy.copy(self)
        twin._shrink = self._shrinker(colour) if colour else self._shrink
        return twin

    def __call__(self, stack: Array, rough: bool = False) -> Array:
        """Each array of `stack` on its own; if `rough`, by the first pass alone."""
        out = np.empty_like(stack)

        def work(task: tuple[int, ...]) -> None:
            channel, *starts = task
            sources, kept, targets = zip(*map(_Cut.tile, self._cuts, starts), strict=True)
            out[channel][targets] = self._shrink(stack[channel][np.ix_(*sources)], rough)[kept]

        map_on_cores(work, list(itertools.product(range(len(stack)), *(cut.starts for cut in self._cuts))))
        return out


class _Cut:
    """How one axis falls into tiles of equal length, each with a margin on both sides."""

    def __init__(self, length: int, side: int, margin: int, level: int, undecimated: bool) -> None:
        self._length, self._side = length, math.ceil(length / math.ceil(length / side))
        # On a short axis a mirror would repeat most of the noise, which would then pass for signal.
        self._margin = min(margin, length // 2) if length >= max(8, 2**level) else 0
        self.starts = range(0, length, self._side)
        self.padded = self._side + 2 * self._margin
        self.padded += 0 if undecimated else -self.padded % 2**level

    def tile(self, start: int) -> tuple[Array, slice, slice]:
        """The samples that a tile reads, the part of it that is kept, and where that belongs."""
        places = (np.arange(self.padded) + start - self._margin) % (2 * self._length)
        count = min(self._side, self._length - start)
        mirrored = np.minimum(places, 2 * self._length - 1 - places)
        return mirrored, slice(self._margin, self._margin + count), slice(start, start + count)


def _checked_level(level: Any, shape: tuple[int, ...]) -> int:
    most = max(1, max(shape).bit_length() - 2)
    if level is None:
        return max(1, min(_MOST_LEVELS[len(shape)], most - 1))
    if checked_count(level, "level", positive=True) > most:
        raise ValueError(f"level must be at most {most} for data of this shape, not {level}")
    return int(level)
