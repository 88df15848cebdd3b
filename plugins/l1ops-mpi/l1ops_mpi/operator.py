"""One rank's part of a pylops-mpi operator, behind l1ops' operator interface."""

from typing import Any

import numpy as np
from pylops_mpi import DistributedArray, MPILinearOperator

from l1ops import Operator, UnsupportedProblemError
from l1ops.operators import Blocks
from l1ops_mpi.maps import Map
from l1ops_mpi.split import Split
from l1ops_mpi.team import Array, Team
from l1ops_mpi.translation import communicator, translate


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
