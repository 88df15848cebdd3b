"""An operator on trial: random vectors for it, guarded products, and what counts as equal."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from l1ops.kernels.jit import Array
from l1ops.operators.interface import Operator

SINGLE_TOL, DOUBLE_TOL = 3e-4, 1e-9


class Fault(Exception):
    """What is wrong with the operator, then how to fix it."""


def require(holds: Any, fault: str) -> None:
    if not holds:
        raise Fault(fault)


def norm(array: Array) -> float:
    return float(scipy.linalg.norm(np.ravel(array).astype(complex), check_finite=False))


class Trial:
    """Seeded vectors of the types that the operator turns out to take, and its products with them."""

    def __init__(self, operator: Operator, tol: float | None) -> None:
        self.operator, self.rng = operator, np.random.default_rng(0)
        self.single = operator.dtype.char in "fF"
        self.given_tol, self.rounds_to_single = tol, self.single
        self.is_complex = {"matvec": False, "rmatvec": operator.dtype.kind == "c"}  # of each one's input

    @property
    def tol(self) -> float:
        return self.given_tol or (SINGLE_TOL if self.rounds_to_single else DOUBLE_TOL)

    def vector(self, product: str) -> Array:
        noise = self.rng.standard_normal(self.operator.shape[product == "matvec"])
        if self.is_complex[product]:
            noise = noise + 1j * self.rng.standard_normal(noise.size)
        return in_precision(noise, self.single)

    def apply(self, product: str, vector: Array) -> Array:
        try:
            output = np.array(getattr(self.operator, product)(vector.copy()))
        except Exception as error:
            n, m = self.operator.shape[:: -1 if product == "matvec" else 1]
            raise Fault(
                f"{product} must turn {n} values of {vector.dtype} into {m} values, but it raised "
                f"{type(error).__name__}: {error}"
            ) from error
        require(np.isfinite(output).all(), f"{product} returns NaN or infinity: guard its divisions")
        return output

    def image(self, indices: Any, values: Any = 1.0) -> Array:
        """Ax for the x that holds `values` at `indices`."""
        x = np.zeros(self.operator.shape[1], complex if self.is_complex["matvec"] else float)
        np.add.at(x, indices, values)
        return self.apply("matvec", in_precision(x, self.single))

    def indices(self, count: int) -> Array:
        """Some columns, out of order. Faults gather at the edges, so both ends are among them."""
        n = self.operator.shape[1]
        return np.r_[n - 1, self.rng.choice(n, min(count, n), replace=False), 0] if n else np.arange(0)

    def close(self, found: Array, expected: Array, floor: float = 0.0) -> bool:
        return norm(found - expected) <= self.tol * max(norm(expected), floor)

    @cached_property
    def column_scale(self) -> float:
        """The typical norm of a column, against which a zero column is only rounding."""
        return norm(self.apply("matvec", self.vector("matvec"))) / max(self.operator.shape[1], 1) ** 0.5


def in_precision(vector: Array, single: bool) -> Array:
    return vector.astype(("dD", "fF")[single][vector.dtype.kind == "c"])
