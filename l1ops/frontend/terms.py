"""From the keywords `analysis`, `ridge` and `bounds` to operators, penalties and boxes."""

import itertools
import math
import numbers
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from l1ops.frontend.weighting import Shape, checked_weights, grouped_penalty, per_entry
from l1ops.kernels.jit import Array
from l1ops.kernels.shrink import UNWEIGHTED
from l1ops.model.errors import UnsupportedProblemError, checked_number
from l1ops.model.functions import Box, Groups, WeightedNorm
from l1ops.model.functions.box import ORTHANT
from l1ops.operators.adapters import beside
from l1ops.operators.arrays import as_floating
from l1ops.operators.elementary import Identity
from l1ops.operators.errors import quoted
from l1ops.operators.interface import Operator
from l1ops.operators.space import LOCAL, Space


class Part(NamedTuple):
    """One of the penalties that add up to P: its operator, or None for x itself, and the user's keywords."""

    operator: Operator | None
    weights: Any
    groups: Any
    #: Whether it is total variation, whose groups are by default the differences at each sample.
    isotropic: bool = False
    #: What follows a keyword's name in a message, such as "[1]".
    place: str = ""


def is_list_of_operators(value: Any) -> bool:
    """A list of rows of numbers is a matrix."""

    def is_operator(entry: Any) -> bool:
        if isinstance(entry, list | tuple):
            return bool(entry) and not isinstance(entry[0], numbers.Number | np.generic)
        return entry is None or isinstance(entry, str) or len(getattr(entry, "shape", ())) == 2

    return isinstance(value, list | tuple) and (not value or any(map(is_operator, value)))


def penalty_parts(A: Operator, analysis: Any, weights: Any, groups: Any) -> list[Part]:
    if analysis is None:
        return [Part(None, weights, groups)]
    if not is_list_of_operators(analysis):
        return [_part(A, analysis, weights, groups, "")]
    if not analysis:
        raise ValueError("analysis is an empty list: give one operator or more, or leave it out")
    each = [
        _one_for_each(value, name, len(analysis))
        for value, name in ((weights, "weights"), (groups, "groups"))
    ]
    return [_part(A, D, w, g, f"[{k}]") for k, (D, w, g) in enumerate(zip(analysis, *each, strict=True))]


def _one_for_each(value: Any, name: str, count: int) -> list[Any]:
    if value is None:
        return [None] * count
    if not (isinstance(value, list | tuple) or np.ndim(value) == 1) or len(value) != count:
        raise ValueError(f"analysis lists {count} penalties, so {name} must be a list with an entry for each")
    return list(value)


def _part(A: Operator, D: Any, weights: Any, groups: Any, place: str) -> Part:
    if isinstance(D, str) and D != "tv":
        raise ValueError(f'analysis{place} must be "tv", a matrix or an operator, not {quoted(D)}')
    operator = identity_beside(A) if D is None else beside(A, D, f"analysis{place}")
    return Part(operator, weights, groups, isinstance(D, str) and groups is None, place)


def identity_beside(A: Operator) -> Operator:
    identity = Identity(dims=A.dims, dimsd=A.dims)
    identity.x_space = identity.y_space = A.x_space
    return identity


def penalties_of(
    A: Operator, parts: list[Part], dims: Shape, extra: Shape, positive: bool
) -> list[WeightedNorm]:
    """One for each independent problem; the user's groups tie all right-hand sides into one."""
    joint = any(part.groups is not None for part in parts)
    each = [_norms(A, part, dims, extra, positive, joint) for part in parts]
    if len(parts) == 1:
        return each[0]
    rows = [(part.operator or A).shape[0] * (math.prod(extra) if joint else 1) for part in parts]
    if all(norms[0] is norms[-1] for norms in each):  # every right-hand side has the same penalty
        return [_summed(tuple(norms[0] for norms in each), rows)] * len(each[0])
    return [_summed(norms, rows) for norms in zip(*each, strict=True)]


def _norms(
    A: Operator, part: Part, dims: Shape, extra: Shape, positive: bool, joint: bool
) -> list[WeightedNorm]:
    D, columns = part.operator, math.prod(extra)
    space, natural = (A.x_space, A.dims) if D is None else (D.y_space, D.dimsd)
    natural = tuple(map(int, natural))
    weights = None if part.weights is None else space.local(part.weights, f"weights{part.place}")
    if part.groups is not None:
        groups = _local_groups(part, space)
        shape = (dims if D is None else natural) + extra
        return [replace(grouped_penalty(groups, weights, positive, shape, natural, extra), space=space)]
    layers = natural[0] if part.isotropic else 1
    table = UNWEIGHTED[:, None]
    if weights is not None:
        name = f"weights{part.place}"
        # A space of layers repeats one value for each sample in all of them.
        weights = (
            weights[: natural[1]]
            if part.isotropic and A.x_space is not LOCAL and np.ndim(weights)
            else weights
        )
        table = per_entry(
            checked_weights(weights, name), natural[1:] if part.isotropic else natural, extra, name
        )
    count = math.prod(natural) // layers * (columns if joint else 1)
    grouping = Groups(np.tile(np.arange(count), layers), count) if layers > 1 else None
    if joint:
        return [
            WeightedNorm(np.broadcast_to(table, (len(table), columns)).flatten(), positive, grouping, space)
        ]
    norms = [WeightedNorm(column.copy(), positive, grouping, space) for column in table.T]
    return norms * (columns // len(norms))


def _local_groups(part: Part, space: Space) -> Any:
    """This process's labels, which no other process may use."""
    shared = not space.scattered or space.processes == 1
    if shared and (part.operator is None or isinstance(part.groups, str) or space is LOCAL):
        return part.groups
    if part.operator is None or isinstance(part.groups, str):
        raise UnsupportedProblemError(
            "no method solves problems with groups on a scattered x: leave them out, or use MPIVStack"
        )
    labels = np.asarray(space.local(part.groups, f"groups{part.place}"))
    spans = sorted(filter(None, space.gather((labels.min(), labels.max()) if labels.size else None)))
    if not shared and any(before[1] >= after[0] for before, after in itertools.pairwise(spans)):
        raise UnsupportedProblemError(
            f"groups{part.place} must give each rank its own range of labels, as np.arange does"
        )
    return labels


def _summed(norms: tuple[WeightedNorm, ...], rows: list[int]) -> WeightedNorm:
    """The sum of the norms, as one norm on their rows stacked."""
    counts = [norm.groups.count if norm.groups else size for norm, size in zip(norms, rows, strict=True)]
    weights = np.concatenate([norm.group_weights(count) for norm, count in zip(norms, counts, strict=True)])
    if not any(norm.groups for norm in norms):
        return WeightedNorm(weights, space=norms[0].space)
    labels = [
        first + (np.repeat(norm.groups.labels, norm.groups.width) if norm.groups else np.arange(count))
        for norm, count, first in zip(norms, counts, np.cumsum([0, *counts]), strict=False)
    ]
    return WeightedNorm(weights, groups=Groups(np.concatenate(labels), sum(counts)), space=norms[0].space)


def ridge_terms(A: Operator, ridge: Any) -> tuple[float, list[Operator]]:
    """The number mu, and the operators R."""
    if ridge is None:
        return 0.0, []
    if is_list_of_operators(ridge):
        numbered = [ridge_terms(A, entry) for entry in ridge]
        return sum(mu for mu, _ in numbered), [R for _, operators in numbered for R in operators]
    if len(getattr(ridge, "shape", ())) == 2 or (isinstance(ridge, list | tuple) and np.ndim(ridge[0])):
        return 0.0, [beside(A, ridge, "ridge", as_data=True)]
    if np.ndim(ridge):
        raise ValueError(
            "ridge must be a number or an operator: for one number each, pass pylops.Diagonal(√mu)"
        )
    return checked_number(ridge, "ridge"), []


def boxes_of(A: Operator, bounds: Any, positive: bool, extra: Shape, joint: bool) -> list[Box | None]:
    """One for each independent problem. Bounds that bind nothing give None."""
    count = 1 if joint else math.prod(extra)
    if bounds is None:
        return [ORTHANT if positive else None] * count
    if not ((isinstance(bounds, list | tuple) or np.ndim(bounds)) and len(bounds) == 2):
        raise ValueError("bounds must be a pair (low, high), each a number, an array like x, or None")
    low, high = (
        _bound(A, end, f"bounds[{k}]", extra, (-math.inf, math.inf)[k]) for k, end in enumerate(bounds)
    )
    low = np.maximum(low, 0.0) if positive else low
    _require_room(low, high, tuple(map(int, A.dims)), positive)

    def end_of(table: Array, column: int) -> float | Array:
        if not table.ndim:
            return float(table)
        whole = np.broadcast_to(table, (len(table), math.prod(extra)))
        return (whole if joint else whole[:, column]).flatten()

    boxes = [Box(end_of(low, column), end_of(high, column)) for column in range(count)]
    A.x_space.require_same({"the kind of bounds": (np.ndim(low), np.ndim(high))})
    binds = bool(np.ndim(low) or np.ndim(high) or np.isfinite([low, high]).any())
    return [ORTHANT if box.is_orthant else box for box in boxes] if binds else [None] * count


def _bound(A: Operator, end: Any, name: str, extra: Shape, default: float) -> Array:
    """A number, or a table with a row for each entry of x."""
    array = as_floating(default if end is None else A.x_space.local(end, name), name)
    if array.dtype.kind == "c" or np.isnan(array).any():
        raise ValueError(f"{name} must be real and not NaN: bounds are on a real x, and ±inf is no bound")
    return (
        per_entry(array.astype(float), tuple(map(int, A.dims)), extra, name)
        if array.ndim
        else array.astype(float)
    )


def _require_room(low: Array, high: Array, dims: Shape, positive: bool) -> None:
    low, high = np.broadcast_arrays(low, high)
    if (empty := (low > high) | (low == math.inf) | (high == -math.inf)).any():
        first = np.unravel_index(empty.argmax(), empty.shape)
        index = [*np.unravel_index(first[0], dims), *first[1 : 1 + (empty.shape[1] > 1)]] if first else []
        entry = f"x[{', '.join(map(str, index))}]" if first else "every entry of x"
        raise ValueError(
            f"bounds{' and positive' * positive} leave no room for {entry}: it must be at least "
            f"{low[first]:g} and at most {high[first]:g}"
        )
