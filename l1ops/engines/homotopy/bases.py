"""The independent columns S that a stretch of the path is built on, with an updated factorisation."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from l1ops.engines.nodes import grown
from l1ops.engines.systems import System
from l1ops.kernels.cholesky import delete_column, solve_transposed, solve_triangular
from l1ops.kernels.jit import Array
from l1ops.model.linear_map import COLUMN_BUDGET


class Basis(ABC):
    """Solves A_SᵀA_S·d = targets."""

    def __init__(self, system: System) -> None:
        self.system, self.size = system, 0
        self._members = np.empty(min(system.shape) + 1, np.intp)
        self._targets = system.zeros(self._members.size)

    @property
    def members(self) -> Array:
        return self._members[: self.size]

    @property
    def targets(self) -> Array:
        """One for each member, and then spare room."""
        return self._targets

    def add(self, j: int, target: Any) -> bool:
        """Append column j, unless it depends on the members."""
        if self.size == min(self.system.shape) or not self._append(j, target):
            return False
        self._members[self.size], self._targets[self.size] = j, target
        self.size += 1
        return True

    def remove(self, position: int) -> None:
        self._delete(position)
        for array in (self._members, self._targets):
            array[position : self.size - 1] = array[position + 1 : self.size]
        self.size -= 1

    def retarget(self, targets: Array) -> None:
        self._targets[: self.size] = targets

    @abstractmethod
    def direction(self, targets: Array | None = None) -> Array:
        """d for the members' own targets, or for others."""

    @abstractmethod
    def image(self, direction: Array) -> Array:
        """A_S·d."""

    def slope(self, direction: Array) -> Array:
        """AᵀA_S·d."""
        return self.system.adjoint(self.image(direction))

    @abstractmethod
    def _append(self, j: int, target: Any) -> bool: ...

    @abstractmethod
    def _delete(self, position: int) -> None: ...


class ExactBasis(Basis):
    """Keeps the inverse of the Gram matrix, which in Fractions loses nothing."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._inverse = system.zeros((0, 0))

    def direction(self, targets: Array | None = None) -> Array:
        return self._inverse @ (self._targets[: self.size] if targets is None else targets)

    def image(self, direction: Array) -> Array:
        return self.system.zeros(self.system.shape[0]) + self.system.columns(self.members) @ direction

    def _append(self, j: int, target: Any) -> bool:
        columns = self.system.columns(np.append(self.members, j))
        overlaps = columns[:, -1] @ columns
        border = np.append(-self._inverse @ overlaps[:-1], self.system.number(1))
        if (pivot := border @ overlaps) == 0:
            return False
        inverse = np.outer(border, border / pivot)
        inverse[:-1, :-1] += self._inverse
        self._inverse = inverse
        return True

    def _delete(self, position: int) -> None:
        row = self._inverse[position]
        reduced = self._inverse - np.outer(row, row / row[position])
        self._inverse = np.delete(np.delete(reduced, position, 0), position, 1)


class _TriangularBasis(Basis):
    """A_SᵀA_S = RᵀR. Row p of `_companion` starts with entry p of R⁻ᵀ·targets, and turns with R."""

    def __init__(self, system: System, companion_width: int) -> None:
        super().__init__(system)
        self._factor, self._companion = np.empty((0, 0)), np.empty((0, companion_width))
        # The last d and R·d, for the members' targets and for others. Multiplying out R·d would cancel.
        self._solved: dict[bool, tuple[Array, Array]] = {}

    def retarget(self, targets: Array) -> None:
        super().retarget(targets)
        self._companion[: self.size, 0] = self._halfway(targets)

    def direction(self, targets: Array | None = None) -> Array:
        half = self._companion[: self.size, 0].copy() if targets is None else self._halfway(targets)
        direction = half.copy()
        self._solved[targets is None] = direction, half
        solve_triangular(self._factor, self.size, direction)
        return direction

    def _halfway(self, vector: Array) -> Array:
        half = np.array(vector)
        solve_transposed(self._factor, self.size, half)
        return half

    def _extend(self, above: Array, pivot: float, target: float) -> None:
        k = self.size
        if k == len(self._factor):
            room = min(2 * k + 40, self._members.size)
            self._factor = grown(self._factor, (room, room))
            self._companion = grown(self._companion, (room, self._companion.shape[1]))
        self._factor[:k, k], self._factor[k, k] = above, pivot
        self._companion[k, 0] = (target - above @ self._companion[:k, 0]) / pivot

    def _delete(self, position: int) -> None:
        delete_column(self._factor, self.size, position, self._companion)


class OrthogonalBasis(_TriangularBasis):
    """A_S = QR. Slower than working on the Gram matrix, but its errors grow with cond(A_S), not the square."""

    def __init__(self, system: System) -> None:
        super().__init__(system, 1 + system.shape[0])

    def image(self, direction: Array) -> Array:
        half = next((half for solved, half in self._solved.values() if solved is direction), None)
        if half is None:
            half = np.triu(self._factor[: self.size, : self.size]) @ direction
        return half @ self._companion[: self.size, 1:]

    def _append(self, j: int, target: Any) -> bool:
        orthonormal, rest = self._companion[: self.size, 1:], self.system.columns(np.array([j]))[:, 0]
        above = np.zeros(self.size)
        for _ in range(2):  # Gram-Schmidt once more restores what cancellation took
            overlaps = orthonormal @ rest
            above, rest = above + overlaps, rest - overlaps @ orthonormal
        pivot = float(np.linalg.norm(rest))
        if pivot <= 64 * self.system.eps * self.system.scales[j]:
            return False
        self._extend(above, pivot, target)
        self._companion[self.size, 1:] = rest / pivot
        return True


class GramBasis(_TriangularBasis):
    """Cholesky on the Gram matrix. While they fit, it keeps each member's column and its product with Aᵀ."""

    def __init__(self, system: System) -> None:
        super().__init__(system, 1)
        m, n = system.shape
        #: The least ‖column's part off the others‖ / ‖column‖ that it accepts.
        self.least_pivot = (1e3 * system.eps) ** 0.5
        # Past this many, the store is too large, or reading it costs more than two products.
        self._most_kept = min(COLUMN_BUDGET // (m + n), 4 * (system.stored_entries or m * n) // n)
        self._keeps = self._most_kept >= min(m, n, 32)
        self._columns, self._overlaps = np.empty((0, m)), np.empty((0, n))
        self._slots = np.empty(self._members.size, np.intp)
        self._whole_gram: Array | None = None
        self._last_image: tuple[Array, Array] | None = None

    def image(self, direction: Array) -> Array:
        if self._keeps:
            return self._by_slot(direction) @ self._columns[: self.size]
        if self._last_image is None or self._last_image[0] is not direction:
            x = np.zeros(self.system.shape[1])
            x[self.members] = direction
            self._last_image = direction, self.system.forward(x)
        return self._last_image[1]

    def slope(self, direction: Array) -> Array:
        return (
            self._by_slot(direction) @ self._overlaps[: self.size]
            if self._keeps
            else super().slope(direction)
        )

    def _by_slot(self, direction: Array) -> Array:
        ordered = np.empty(self.size)
        ordered[self._slots[: self.size]] = direction
        return ordered

    def _append(self, j: int, target: Any) -> bool:
        column = self.system.columns(np.array([j]))[:, 0]
        overlaps = self._overlaps_of(j, column)
        above = self._halfway(overlaps[self.members])
        square = overlaps[j] - above @ above
        if not square > self.least_pivot**2 * overlaps[j]:
            return False
        self._extend(above, square**0.5, target)
        self._keep(column, overlaps)
        return True

    def _overlaps_of(self, j: int, column: Array) -> Array:
        m, n = self.system.shape
        # One matrix product makes all of AᵀA in the time of about n/16 columns of it.
        dense = self.system.stored_entries == m * n
        if (
            self._whole_gram is None
            and dense
            and self.size > n // 16
            and n <= 2 * m
            and 2 * m * n <= COLUMN_BUDGET
        ):
            matrix = self.system.columns(np.arange(n))
            self._whole_gram = matrix.T @ matrix
        return self.system.adjoint(column) if self._whole_gram is None else self._whole_gram[j]

    def _keep(self, column: Array, overlaps: Array) -> None:
        k = self.size
        if self._keeps and k == self._most_kept:
            self._keeps, self._columns, self._overlaps = False, np.empty(0), np.empty(0)
        if not self._keeps:
            return
        if k == len(self._columns):
            room = min(len(self._factor), self._most_kept)
            self._columns = grown(self._columns, (room, column.size))
            self._overlaps = grown(self._overlaps, (room, overlaps.size))
        self._columns[k], self._overlaps[k], self._slots[k] = column, overlaps, k

    def _delete(self, position: int) -> None:
        super()._delete(position)
        if self._keeps:
            last, slots = self.size - 1, self._slots[: self.size]
            hole = slots[position]
            self._columns[hole], self._overlaps[hole] = self._columns[last], self._overlaps[last]
            slots[slots == last] = hole
            slots[position:last] = slots[position + 1 :]
