"""Linear maps between splits, on plain local arrays, and their algebra."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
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
    #: The shape of the whole x, where the parts show one.
    dims: tuple[int, ...] | None = None
    #: Makes this rank's `Operator.gram_solver`. If it has one, so must every other rank.
    gram_solver: Callable[[], Product | None] = field(default=lambda: None)


def block_diagonal(operators: Sequence[Operator], x: Split, y: Split) -> Map:
    def apply(products: list[Product], lengths: list[int], vector: Array) -> Array:
        pieces = _cut(vector, lengths)
        return _joined([product(piece) for product, piece in zip(products, pieces, strict=True)], vector)

    forward = partial(apply, [each.matvec for each in operators], [each.shape[1] for each in operators])
    backward = partial(apply, [each.rmatvec for each in operators], [each.shape[0] for each in operators])
    shapes = [
        shape for some in x.gather([tuple(map(int, each.dims)) for each in operators]) for shape in some
    ]
    dims = (
        (sum(shape[0] for shape in shapes), *shapes[0][1:])
        if len({shape[1:] for shape in shapes}) == 1
        else None
    )
    if len(operators) != 1:
        return Map(x, y, forward, backward, dims=dims)
    return Map(x, y, forward, backward, operators[0].independent_blocks(), dims, operators[0].gram_solver)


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

    def gram_solver() -> Product | None:
        solve = inner.gram_solver()
        return None if solve is None or not factor else lambda vector: solve(vector) / abs(factor) ** 2

    blocks = None
    if inner.blocks and isinstance(factor, float):
        blocks = replace(inner.blocks, gram_rows=factor**2 * inner.blocks.gram_rows)
    return replace(
        inner,
        forward=lambda vector: factor * inner.forward(vector),
        backward=lambda vector: factor.conjugate() * inner.backward(vector),
        blocks=blocks,
        gram_solver=gram_solver,
    )


def product(left: Map, right: Map) -> Map:
    _require_alike(left.x, right.y, "factors")
    return Map(
        right.x,
        left.y,
        lambda vector: left.forward(left.x.take(right.forward(vector), right.y)),
        lambda vector: right.backward(right.y.take(left.backward(vector), left.x)),
        dims=right.dims,
    )


def total(first: Map, second: Map) -> Map:
    def add(one: Map, other: Map, vector: Array) -> Array:
        return one.forward(vector) + one.y.take(other.forward(other.x.take(vector, one.x)), other.y)

    _require_alike(first.x, second.x, "terms")
    _require_alike(first.y, second.y, "terms")
    return Map(first.x, first.y, partial(add, first, second), partial(add, adjoint(first), adjoint(second)))


def on_split(inner: Map, x: Split) -> Map:
    """The same map, for an x that is split in another way."""
    if inner.x.sizes == x.sizes:
        return inner

    def gram_solver() -> Product | None:
        solve = inner.gram_solver()
        return solve and (lambda vector: x.take(solve(inner.x.take(vector, x)), inner.x))

    return replace(product(inner, Map(x, x, np.asarray, np.asarray)), gram_solver=gram_solver)


def layered(parts: Sequence[Map]) -> Map:
    """The parts, which share a split of x, one over another."""
    y = parts[0].y.stacked([part.y for part in parts])
    lengths = [part.y.size for part in parts]

    def backward(vector: Array) -> Array:
        return reduce(
            np.add, (part.backward(piece) for part, piece in zip(parts, _cut(vector, lengths), strict=True))
        )

    return Map(
        parts[0].x, y, lambda vector: np.concatenate([part.forward(vector) for part in parts]), backward
    )


def _require_alike(one: Split, other: Split, parts: str) -> None:
    if one.scattered != other.scattered:
        raise UnsupportedProblemError(
            f"two {parts} of A do not fit: one has a vector scattered that the other has whole on every rank"
        )


def _cut(vector: Array, lengths: list[int]) -> list[Array]:
    return [vector] if len(lengths) == 1 else np.split(vector, np.cumsum(lengths, dtype=int))[:-1]


def _joined(pieces: list[Array], like: Array) -> Array:
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces or [like[:0]])
