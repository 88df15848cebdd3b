"""Teaches l1ops the operators of pylops-mpi. Importing this module does not start MPI."""

import sys
from typing import Any

from l1ops import Operator

__all__ = ["adapt"]


def adapt(A: Any, y: Any = None) -> Operator | None:
    """This rank's part of the map x ↦ Ax, for a pylops-mpi operator; None for any other object.

    `l1ops.solve` calls it by itself. Call it directly, on every rank and with the DistributedArray `y`,
    if A works only on a split that it does not declare, as `MPIMatrixMult` does.

    >>> adapt([[1, 0], [0, 1]]) is None
    True
    """
    # Whoever holds such an operator has imported its package.
    theirs = sys.modules.get("pylops_mpi")
    if theirs is None or not isinstance(A, theirs.MPILinearOperator | theirs.MPIStackedLinearOperator):
        return None
    from l1ops_mpi.operator import DistributedOperator

    return DistributedOperator.of(A, y)
