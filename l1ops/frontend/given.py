"""The arguments of a call, validated before any product."""

import math
from typing import Any, NamedTuple

import numpy as np

from l1ops.frontend.arguments import (
    as_loss,
    checked_flag,
    chosen_form,
    require_scale,
    shapes_for,
)
from l1ops.frontend.terms import Part, boxes_of, identity_beside, penalties_of, penalty_parts, ridge_terms
from l1ops.frontend.weighting import checked_weights, per_entry
from l1ops.kernels.jit import Array
from l1ops.model.errors import UnsupportedProblemError
from l1ops.model.functions import Huber, StudentT
from l1ops.operators.arrays import as_finite, as_floating, require_finite
from l1ops.operators.interface import Operator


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


class Given:
    """Its arrays have a row for each independent problem."""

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
