"""The penalty Σ wᵢ‖xᵢ‖ over entries or groups, with its proximal map and the projection onto its ball."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.kernels.projection import ball_threshold
from l1ops.kernels.shrink import (
    UNWEIGHTED,
    clip_groups,
    clip_layers,
    clip_real,
    group_norms,
    largest_pull,
    layer_norms,
    rescale_groups,
    shrink_real,
    weighted_l1_norm,
)
from l1ops.kernels.vectors import as_real
from l1ops.operators.space import LOCAL, Space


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


@dataclass(frozen=True)
class Penalty:
    """Acts on flat, contiguous vectors. A *unit* is a group or, without groups, an entry; each has a weight.

    `value` and `dual_norm` cover this process's part, so that callers can batch the reductions.
    """

    weights: Array = field(default_factory=lambda: UNWEIGHTED)
    positive: bool = False
    groups: Groups | None = None
    space: Space = LOCAL

    def magnitudes(self, x: Array) -> Array:
        return self.groups.norms(x) if self.groups else np.abs(x)

    def pulls(self, remainder: Array) -> Array:
        """How hard the data pull on each unit; at a minimiser, at most lam times its weight."""
        return self.magnitudes(np.maximum(remainder, 0) if self.positive else remainder)

    def value(self, x: Array) -> float:
        return weighted_l1_norm(x if self.is_plain(x) else self.magnitudes(x), self.weights)

    def dual_norm(self, remainder: Array) -> float:
        """The largest pull per weight among the penalised units."""
        pulls = remainder if self.is_plain(remainder) else self.pulls(remainder)
        return largest_pull(pulls, self.inverse_weights, self.positive)

    def shrink(self, values: Array, threshold: float) -> Array:
        """The minimiser of ½‖x − values‖² + threshold·penalty(x)."""
        if self.is_plain(values):
            out = np.empty_like(values)
            shrink_real(values, threshold, self.weights, self.positive, out)
            return out
        values = np.maximum(values, 0) if self.positive else values
        old = self.magnitudes(values)
        new = np.empty_like(old)
        shrink_real(old, threshold, self.weights, False, new)
        if self.groups:
            return self.groups.rescaled(values, old, new)
        return values * np.divide(new, old, out=new, where=old != 0)

    def clip(self, values: Array, bound: float) -> Array:
        """`values`, moved in place to the nearest point of dual norm at most `bound`. Signs are free."""
        if self.is_plain(values):
            clip_real(values, bound, self.weights)
        else:
            groups = self.groups or Groups(np.arange(values.size), values.size)
            groups.clip(values, bound, self.weights)
        return values

    def project(self, values: Array, tau: float, guess: float = 0.0) -> tuple[Array, float]:
        """The nearest x with penalty(x) ≤ tau, and the threshold that gave it, which is a later `guess`."""
        if tau == 0:
            return self.scaled(np.maximum(values, 0) if self.positive else values, 0.0), 0.0
        total = self.space.reduce if self.space.scattered else None
        # Too high a guess costs a pass over all entries; too low a one, several rounds of communication.
        guess *= 1.0 if total else 0.9
        eps, spent = float(np.finfo(values.dtype).eps), 0.0
        while True:
            magnitudes = values if self.is_plain(values) and not self.positive else self.pulls(values)
            threshold, removed = ball_threshold(magnitudes, self.weights, tau, guess, total)
            if not removed > 1e3 * tau:
                return self.shrink(values, threshold), spent + threshold
            if not 0 < threshold < np.inf:
                raise ValueError("x or the squares of the weights overflow in the projection: scale them")
            # The threshold dwarfs what it leaves, which its rounding would spoil: take off most of it first.
            most = threshold * (1 - 1e3 * eps)
            values, spent, guess = self.shrink(values, most), spent + most, 0.0

    def scaled(self, x: Array, factor: float) -> Array:
        """x with its penalised entries times `factor`."""
        out = x * factor
        out[self.free] = x[self.free]
        return out

    def entries(self, units: Array) -> Array:
        """The indices into x of `units`, unit after unit."""
        if not self.groups:
            return units
        order, starts = self._members
        counts = starts[units + 1] - starts[units]
        rows = order[np.repeat(starts[units] - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())]
        return (rows[:, None] * self.groups.width + np.arange(self.groups.width)).ravel()

    def restricted(self, units: Array) -> "Penalty":
        """The penalty on x[self.entries(units)]."""
        groups = self.groups
        if groups:
            counts = np.diff(self._members[1])[units]
            groups = Groups(np.repeat(np.arange(units.size), counts), units.size, groups.width)
        weights = self.weights[units] if self.weights.size else UNWEIGHTED
        return Penalty(weights, self.positive, groups, self.space)

    def unit_weights(self, count: int) -> Array:
        return self.weights if self.weights.size else np.ones(count)

    @cached_property
    def free(self) -> Array:
        """The indices of the unpenalised entries."""
        return self.entries(np.flatnonzero(self.weights == 0))

    @cached_property
    def has_free(self) -> bool:
        return self.space.max(self.free.size) > 0

    @cached_property
    def inverse_weights(self) -> Array:
        return np.divide(1.0, self.weights, out=np.zeros(self.weights.size), where=self.weights > 0)

    @cached_property
    def _members(self) -> tuple[Array, Array]:
        assert self.groups
        sizes = np.bincount(self.groups.labels, minlength=self.groups.count)
        return np.argsort(self.groups.labels, kind="stable"), np.concatenate([[0], np.cumsum(sizes)])

    def is_plain(self, x: Array) -> bool:
        return self.groups is None and x.dtype.kind != "c"


def unresisted(pull: Array, x: Array, positive: bool) -> Array:
    """`pull` without what the constraint x ≥ 0 absorbs: downward pulls on the entries at zero."""
    return np.where(x > 0, pull, np.maximum(pull, 0)) if positive else pull
