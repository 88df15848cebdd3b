"""SigPy's linear operators, as they are."""

import sys
from typing import Any

import numpy as np

import l1ops
from l1ops_imaging.checks import Array


def adapt(candidate: Any) -> l1ops.Operator | None:
    """For the entry point `l1ops.adapters`. Whoever holds a `Linop` has imported SigPy, so this need not."""
    linop = sys.modules.get("sigpy.linop")
    return SigPyOperator(candidate) if linop and isinstance(candidate, linop.Linop) else None


class SigPyOperator(l1ops.Operator):
    """x has the shape `linop.ishape`, and y `linop.oshape`."""

    def __init__(self, linop: Any) -> None:
        self.linop, self._linop_adjoint = linop, linop.H
        # A Linop states no type. One that is real keeps real data real, in both directions.
        try:
            outputs = [each(np.ones(each.ishape)) for each in (linop, linop.H)]
            dtype = np.dtype(complex if any(map(np.iscomplexobj, outputs)) else float)
        except RuntimeError:  # SigPy's wrapping of a refusal to cast
            dtype = np.dtype(complex)
        super().__init__(dtype=dtype, dims=tuple(map(int, linop.ishape)), dimsd=tuple(map(int, linop.oshape)))

    def _matvec(self, x: Array) -> Array:
        return self._applied(self.linop, x)

    def _rmatvec(self, y: Array) -> Array:
        return self._applied(self._linop_adjoint, y)

    def _applied(self, linop: Any, vector: Array) -> Array:
        if self.dtype.kind == "c":  # SigPy would transform a real array in single precision
            vector = vector.astype(np.result_type(vector, np.complex64), copy=False)
        return np.asarray(linop(vector.reshape(linop.ishape))).ravel()
