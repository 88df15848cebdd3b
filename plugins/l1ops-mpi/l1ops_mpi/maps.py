"""Linear maps between splits, on plain local arrays, and their algebra."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from l1ops import Operator, UnsupportedProblemError
from l1ops.operators import Blocks
from l1ops_mpi.split import Split
from l1ops_mpi.team import Array

Product = Callable[[Array], Array]


@dataclass(frozen=True)
class Map:
    """`forward` takes this rank's part of x to its part of y, and `backward` is the adjoint."""

    x: Split
    y: Split
    forward: Product
    backward: Product
    #: The independent lines of this rank's part, if the map never communicates.
    blocks: Blocks | None = None


def block_diagonal(operators: Sequence[Operator], x: Split, y: Split) -> Map:
    def apply(products: list[Product], lengths: list[int], vector: Array) -> Array:
        pieces = _cut(vector, lengths)
        return _joined([product(piece) for product, piece in zip(products, pieces, strict=True)], vector)

    forward = partial(apply, [each.matvec for each in operators], [each.shape[1] for each in operators])
    backward = partial(apply, [each.rmatvec for each in operators], [each.shape[0] for each in operators])
    return Map(x, y, forward, backward, operators[0].independent_blocks() if len(operators) == 1 else None)


def vertical_stack(pairs: Sequence[tuple[Product, Product]], rows: list[int], x: Split, y: Split) -> Map:
    """Each pair is a block's product and its adjoint, and `rows` are the blocks' heights."""

    def forward(vector: Array) -> Array:
        return _joined([product(vector) for product, _ in pairs], vector)

    def backward(vector: Array) -> Array:
        terms = (product(piece) for (_, product), piece in zip(pairs, _cut(vector, rows), strict=True))
        return x.team.add_up(reduce(np.add, terms) if pairs else np.zeros(x.size, vector.dtype))

    return Map(x, y, forward, backward)


def adjoint(inner: Map) -> Map:
    return Map(inner.y, inner.x, inner.backward, inner.forward)


def conjugate(inner: Map) -> Map:
    return replace(
        inner,
        forward=lambda vector: inner.forward(vector.conj()).conj(),
        backward=lambda vector: inner.backward(vector.conj()).conj(),
    )


def scaled(inner: Map, factor: complex) -> Map:
    # A Python number, unlike NumPy's, leaves the precision of a vector alone.
    factor = complex(factor) if np.iscomplexobj(factor) else float(factor.real)
    blocks = None
    if inner.blocks and isinstance(factor, float):
        blocks = replace(inner.blocks, gram_rows=factor**2 * inner.blocks.gram_rows)
    return replace(
        inner,
        forward=lambda vector: factor * inner.forward(vector),
        backward=lambda vector: factor.conjugate() * inner.backward(vector),
        blocks=blocks,
    )


def product(left: Map, right: Map) -> Map:
    _require_alike(left.x, right.y, "factors")
    return Map(
        right.x,
        left.y,
        lambda vector: left.forward(left.x.take(right.forward(vector), right.y)),
        lambda vector: right.backward(right.y.take(left.backward(vector), left.x)),
    )


def total(first: Map, second: Map) -> Map:
    def add(one: Map, other: Map, vector: Array) -> Array:
        return one.forward(vector) + one.y.take(other.forward(other.x.take(vector, one.x)), other.y)

    _require_alike(first.x, second.x, "terms")
    _require_alike(first.y, second.y, "terms")
    return Map(first.x, first.y, partial(add, first, second), partial(add, adjoint(first), adjoint(second)))


def _require_alike(one: Split, other: Split, parts: str) -> None:
    if one.scattered != other.scattered:
        raise UnsupportedProblemError(
            f"two {parts} of A do not fit: one has a vector scattered that the other has whole on every rank"
        )


def _cut(vector: Array, lengths: list[int]) -> list[Array]:
    return [vector] if len(lengths) == 1 else np.split(vector, np.cumsum(lengths, dtype=int))[:-1]


def _joined(pieces: list[Array], like: Array) -> Array:
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces or [like[:0]])
