"""A pylops-mpi operator that communicates by itself, and does not say how its vectors are laid out."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from pylops_mpi import DistributedArray

from l1ops import UnsupportedProblemError
from l1ops_mpi.maps import Map, adjoint
from l1ops_mpi.split import Split
from l1ops_mpi.team import Array, Team

Product = Callable[[DistributedArray], DistributedArray]

_REMEDY = "If A needs the split that y has, pass l1ops_mpi.adapt(A, y) in its place."


def black_box(node: Any, team: Team, x: Split | None, y: Split | None) -> Map:
    """Products of zero show the splits. They start from a side for which `x` or `y` suggests one."""
    if sizes := getattr(node, "_local_extent_sizes", None):  # MPIHalo takes only its own Cartesian blocks
        y = Split(team, [int(size) for size in sizes])
    if y is None and x is not None:
        return adjoint(_discover(node, node.rmatvec, node.matvec, _guesses(team, node.dims, x)))
    return _discover(node, node.matvec, node.rmatvec, _guesses(team, node.dimsd, y))


def _guesses(team: Team, dims: tuple[int, ...], suggested: Split | None) -> Iterator[Split]:
    if suggested is not None:
        yield suggested
    dims = tuple(int(np.ravel(length)[0]) for length in dims)  # MPIHalo's are arrays
    slabs, spare = divmod(dims[0], team.size)
    yield Split(team, [(slabs + (rank < spare)) * math.prod(dims[1:]) for rank in range(team.size)])
    yield Split.copies(team, math.prod(dims))


def _discover(node: Any, forward: Product, backward: Product, guesses: Iterator[Split]) -> Map:
    errors = []
    for guess in guesses:
        try:
            with guess.failing_together():
                x = _split_of_image(backward, guess, node.dtype)
                y = _split_of_image(forward, x, node.dtype)
            return Map(x, y, partial(_apply, forward, x), partial(_apply, backward, y))
        except Exception as error:
            errors.append(error)
    raise UnsupportedProblemError(
        f"{type(node).__name__} takes neither an even split nor copies ({errors[0]}). {_REMEDY}"
    ) from errors[0]


def _split_of_image(product: Product, source: Split, dtype: np.dtype) -> Split:
    try:
        image = product(source.assemble(np.zeros(source.size, dtype)))
    except Exception as error:
        error.add_note(_REMEDY)  # if the other ranks are stuck in the product, this is the job's last word
        raise
    return Split.of(source.team, image)


def _apply(product: Product, source: Split, vector: Array) -> Array:
    source.team.meet()
    return product(source.assemble(vector)).local_array
