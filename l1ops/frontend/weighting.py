"""From the user's weights and groups to a penalty."""

import math
from typing import Any

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.kernels.shrink import UNWEIGHTED
from l1ops.model.functions import Groups, WeightedNorm
from l1ops.operators.arrays import as_finite, refuse_masked
from l1ops.operators.errors import quoted

Shape = tuple[int, ...]


def checked_weights(weights: Any, name: str = "weights") -> Array:
    array = as_finite(weights, name)
    if array.dtype.kind == "c" or (array < 0).any():
        raise ValueError(f"{name} must be real and not negative")
    return array.astype(float, copy=False)


def per_entry(array: Array, dims: Shape, extra: Shape, name: str, noun: str = "coefficients") -> Array:
    """`array` with a row for each coefficient, and one column or one for each right-hand side."""
    n = math.prod(dims)
    if extra and array.shape in ((n, *extra), dims + extra):
        return array.reshape(n, *extra)
    if array.shape in ((n,), (n, 1)):
        return array.reshape(n, 1)
    try:
        return np.broadcast_to(array, dims).reshape(n, 1)
    except ValueError:
        raise ValueError(
            f"{name} has shape {array.shape}, but needs one value for each of {n} {noun}"
        ) from None


def grouped_penalty(
    groups: Any, weights: Any, positive: bool, shape: Shape, dims: Shape, extra: Shape
) -> WeightedNorm:
    """`shape` is that of x as the user sees it, whose rows are the groups for "rows"."""
    if isinstance(groups, str):
        if groups != "rows":
            raise ValueError(
                f'groups must be "rows" or one integer label per coefficient, not {quoted(groups)}'
            )
        rows = math.prod(dims) if extra else shape[0]
        labels, width = np.arange(rows), math.prod(shape) // max(rows, 1)
        grouping = Groups(labels, rows, width)
    else:
        table = per_entry(_checked_labels(groups), dims, extra, "groups")
        table = table[:, :1] if np.all(table == table[:, :1]) else table
        labels = _ranks(table.ravel())
        grouping = Groups(labels, int(labels.max(initial=-1)) + 1, math.prod(extra) // table.shape[1])
    return WeightedNorm(
        UNWEIGHTED if weights is None else _group_weights(checked_weights(weights), grouping),
        positive,
        grouping,
    )


def _checked_labels(groups: Any) -> Array:
    refuse_masked(groups, "groups")
    wanted = 'groups must be "rows" or one integer label per coefficient'
    try:
        array = np.asarray(groups)
    except ValueError:
        raise ValueError(f"{wanted}, not lists of indices") from None
    if not array.ndim:  # other libraries read it as the size of each group
        raise ValueError(f"{wanted}: for runs of k, pass np.arange(n) // k")
    whole = array.dtype.kind == "f" and np.all(np.isfinite(array) & (array == np.round(array)))
    if array.dtype.kind not in "iu" and not whole:
        raise ValueError(f"{wanted}, not these values of type {array.dtype}")
    return array


def _ranks(labels: Array) -> Array:
    """Labels renumbered from zero in the same order; without a sort if they are small."""
    if labels.dtype.kind == "f" or labels.min(initial=0) < 0 or labels.max(initial=0) > 4 * labels.size:
        return np.unique(labels, return_inverse=True)[1]
    return (np.cumsum(np.bincount(labels.astype(np.intp)) > 0) - 1)[labels]


def _group_weights(weights: Array, groups: Groups) -> Array:
    """One for each group in the order of the labels, or one for each coefficient and equal within a group."""
    if weights.size == groups.count or weights.ndim == 0:
        return np.array(np.broadcast_to(weights.ravel(), groups.count))
    if weights.size in (groups.labels.size, groups.labels.size * groups.width):
        table, by_group = weights.reshape(groups.labels.size, -1), np.zeros(groups.count)
        by_group[groups.labels] = table[:, 0]
        if np.all(table == by_group[groups.labels, None]):
            return by_group
    raise ValueError(f"weights must hold one value for each of the {groups.count} groups")
