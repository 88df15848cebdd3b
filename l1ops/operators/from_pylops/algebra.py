"""Rules for products, multiples, adjoints, sums and stacks."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pylops
from pylops import linearoperator

from l1ops.operators.black_box import BlackBox
from l1ops.operators.composite import Product, Scaled, adjoint_of
from l1ops.operators.from_pylops.basic import differences
from l1ops.operators.from_pylops.rules import STORE_BUDGET, rule, swap
from l1ops.operators.interface import Operator
from l1ops.operators.matrix import DenseMatrix
from l1ops.operators.pointwise import MatrixStack
from l1ops.operators.runs import Runs
from l1ops.operators.sums import Stack, Sum


def _private(kind: str) -> type | None:
    return getattr(linearoperator, f"_{kind}LinearOperator", None)


@rule(_private("Product"))
def _product(node: Any) -> Operator | None:
    left, right = map(swap, node.args)
    if left is None and right is None:
        return None
    if isinstance(left, Runs) and isinstance(right, Runs):
        right = right.read_by(left)
    return Product(left or BlackBox(node.args[0]), right or BlackBox(node.args[1]))


@rule(_private("Scaled"))
def _scaled(node: Any) -> Operator | None:
    inner = swap(node.args[0])
    if inner and np.iscomplexobj(node.args[1]) and not inner.clinear:
        return None  # the factor does not commute with taking a real part, so PyLops' adjoint is wrong
    return inner and Scaled(inner, node.args[1])


@rule(_private("Adjoint"))
def _adjoint(node: Any) -> Operator | None:
    inner = swap(node.args[0])
    return inner and adjoint_of(inner)


@rule(_private("Transposed"))
def _transposed(node: Any) -> Operator | None:
    inner = swap(node.args[0])
    if inner is None:
        return None
    return adjoint_of(inner) if inner._trusted and inner.dtype.kind != "c" else BlackBox(inner.T)


@rule(_private("Sum"))
def _sum(node: Any) -> Operator | None:
    return _combination(node, "args", Sum)


@rule(pylops.VStack)
def _one_over_another(node: Any) -> Operator | None:
    return differences(node.ops) or _combination(node, "ops", Stack)


@rule(pylops.HStack)
def _side_by_side(node: Any) -> Operator | None:
    return _combination(node, "ops", lambda parts: Stack(parts, side_by_side=True))


@rule(pylops.Block)
def _block(node: Any) -> Operator | None:
    return swap(node.Op)


@rule(pylops.BlockDiag)
def _block_diagonal(node: Any) -> Operator | None:
    first = node.ops[0]
    if (
        all(part is first for part in node.ops)
        and (block := swap(first))
        and (batch := block._batched(len(node.ops), 1))
    ):
        return batch
    return _combination(node, "ops", _stack_of_matrices)


def _stack_of_matrices(parts: list[Operator]) -> Operator | None:
    matrices = [
        part.matrix for part in parts if isinstance(part, DenseMatrix) and part.shape == parts[0].shape
    ]
    fits = len(matrices) == len(parts) and len(parts) * matrices[0].size <= STORE_BUDGET
    return MatrixStack(np.stack(matrices)) if fits else None


@rule(pylops.Kronecker)
def _kronecker(node: Any) -> Operator | None:
    outer, inner = swap(node.Op1), swap(node.Op2)
    left = outer and outer._batched(1, node.Op2.shape[0])
    right = inner and inner._batched(node.Op1.shape[1], 1)
    return left and right and Product(left, right)


def _combination(
    node: Any, attribute: str, build: Callable[[list[Operator]], Operator | None]
) -> Operator | None:
    """Unless all parts are known and linear, PyLops still combines them, but the known ones are swapped."""
    parts = getattr(node, attribute)
    swapped = [swap(part) for part in parts]
    if getattr(node, "nproc", 1) != 1 or not any(swapped):
        return None
    known = [part for part in swapped if part and part._trusted and part.clinear]
    if len(known) == len(parts) and (combined := build(known)):
        return combined
    twin = copy.copy(node)
    setattr(twin, attribute, [ours or theirs for ours, theirs in zip(swapped, parts, strict=True)])
    return BlackBox(twin)
