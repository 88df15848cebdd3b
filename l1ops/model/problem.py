"""A validated problem, on flat vectors."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import combine
from l1ops.model.linear_map import LinearMap, with_kind
from l1ops.model.losses import AbsoluteDeviation, LeastSquares, Loss
from l1ops.model.penalties import Penalty
from l1ops.model.views import restricted

Form = Literal["lam", "tau", "sigma"]


@dataclass(frozen=True)
class Problem:
    """With ρ the loss, P the penalty (of Dx if there is an `analysis` map D) and v the `parameter`:

    lam:    min ρ(y − Ax) + v·P(x)
    tau:    min ρ(y − Ax)  with P(x) ≤ v
    sigma:  min P(x)       with misfit(y − Ax) ≤ v
    """

    map: LinearMap
    y: Array
    loss: Loss
    penalty: Penalty
    form: Form
    parameter: float
    analysis: LinearMap | None = None
    #: With `analysis` this constrains x, while the penalty sees Dx; otherwise it is `penalty.positive`.
    positive: bool = False

    def replace(self, **changes: Any) -> "Problem":
        return dataclasses.replace(self, **changes)

    def with_form(self, form: Form, parameter: float) -> "Problem":
        return self.replace(form=form, parameter=parameter)

    def unpenalised(self) -> "Problem":
        """The problem of the least misfit."""
        penalty = Penalty(positive=self.positive, space=self.map.x_space)
        return self.replace(form="lam", parameter=0.0, analysis=None, penalty=penalty)

    def in_double(self) -> "Problem":
        return self.replace(y=self.y.astype(np.result_type(self.y, float), copy=False))

    @property
    def is_l2(self) -> bool:
        return isinstance(self.loss, LeastSquares)

    @property
    def is_l1(self) -> bool:
        return isinstance(self.loss, AbsoluteDeviation)

    @cached_property
    def x_dtype(self) -> np.dtype:
        return with_kind(self.map.complex_x, self.y.dtype)

    @cached_property
    def eps(self) -> float:
        return self.map.eps(self.y.dtype)

    @cached_property
    def data_norm(self) -> float:
        return self.map.length(self.y)

    @cached_property
    def data_misfit(self) -> float:
        """The misfit of x = 0."""
        return self.loss.misfit(self.map.y_space.sum(float(self.loss.value(self.y))))

    def allowed_misfit(self, tol: float) -> float:
        return self.parameter * (1 + tol) if self.parameter else tol * self.data_misfit

    def residual(self, x: Array) -> Array:
        image = self.map.forward(x)
        return combine(1.0, self.y.astype(image.dtype, copy=False), -1.0, image, out=image)

    def gradient(self, residual: Array) -> Array:
        return np.ascontiguousarray(self.loss.gradient(residual), residual.dtype)

    def start(self, x0: Array | None) -> tuple[Array, Array]:
        """The point nearest to x0, or to zero, that the constraints on x allow, and its residual."""
        if x0 is None:
            return np.zeros(self.map.shape[1], self.x_dtype), self.y
        x = x0.astype(self.x_dtype, copy=False)
        x = np.maximum(x, 0) if self.positive else x
        if self.form == "tau" and self.analysis is None:
            x = self.penalty.project(x, self.parameter)[0]
        return x, self.residual(x)

    def restricted(self, units: Array) -> tuple["Problem", Array]:
        """The problem in which only `units` may be nonzero, and the indices of its entries in x."""
        entries = self.penalty.entries(units)
        smaller = self.replace(
            map=restricted(self.map, entries, self.y.dtype), penalty=self.penalty.restricted(units)
        )
        return smaller, entries
