"""From a pylops-mpi expression to a `Map`.

The blocks of stacks run on l1ops' own operators, without the checks and copies of `DistributedArray`. Only
exact types are taken apart, since a subclass may compute anything; all others are called as they are.
"""

import sys
from collections.abc import Iterator
from typing import Any

from mpi4py import MPI
from pylops_mpi import MPIBlockDiag, MPIHStack, MPILinearOperator, MPIVStack

from l1ops import UnsupportedProblemError, as_operator
from l1ops_mpi import maps
from l1ops_mpi.black_box import black_box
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
    return rule(node, team) if rule else black_box(node, team, x, y)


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
    return maps.adjoint(vertical) if horizontal else vertical


def _repeated(node: MPILinearOperator, team: Team) -> Map:
    """A serial operator that every rank applies to its own copy."""
    operator, (m, n) = as_operator(node.Op), node.shape
    return Map(Split.copies(team, n), Split.copies(team, m), operator.matvec, operator.rmatvec)


_RULES = {MPIBlockDiag: _block_diagonal, MPIVStack: _stack, MPIHStack: _stack, MPILinearOperator: _repeated}
