"""The groups of a mixed norm."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.kernels.shrink import (
    clip_groups,
    clip_layers,
    group_norms,
    layer_norms,
    rescale_groups,
)
from l1ops.kernels.vectors import as_real


@dataclass(frozen=True)
class Groups:
    """x is cut into rows of `width` entries, and row i belongs to the group `labels[i]` < `count`."""

    labels: Array
    count: int
    width: int = 1

    def rows(self, x: Array) -> Array:
        return as_real(x).reshape(self.labels.size, self.width * (2 if x.dtype.kind == "c" else 1))

    def norms(self, x: Array) -> Array:
        norms = np.zeros(self.count)
        if self._in_layers(x):
            layer_norms(x.reshape(-1, self.count), norms)
        else:
            group_norms(self.rows(x), self.labels, norms)
        return norms

    def clip(self, x: Array, bound: float, weights: Array) -> None:
        if self._in_layers(x):
            clip_layers(x.reshape(-1, self.count), bound, weights)
        else:
            clip_groups(self.rows(x), self.labels, self.norms(x), bound, weights)

    def _in_layers(self, x: Array) -> bool:
        return self.width == 1 and x.dtype.kind != "c" and self._repeats

    @cached_property
    def _repeats(self) -> bool:
        """Whether the labels count up from zero over and over, as for the components of a gradient."""
        if not self.count or self.labels.size % self.count:
            return False
        return bool(np.all(self.labels.reshape(-1, self.count) == np.arange(self.count)))

    def rescaled(self, x: Array, old: Array, new: Array) -> Array:
        out = np.empty_like(x)
        rescale_groups(self.rows(x), self.labels, old, new, self.rows(out))
        return out
