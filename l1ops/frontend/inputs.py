"""From the user's arguments to validated problems."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from l1ops.frontend.arguments import (
    reshaped,
)
from l1ops.frontend.given import Given, Model
from l1ops.frontend.maps import Maps
from l1ops.kernels.jit import Array
from l1ops.model.data import Data, weighted
from l1ops.model.functions import Box, SquaredNorm, WeightedNorm
from l1ops.model.functions.loss_probe import probe_loss
from l1ops.model.functions.ridge_rows import WithRidgeRows
from l1ops.model.layout import Layout
from l1ops.model.limits import Limits
from l1ops.model.linear_map import LinearMap
from l1ops.model.problem import Problem
from l1ops.operators.adapters import as_operator
from l1ops.operators.arrays import as_finite
from l1ops.operators.interface import Operator


class LazyProblems(Sequence[Problem]):
    """Each is built on first use, since thousands may be solved together with no need of their own."""

    def __init__(self, build: Callable[[int], Problem], count: int) -> None:
        self._build, self._count = build, count
        self.built: dict[int, Problem] = {}

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        if isinstance(columns := range(len(self))[index], range):
            return [self[column] for column in columns]
        if columns not in self.built:
            self.built[columns] = self._build(columns)
        return self.built[columns]


@dataclass(frozen=True)
class Request:
    """One problem, or one for each of many independent right-hand sides."""

    problems: Sequence[Problem]
    starts: list[Array | None]
    layout: Layout
    #: The map that was charged with the set-up which the problems share.
    map: LinearMap
    given: Given
    #: The same A and the same arguments, for other data weights.
    rebuild: Callable[[Given], "Request"]

    @property
    def products(self) -> int:
        problems = self.problems.built.values() if isinstance(self.problems, LazyProblems) else self.problems
        maps = {id(each): each for each in (self.map, *(problem.map for problem in problems))}
        return sum(each.products for each in maps.values()) + sum(
            p.data.map.products for p in problems if p.data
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
        given = Given(operator, y, parameters, model, {x0_name: x0})
        if x0 is not None:
            x0 = reshaped(as_finite(operator.x_space.local(x0, x0_name), x0_name), given.x_shape, x0_name)
    return _request(A, given, limits or Limits(), stores_small, x0, x0_name)


def _request(
    A: Any, given: Given, limits: Limits, stores_small: bool, x0: Array | None = None, x0_name: str = ""
) -> Request:
    maps, operator = Maps(A, given, limits, stores_small), given.operator
    with operator.x_space.failing_together():
        problems: Sequence[Problem] = LazyProblems(partial(_problem, given, maps), given.count)
        if given.form == "tau" or given.loss._kinds[0] != "l2" or operator.x_space.processes > 1:
            problems = list(problems)  # building them may find a fault, or communicate
        probe_loss(given.loss, problems[0].y[: given.rows.shape[1]], operator.y_space)
        starts = [None] * given.count if x0 is None else _starts(x0, x0_name, maps.plain, given.count)
    layout = Layout(given.x_shape, given.y_shape, operator.x_space, operator.y_space, given.extra)
    return Request(
        problems,
        list(starts),
        layout,
        maps.shared,
        given,
        lambda other: _request(A, other, limits, stores_small),
    )


def _problem(given: Given, maps: Maps, column: int) -> Problem:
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
