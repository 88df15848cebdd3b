"""One rank's part of a pylops-mpi operator, behind l1ops' operator interface."""

from dataclasses import replace
from typing import Any

import numpy as np
import pylops
from pylops_mpi import DistributedArray, MPILinearOperator

from l1ops import Operator, UnsupportedProblemError, as_operator
from l1ops.operators import Blocks
from l1ops_mpi import maps
from l1ops_mpi.differences import gradient
from l1ops_mpi.maps import Map, Product
from l1ops_mpi.split import Split
from l1ops_mpi.team import Array, Team
from l1ops_mpi.translation import communicator, repeated, translate, translate_beside


class DistributedOperator(Operator):
    """Its `shape` and its vectors are this rank's parts. Every rank must take part in each product."""

    def __init__(self, products: Map, dtype: np.dtype) -> None:
        # What the core decides from these must come out the same on every rank.
        traits = products.x.gather((dtype, products.blocks is not None))
        super().__init__(
            dtype=np.result_type(*{each for each, _ in traits}), shape=(products.y.size, products.x.size)
        )
        self.x_space, self.y_space, self._products = products.x, products.y, products
        self._blocks = products.blocks if all(has_blocks for _, has_blocks in traits) else None

    @classmethod
    def of(cls, expression: Any, y: DistributedArray | None) -> "DistributedOperator":
        if not isinstance(expression, MPILinearOperator):
            raise UnsupportedProblemError(
                f"{type(expression).__name__} acts on stacks of distributed arrays, which l1ops cannot take: "
                "put the blocks of each rank into one MPIVStack or MPIBlockDiag"
            )
        team = Team.of(communicator(expression))
        with team.failing_together():
            if not isinstance(y, DistributedArray | None):
                raise ValueError(f"y must be a DistributedArray to show a split, not {type(y).__name__}")
            products = translate(expression, team, y=None if y is None else Split.of(team, y))
            return cls(products, np.dtype(expression.dtype))

    def _matvec(self, x: Array) -> Array:
        return self._products.forward(x.ravel())

    def _rmatvec(self, y: Array) -> Array:
        return self._products.backward(y.ravel())

    def independent_blocks(self) -> Blocks | None:
        return self._blocks

    def gram_solver(self) -> Product | None:
        solve = self._products.gram_solver()
        return solve if all(self.x_space.gather(solve is not None)) else None

    def _beside(self, other: Any, name: str, as_data: bool) -> Operator:
        x, y = self._products.x, self._products.y
        if isinstance(other, str):
            return self._total_variation()
        found = translate_beside(other, x, name)
        if as_data and found.y.scattered != y.scattered:
            if x.scattered:
                raise UnsupportedProblemError(
                    f"{name} must have its output laid out as y is: give a number instead"
                )
            # Each rank's copy of R/√ranks is its own part of the scattered rows.
            share = maps.scaled(found, x.processes**-0.5)
            rows = Split(x.team, found.y.sizes)
            found = maps.vertical_stack([(share.forward, share.backward)], [rows.size], x, rows)
        return DistributedOperator(found, np.dtype(getattr(other, "dtype", None)))

    def _total_variation(self) -> Operator:
        """Over the axes of the whole x. Its `dimsd` says that the rows come in one layer for each axis."""
        x = self._products.x
        dims = self._products.dims or (x.total,)
        if x.scattered:
            found = maps.on_split(gradient(x.team, dims, [1.0] * len(dims), "forward"), x)
        else:
            found = repeated(as_operator(pylops.Gradient(dims, kind="forward")), x.team)
            found = replace(found, y=x.stacked([x] * len(dims)))
        operator = DistributedOperator(found, np.dtype(float))
        operator.dimsd = (len(dims), found.y.size // len(dims))
        return operator
