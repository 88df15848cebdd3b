"""The real system (A, y) that a path is followed on: in floats through the operator, or in Fractions."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from l1ops.kernels.jit import Array, interpreted
from l1ops.kernels.vectors import as_real
from l1ops.model.linear_map import LinearMap

Function = TypeVar("Function", bound=Callable[..., Any])

# A fast transform leaves rounding in a zero column, in proportion to its other columns.
_LEAST_SCALE = 1e-4


class System(ABC):
    """Path logic is written once against this class, and never names a kind of number."""

    shape: tuple[int, int]
    y: Array
    exact = False
    #: How many entries a product reads, if A is a stored matrix.
    stored_entries: int | None = None

    @abstractmethod
    def forward(self, x: Array) -> Array: ...

    @abstractmethod
    def adjoint(self, r: Array) -> Array: ...

    @abstractmethod
    def columns(self, indices: Array) -> Array: ...

    @cached_property
    def scales(self) -> Array:
        """The norms of the columns, roughly; they only weigh rounding."""
        return self.zeros(self.shape[1]) + 1

    @cached_property
    def eps(self) -> Any:
        return 0 if self.exact else 2.0**-52

    @cached_property
    def data_norm(self) -> Any:
        return 0 if self.exact else float(np.linalg.norm(self.y))

    def number(self, value: Any) -> Any:
        return as_fraction(value) if self.exact else float(value)

    def zeros(self, shape: int | tuple[int, int]) -> Array:
        return np.full(shape, Fraction(0), object) if self.exact else np.zeros(shape)

    def tolerance(self, value: float) -> Any:
        return 0 if self.exact else max(value, 16 * self.eps)

    def runnable(self, kernel: Function) -> Function:
        return interpreted(kernel) if self.exact else kernel

    def root(self, square: Any) -> Any:
        """The square root; of a Fraction, exact if it is rational and else rounded down to 64 bits."""
        if not self.exact:
            return math.sqrt(square)
        product = square.numerator * square.denominator
        if math.isqrt(product) ** 2 == product:
            return Fraction(math.isqrt(product), square.denominator)
        scale = Fraction(2) ** (64 - (square.numerator.bit_length() - square.denominator.bit_length()) // 2)
        return math.isqrt(math.floor(square * scale * scale)) / scale

    def like_y(self, vector: Array) -> Array:
        """A vector of this system's rows, as the user's y has them."""
        return vector


def as_fraction(value: Any) -> Fraction:
    """Exactly: a float becomes the binary fraction that it is."""
    return Fraction(value.item() if isinstance(value, np.generic) else value)


class MatrixSystem(System):
    """A small stored matrix, of floats or of Fractions."""

    def __init__(self, matrix: Array, y: Array) -> None:
        self.matrix, self.y, self.shape = matrix, y, (matrix.shape[0], matrix.shape[1])
        self.exact, self.stored_entries = matrix.dtype == object, matrix.size
        if not self.exact:
            self.scales = np.linalg.norm(matrix, axis=0)

    def forward(self, x: Array) -> Array:
        used = np.flatnonzero(x)
        return self.zeros(self.shape[0]) + self.matrix[:, used] @ x[used]

    def adjoint(self, r: Array) -> Array:
        return self.zeros(self.shape[1]) + r @ self.matrix

    def columns(self, indices: Array) -> Array:
        return self.matrix[:, indices]


class OperatorSystem(System):
    """Any operator on a real x. A complex y counts as its real and imaginary parts."""

    def __init__(self, linear_map: LinearMap, y: Array) -> None:
        self.map, self.y = linear_map, as_real(y.astype(np.result_type(y, float), copy=False))
        self.shape, self.stored_entries = (self.y.size, linear_map.shape[1]), linear_map.stored_entries()
        self.scales, self.eps = linear_map.column_scales(), linear_map.eps(self.y.dtype)
        if self.stored_entries is None:
            self.scales = np.maximum(self.scales, _LEAST_SCALE * self.scales.max(initial=0))

    def forward(self, x: Array) -> Array:
        return as_real(self.map.forward(x))

    def adjoint(self, r: Array) -> Array:
        return self.map.adjoint(self.like_y(r))

    def columns(self, indices: Array) -> Array:
        columns = self.map.columns(indices)
        return np.ascontiguousarray(columns.T).view(float).T if self.map.complex_y else columns

    def like_y(self, vector: Array) -> Array:
        return np.ascontiguousarray(vector).view(complex) if self.map.complex_y else vector


class StackedSystem(System):
    """One system over another, with the same unknowns."""

    def __init__(self, top: System, bottom: System) -> None:
        self.top, self.bottom, self.exact, self.eps = top, bottom, top.exact, top.eps
        self.y = np.concatenate([top.y, bottom.y])
        self.shape, self.scales = (self.y.size, top.shape[1]), top.scales + bottom.scales

    def forward(self, x: Array) -> Array:
        return np.concatenate([self.top.forward(x), self.bottom.forward(x)])

    def adjoint(self, r: Array) -> Array:
        return self.top.adjoint(r[: self.top.shape[0]]) + self.bottom.adjoint(r[self.top.shape[0] :])

    def columns(self, indices: Array) -> Array:
        return np.vstack([self.top.columns(indices), self.bottom.columns(indices)])

    def like_y(self, vector: Array) -> Array:
        return self.top.like_y(vector[: self.top.shape[0]])


class RidgeRows(System):
    """factor·x = 0, which under another system adds ½·factor²·‖x‖² to its misfit."""

    def __init__(self, n: int, factor: Any) -> None:
        self.factor, self.exact, self.shape = factor, isinstance(factor, Fraction), (n, n)
        self.y = self.zeros(n)
        self.scales = self.y + factor

    def forward(self, x: Array) -> Array:
        return self.factor * x

    def adjoint(self, r: Array) -> Array:
        return self.factor * r

    def columns(self, indices: Array) -> Array:
        columns = self.zeros((self.shape[0], len(indices)))
        columns[indices, np.arange(len(indices))] = self.factor
        return columns


def with_ridge(system: System, mu: Any) -> System:
    """`system` with the term ½·mu·‖x‖². As a rule √mu is no Fraction, but mu is a short sum of squares."""
    if not system.exact:
        return StackedSystem(system, RidgeRows(system.shape[1], math.sqrt(mu))) if mu else system
    left = mu.numerator * mu.denominator
    while root := math.isqrt(left):
        system = StackedSystem(system, RidgeRows(system.shape[1], Fraction(root, mu.denominator)))
        left -= root * root
    return system
