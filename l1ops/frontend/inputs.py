"""From the user's arguments to validated problems."""

import contextlib
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from l1ops.frontend.arguments import (
    as_loss,
    checked_flag,
    chosen_form,
    is_extreme,
    require_scale,
    reshaped,
    shapes_for,
)
from l1ops.frontend.terms import Part, boxes_of, identity_beside, penalties_of, penalty_parts, ridge_terms
from l1ops.frontend.weighting import checked_weights, per_entry
from l1ops.kernels.jit import Array
from l1ops.model.data import Data, weighted
from l1ops.model.errors import UnsupportedProblemError
from l1ops.model.functions import Box, Huber, SquaredNorm, StudentT, WeightedNorm
from l1ops.model.functions.loss_probe import probe_loss
from l1ops.model.functions.ridge_rows import WithRidgeRows
from l1ops.model.layout import Layout
from l1ops.model.limits import Limits, OutOfTime
from l1ops.model.linear_map import LinearMap, with_kind
from l1ops.model.problem import Problem
from l1ops.model.stacks import row_weighted, stacked
from l1ops.operators.adapters import as_operator
from l1ops.operators.arrays import as_finite, as_floating, require_finite, untabled
from l1ops.operators.interface import Operator
from l1ops.operators.norm import random_vector
from l1ops.operators.probing import Behaviour, probe


class Model(NamedTuple):
    """The keywords that say which problem is meant, as the user gave them."""

    loss: Any = "l2"
    weights: Any = None
    positive: Any = False
    groups: Any = None
    analysis: Any = None
    ridge: Any = None
    bounds: Any = None
    data_weights: Any = None


@dataclass(frozen=True)
class Request:
    """One problem, or one for each of many independent right-hand sides."""

    problems: list[Problem]
    starts: list[Array | None]
    layout: Layout
    #: The map that was charged with the set-up which the problems share.
    map: LinearMap

    @property
    def products(self) -> int:
        maps = {id(each): each for each in (self.map, *(problem.map for problem in self.problems))}
        return sum(each.products for each in maps.values()) + sum(
            p.data.map.products for p in self.problems if p.data
        )


def build_request(
    A: Any,
    y: Any,
    parameters: tuple[Any, Any, Any],
    model: Model,
    *,
    x0: Any = None,
    x0_name: str = "x0",
    stores_small: bool = False,
    operator: Operator | None = None,
    limits: Limits | None = None,
) -> Request:
    """`parameters` are lam, tau and sigma. With `stores_small`, a small operator becomes its matrix."""
    operator = as_operator(A) if operator is None else operator
    with operator.x_space.failing_together():
        given = _Given(operator, y, parameters, model, {x0_name: x0})
        if x0 is not None:
            x0 = reshaped(as_finite(operator.x_space.local(x0, x0_name), x0_name), given.x_shape, x0_name)
    maps = _Maps(A, given, limits or Limits(), stores_small)
    with operator.x_space.failing_together():
        problems = [_problem(given, maps, column) for column in range(given.count)]
        probe_loss(given.loss, problems[0].y[: given.rows.shape[1]], operator.y_space)
        starts = [None] * given.count if x0 is None else _starts(x0, x0_name, maps.plain, given.count)
    layout = Layout(given.x_shape, given.y_shape, operator.x_space, operator.y_space, given.extra)
    return Request(problems, list(starts), layout, maps.shared)


def is_small(linear_map: LinearMap) -> bool:
    """Whether its whole matrix is cheap to make and to keep."""
    m, n = linear_map.operator.shape
    return not linear_map.distributed and m * n <= 2**16 and min(m, n) <= 200


class _Given:
    """The arguments, validated before any product. Arrays have a row for each independent problem."""

    def __init__(
        self,
        operator: Operator,
        y: Any,
        parameters: tuple[Any, Any, Any],
        model: Model,
        others: dict[str, Any],
    ) -> None:
        self.operator, self.loss = operator, as_loss(model.loss)
        self.form, self.parameter = chosen_form(*parameters)
        positive = checked_flag(model.positive, "positive")
        self._require_same_everywhere(positive, model._asdict() | others)
        data = as_floating(operator.y_space.local(y, "y"), "y")
        dims, self.extra = shapes_for(operator, data.shape)
        self.x_shape, self.y_shape = dims + self.extra, data.shape

        self.mu, self.ridges = ridge_terms(operator, model.ridge)
        self.parts = penalty_parts(operator, model.analysis, model.weights, model.groups)
        joint = any(part.groups is not None for part in self.parts)
        self.count, self.tasks = (1, math.prod(self.extra)) if joint else (math.prod(self.extra), 1)
        self.boxes = boxes_of(operator, model.bounds, positive, self.extra, joint)
        self.real_x = positive or (model.bounds is not None and self.boxes[0] is not None)
        orthant = self.boxes[0] is not None and self.boxes[0].is_orthant
        self.on_x = on_x = self.parts[0].operator is None
        self.penalties = penalties_of(operator, self.parts, dims, self.extra, orthant and on_x)
        if joint and on_x and self.boxes[0] and not orthant:  # no closed prox, so the penalty is split off
            self.parts = [Part(identity_beside(operator), None, None)]
        self._require_a_method(model)

        self.rows = self._by_problem(data.reshape(operator.shape[0], math.prod(self.extra)))
        self.weights = None
        if model.data_weights is not None:
            self.weights = checked_weights(self.like_y(model.data_weights, "data_weights"), "data_weights")
            data = np.where(self.weights.T.reshape(data.shape) > 0, data, 0)
        require_finite(data, "y")
        if operator.y_space.processes == 1:
            require_scale(data, "y")

    def like_y(self, value: Any, name: str) -> Array:
        operator = self.operator
        array = as_finite(operator.y_space.local(value, name), name)
        return self._by_problem(
            per_entry(array, tuple(map(int, operator.dimsd)), self.extra, name, "samples")
        )

    def _by_problem(self, table: Array) -> Array:
        whole = np.broadcast_to(table, (len(table), self.count * self.tasks))
        return np.array(whole.reshape(len(table) * self.tasks, self.count).T, order="C")

    def _require_same_everywhere(self, positive: bool, keywords: dict[str, Any]) -> None:
        if (space := self.operator.x_space).processes > 1:
            ridge, loss = keywords["ridge"], self.loss
            space.require_same(
                {name: "None" if value is None else "given" for name, value in keywords.items()}
                | {"the form": self.form, self.form: self.parameter, "positive": positive}
                | {"loss": loss if type(loss) in (Huber, StudentT) else type(loss).__name__}
                | ({"ridge": ridge} if np.isscalar(ridge) else {})
            )

    def _require_a_method(self, model: Model) -> None:
        """Each refusal names the nearest problem that is solved."""
        if (self.mu or self.ridges) and self.form != "lam":
            raise UnsupportedProblemError(
                f"no method solves the {self.form} form with ridge: give lam instead, or leave ridge out"
            )
        if self.parts[0].operator is not None and not {"l2", "prox"} & set(self.loss._kinds):
            what = "analysis" if model.analysis is not None else "both groups and bounds"
            nearest = (
                "give it prox and conjugate" if self.loss.convex else "use Huber, the nearest convex loss"
            )
            less = "leave analysis out" if model.analysis is not None else "bound x by positive=True alone"
            raise UnsupportedProblemError(
                f"no method solves problems with {what} under the loss {type(self.loss).__name__}: "
                f"{nearest}, or {less}"
            )


class _Maps:
    """The operators, probed, with their types settled. The precision is y's, unless A is a wider array."""

    def __init__(self, A: Any, given: _Given, limits: Limits, stores_small: bool) -> None:
        self._given, self._limits, self._stores_small = given, limits, stores_small
        operator, A, kind = given.operator, untabled(A), given.rows.dtype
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


def _problem(given: _Given, maps: _Maps, column: int) -> Problem:
    A, box, y = (
        maps.of_problem(column),
        given.boxes[column],
        given.rows[column].astype(maps.y_dtype, copy=False),
    )
    box = box.with_a_single() if box and y.dtype.char in "fF" else box
    weights = None if given.weights is None else given.weights[column]
    loss, data = given.loss, None
    if loss._defines("_for_data"):
        loss = loss._for_data(
            weighted(y, weights), lambda *each: weighted(given.like_y(*each)[column], weights)
        )
    if weights is not None or maps.ridge:
        data = Data(maps.plain.fork(), y, weights, loss, maps.ridge, maps.ridge_scale)
        loss = (
            WithRidgeRows(loss, y.size, maps.ridge_scale) if maps.ridge and loss._kinds[0] != "l2" else loss
        )
        y = data.stacked_y(y.dtype)
    analysis, ridge = (
        maps.analysis and maps.analysis.fork(A.limits),
        SquaredNorm(given.mu, box) if given.mu else None,
    )
    penalty = given.penalties[column] if analysis else _within(box, given.penalties[column])
    problem = Problem(A, y, loss, penalty, given.form, given.parameter, analysis, box, ridge, data)
    if given.form == "tau" and given.on_x and given.parameter < problem.least_penalty * (1 - 1e-12):
        raise ValueError(
            f"tau must be at least {problem.least_penalty:.6g}, the least penalty that bounds allow"
        )
    return problem


def _within(box: Box | None, penalty: WeightedNorm) -> WeightedNorm:
    return (
        penalty if box is None or box.is_orthant or not box.signs.any() else replace(penalty, signs=box.signs)
    )


def _starts(x0: Array, name: str, A: LinearMap, count: int) -> list[Array | None]:
    if not A.complex_x and x0.imag.any():
        raise ValueError(f"{name} is complex, but this problem's x is real")
    x0 = (x0 if A.complex_x else x0.real).astype(A.x_dtype(x0.dtype))
    return list(np.array(x0.reshape(A.shape[1], count).T, order="C"))
