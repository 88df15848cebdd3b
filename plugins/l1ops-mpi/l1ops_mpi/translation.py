"""From a pylops-mpi expression to a `Map`.

The blocks of stacks run on l1ops' own operators, without the checks and copies of `DistributedArray`. Only
exact types are taken apart, since a subclass may compute anything; all others are called as they are.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI
from pylops_mpi import (
    MPIBlockDiag,
    MPIFirstDerivative,
    MPIGradient,
    MPIHStack,
    MPILinearOperator,
    MPIStackedLinearOperator,
    MPIStackedVStack,
    MPIVStack,
)

from l1ops import Operator, UnsupportedProblemError, as_operator
from l1ops_mpi import maps
from l1ops_mpi.black_box import black_box
from l1ops_mpi.differences import gradient
from l1ops_mpi.maps import Map
from l1ops_mpi.split import Split
from l1ops_mpi.team import Team

# These classes are private to pylops-mpi; one that a later version drops is simply a black box.
_COMPOSITES = {
    getattr(sys.modules[MPILinearOperator.__module__], f"_{kind}LinearOperator", None): kind
    for kind in ("Product", "Sum", "Scaled", "Adjoint", "Transposed", "Conj", "Power")
}


def communicator(expression: Any) -> MPI.Comm:
    """Composites and wrapped serial operators claim COMM_WORLD whatever their neighbours use."""
    leaves = list(_leaves(expression))
    first, *others = [leaf for leaf in leaves if type(leaf) is not MPILinearOperator] or leaves[:1]
    if any(other.base_comm.Compare(first.base_comm) not in (MPI.IDENT, MPI.CONGRUENT) for other in others):
        raise UnsupportedProblemError("all parts of A must have the same base_comm")
    return first.base_comm


def translate(node: Any, team: Team, x: Split | None = None, y: Split | None = None) -> Map:
    """`x` and `y` are the splits that the node's neighbours suggest, for a black box."""
    kind = _COMPOSITES.get(type(node))
    if kind == "Product":
        return _product(node.args[0], node.args[1], team, x, y)
    if kind == "Sum":
        first = translate(node.args[0], team, x, y)
        return maps.total(first, translate(node.args[1], team, first.x, first.y))
    if kind == "Scaled":
        return maps.scaled(translate(node.args[0], team, x, y), node.args[1])
    if kind == "Conj":
        return maps.conjugate(translate(node.A, team, x, y))
    if kind in ("Adjoint", "Transposed"):
        adjoint = maps.adjoint(translate(node.A, team, y, x))
        return adjoint if kind == "Adjoint" else maps.conjugate(adjoint)
    rule = _RULES.get(type(node))
    if rule:
        return rule(node, team)
    return replace(black_box(node, team, x, y), dims=tuple(map(int, node.dims)))


def translate_beside(node: Any, x: Split, name: str) -> Map:
    """An operator of `analysis` or `ridge`, on the split that A has for x."""
    team = x.team
    if not isinstance(node, MPILinearOperator | MPIStackedLinearOperator):
        found = repeated(as_operator(node, name), team)
    elif _is_plain_derivative(node):
        found = gradient(team, tuple(map(int, node.dims)), np.atleast_1d(node.sampling).tolist(), node.kind)
    elif type(node) in (MPIGradient, MPIStackedVStack):
        parts = node.Op.ops if type(node) is MPIGradient else node.ops
        return maps.layered([translate_beside(part, x, name) for part in parts])
    elif isinstance(node, MPILinearOperator):
        found = translate(node, team, x)
    else:
        raise UnsupportedProblemError(
            f"{name} acts on stacks of distributed arrays: give its blocks as a list"
        )
    if found.x.total != x.total:
        raise ValueError(f"{name} has {found.x.total} columns, but A has {x.total}")
    if found.x.scattered != x.scattered:
        layout, remedy = (
            ("scattered", "pylops-mpi") if x.scattered else ("whole on every rank", "serial PyLops")
        )
        raise UnsupportedProblemError(f"A has x {layout}, but {name} does not: use the {remedy} operator")
    return maps.on_split(found, x)


def _is_plain_derivative(node: Any) -> bool:
    """One that `differences` computes alike, with less communication and with a solver for the proof."""
    if type(node) not in (MPIGradient, MPIFirstDerivative):
        return False
    return node.kind != "centered" or not (node.edge or getattr(node, "order", 3) != 3)


def _product(left: Any, right: Any, team: Team, x: Split | None, y: Split | None) -> Map:
    """A factor that knows its splits goes first, and tells the other."""
    if y is None and (x is not None or (_has_known_part(right) and not _has_known_part(left))):
        inner = translate(right, team, x)
        return maps.product(translate(left, team, inner.y), inner)
    outer = translate(left, team, None, y)
    return maps.product(outer, translate(right, team, x, outer.x))


def _has_known_part(node: Any) -> bool:
    return any(type(leaf) in _RULES for leaf in _leaves(node))


def _leaves(node: Any) -> Iterator[Any]:
    if type(node) not in _COMPOSITES:
        yield node
        return
    for part in getattr(node, "args", None) or [node.A]:
        if isinstance(part, MPILinearOperator):
            yield from _leaves(part)


def _block_diagonal(node: MPIBlockDiag, team: Team) -> Map:
    if node.mask is not None:
        raise UnsupportedProblemError("A has a mask: give each group of ranks its own base_comm instead")
    x, y = (
        Split(team, [size for (size,) in shapes]) for shapes in (node.local_shapes_m, node.local_shapes_n)
    )
    return maps.block_diagonal([as_operator(block) for block in node.ops], x, y)


def _stack(node: MPIVStack | MPIHStack, team: Team) -> Map:
    """A horizontal stack is the adjoint of the vertical stack of the adjoints."""
    blocks, horizontal = [as_operator(block) for block in node.ops], type(node) is MPIHStack
    pairs = [(each.rmatvec, each.matvec) if horizontal else (each.matvec, each.rmatvec) for each in blocks]
    rows = [block.shape[horizontal] for block in blocks]
    whole, scattered = Split.copies(team, node.shape[not horizontal]), Split(team, team.gather(sum(rows)))
    vertical = maps.vertical_stack(pairs, rows, whole, scattered)
    if horizontal:
        return maps.adjoint(vertical)
    shapes = {
        shape for some in team.gather([tuple(map(int, block.dims)) for block in blocks]) for shape in some
    }
    return replace(vertical, dims=shapes.pop() if len(shapes) == 1 else None)


def repeated(operator: Operator, team: Team) -> Map:
    """A serial operator that every rank applies to its own copy."""
    (m, n), dims = operator.shape, tuple(map(int, operator.dims))
    copies = Split.copies(team, n), Split.copies(team, m)
    return Map(*copies, operator.matvec, operator.rmatvec, dims=dims, gram_solver=operator.gram_solver)


_RULES = {
    MPIBlockDiag: _block_diagonal,
    MPIVStack: _stack,
    MPIHStack: _stack,
    MPILinearOperator: lambda node, team: repeated(as_operator(node.Op), team),
}
