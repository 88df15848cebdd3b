"""From validated operators to the maps that engines see."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from l1ops.frontend.arguments import (
    is_extreme,
    require_scale,
)
from l1ops.frontend.given import Given
from l1ops.model.errors import UnsupportedProblemError
from l1ops.model.limits import Limits, OutOfTime
from l1ops.model.linear_map import LinearMap, with_kind
from l1ops.model.stacks import row_weighted, stacked
from l1ops.operators.arrays import untabled
from l1ops.operators.interface import Operator
from l1ops.operators.matrix import DenseMatrix
from l1ops.operators.norm import random_vector
from l1ops.operators.probing import Behaviour, probe


def is_small(linear_map: LinearMap) -> bool:
    """Whether its whole matrix is cheap to make and to keep."""
    m, n = linear_map.operator.shape
    return not linear_map.distributed and m * n <= 2**16 and min(m, n) <= 200


class Maps:
    """The operators, probed, with their types settled. The precision is y's, unless A is a wider array."""

    def __init__(self, A: Any, given: Given, limits: Limits, stores_small: bool) -> None:
        self._given, self._limits, self._stores_small = given, limits, stores_small
        operator, A, kind = given.operator, untabled(A), given.rows.dtype
        if isinstance(operator, DenseMatrix) and not isinstance(A, np.ndarray) and hasattr(A, "__array__"):
            A = operator.matrix  # it was wrapped, as by xarray or torch
        is_array = isinstance(A, np.ndarray) or scipy.sparse.issparse(A)
        if isinstance(A, np.ndarray) and A.dtype.kind in "fc" and is_extreme(A[:1]):
            require_scale(A, "A")
        double = kind.char in "dD" or (is_array and A.dtype.char in "dDgG")
        # Every process must come to the same types, whatever its own part of y looks like.
        double, complex_data = map(bool, operator.y_space.combine((), (double, kind.kind == "c")))
        self._precision = np.dtype(float if double else np.float32)
        self._seen = seen = probe(operator, self._precision, "A")
        complex_y = complex_data or seen.complex_range
        self._complex_x = not given.real_x and (complex_data if seen.real else seen.complex_domain)
        self.y_dtype = with_kind(complex_y, self._precision)
        self.plain = LinearMap(operator, seen, self._complex_x, complex_y, given.tasks)
        self.analysis = self._stack([part.operator for part in given.parts if part.operator], "analysis")
        self.ridge = self._stack(given.ridges, "ridge", complex_y)
        self.ridge_scale = 1.0 if given.loss._kinds[0] == "l2" else self._balance()
        self._same_weights = given.weights is None or not operator.y_space.agree(
            bool(np.any(given.weights != given.weights[0]))
        )
        self.shared = self.plain
        if self._same_weights:
            self.shared = self._of_rows(0)
            self.shared.products += self.plain.products * (self.shared is not self.plain)

    def of_problem(self, column: int) -> LinearMap:
        if not self._same_weights:
            return self._of_rows(column)
        return self.shared.fork() if self._given.count > 1 else self.shared

    def _balance(self) -> float:
        """The factor that gives the ridge rows the gain of A's, since all rows take one step size in PDHG."""
        if self.ridge is None:
            return 1.0
        A, weights = self.plain, self._given.weights
        trial = random_vector(A.shape[1], A.x_dtype(np.dtype(float)), 7, A.x_space)
        top = A.length(A.forward(trial) * (1.0 if weights is None else weights.max(axis=0)))
        return top / bottom if top and (bottom := self.ridge.length(self.ridge.forward(trial))) else 1.0

    def _of_rows(self, column: int) -> LinearMap:
        """A, or [V·A; R]."""
        given, A = self._given, self.plain
        if given.weights is not None or self.ridge:
            weights = None if given.weights is None else given.weights[column].reshape(-1, given.tasks)
            # Weights that differ from task to task leave no matrix that all tasks share.
            inner = (
                given.tasks
                if weights is not None and A.y_space.agree(bool(np.ptp(weights, axis=1).any()))
                else 1
            )
            A, outer = A.for_tasks(inner), given.tasks // inner
            if weights is not None:
                A = row_weighted(A, weights[:, :inner].ravel(), 1 if self.ridge else outer)
            if self.ridge:
                R = self.ridge.for_tasks(inner)
                R = R if self.ridge_scale == 1 else row_weighted(R, np.full(R.shape[0], self.ridge_scale), 1)
                A = stacked([A, R], outer)
        A.limits = replace(self._limits)
        if self._stores_small and is_small(A) and A.has_columns:
            with contextlib.suppress(OutOfTime), A.limits.enforced():
                A.store()
        return A

    def _stack(
        self, operators: list[Operator], name: str, complex_rows: bool | None = None
    ) -> LinearMap | None:
        """The operators as one map. `complex_rows` is the kind that its rows must have, if it is fixed."""
        if not operators:
            return None
        seen: list[Behaviour] = [probe(each, self._precision, name) for each in operators]
        complex_y = any(self._complex_x if each.real else each.complex_range for each in seen)
        if complex_y and complex_rows is False:
            raise UnsupportedProblemError(
                f"{name} gives complex values, so y must be complex too: pass y + 0j"
            )
        complex_y, tasks = complex_y or bool(complex_rows), self._given.tasks
        parts = [LinearMap(*each, self._complex_x, complex_y) for each in zip(operators, seen, strict=True)]
        return parts[0].for_tasks(tasks) if len(parts) == 1 else stacked(parts, tasks)
