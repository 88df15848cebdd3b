"""Anything with `shape`, `matvec` and `rmatvec`, behind the operator interface."""

from typing import Any

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.operators.interface import Operator


class BlackBox(Operator):
    """Calls the products of `source`, and believes nothing else about it."""

    def __init__(self, source: Any, name: str = "A") -> None:
        if len(source.shape) != 2:
            raise ValueError(f"{name}.shape must be (rows, columns), not {source.shape}")
        shape = m, n = int(source.shape[0]), int(source.shape[1])
        super().__init__(
            dtype=getattr(source, "dtype", None),
            shape=shape,
            dims=_dimensions(source, "dims", n),
            dimsd=_dimensions(source, "dimsd", m),
            clinear=getattr(source, "clinear", None),
            forceflat=getattr(source, "forceflat", None),
            name=name,
        )
        self.source = source

    def _matvec(self, x: Array) -> Array:
        return self._flat(self.source.matvec(x.ravel()), "matvec", self.shape[0])

    def _rmatvec(self, y: Array) -> Array:
        try:
            return self._flat(self.source.rmatvec(y.ravel()), "rmatvec", self.shape[1])
        except NotImplementedError as error:
            raise ValueError(f"the operator {self.name} has no adjoint: give it an rmatvec") from error

    def _arguments(self) -> dict[str, Any]:
        return {"source": self.source}

    def _flat(self, output: Any, product: str, size: int) -> Array:
        vector = np.asarray(output).ravel()
        if vector.size != size:
            raise ValueError(
                f"the operator {self.name} has shape {self.shape}, but its {product} returned "
                f"{vector.size} values instead of {size}"
            )
        return vector


def _dimensions(source: Any, attribute: str, size: int) -> tuple[int, ...]:
    found = getattr(source, attribute, None)
    if isinstance(found, tuple | list) and np.prod(found) == size:
        return tuple(int(length) for length in found)
    return (size,)
