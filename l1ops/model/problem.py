"""A validated problem, on flat vectors."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import axpby
from l1ops.model.functions import Box, Function, Loss, WeightedNorm
from l1ops.model.iterate import Dual, Iterate
from l1ops.model.linear_map import LinearMap
from l1ops.model.submaps import restricted
from l1ops.operators.space import Space

Form = Literal["lam", "tau", "sigma"]


class Term(NamedTuple):
    """f(Kx), or f(x) where there is no map K."""

    function: Function
    map: LinearMap | None = None


class MappedTerm(NamedTuple):
    function: Function
    map: LinearMap


@dataclass(frozen=True)
class Problem:
    """With ρ the loss, P the penalty (of Dx if there is an `analysis` map D) and v the `parameter`:

    lam:    min ρ(y − Ax) + v·P(x) + the `other_terms`
    tau:    min ρ(y − Ax)  with P(x) ≤ v
    sigma:  min P(x)       with misfit(y − Ax) ≤ v

    and in each, x lies in the `box`. General engines and the proof loop over `terms`.
    """

    map: LinearMap
    y: Array
    loss: Loss
    penalty: WeightedNorm
    form: Form
    parameter: float
    analysis: LinearMap | None = None
    #: A penalty on x itself also knows of the box x ≥ 0, so that fast engines need only the penalty.
    box: Box | None = None
    other_terms: tuple[Term, ...] = ()
    #: The best fit with Dx = 0, and the misfit of the best fit of no penalty; see `proof.baseline`.
    baseline: Iterate | None = None
    baseline_misfit: float | None = None

    def replace(self, **changes: Any) -> "Problem":
        return dataclasses.replace(self, **changes)

    def with_form(self, form: Form, parameter: float) -> "Problem":
        """Root finders call this often, so it keeps the cached figures that do not depend on the form."""
        twin = object.__new__(Problem)
        vars(twin).update(vars(self), form=form, parameter=parameter)
        vars(twin).pop("_widened", None)
        return twin

    def unpenalised(self) -> "Problem":
        """The problem of the least misfit."""
        penalty = WeightedNorm(positive=self.positive, space=self.map.x_space)
        return self.replace(form="lam", parameter=0.0, analysis=None, penalty=penalty)

    @property
    def in_double(self) -> "Problem":
        return self if self.y.dtype.char in "dD" else self._widened

    @cached_property
    def _widened(self) -> "Problem":
        return self.replace(y=self.y.astype(np.result_type(self.y, float)))

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The penalty first, and the box last."""
        return Term(self.penalty, self.analysis), *self.other_terms, *([Term(self.box)] if self.box else [])

    @cached_property
    def mapped_terms(self) -> tuple[MappedTerm, ...]:
        return tuple(MappedTerm(term.function, term.map) for term in self.terms if term.map)

    def space_of(self, term: Term) -> Space:
        return term.map.y_space if term.map else self.map.x_space

    @cached_property
    def is_lasso(self) -> bool:
        """The ℓ2 loss and one penalty on x itself, in one process: the case of the fastest engines."""
        plain = self.analysis is None and not self.other_terms and (self.box is None or self.penalty.positive)
        return plain and self.is_l2 and not self.map.distributed

    @cached_property
    def is_l2(self) -> bool:
        return self.loss._kind == "l2"

    @property
    def is_l1(self) -> bool:
        return self.loss._kind == "l1"

    @property
    def positive(self) -> bool:
        return self.box is not None and self.box.is_orthant

    @property
    def is_unpenalised(self) -> bool:
        return self.form == "lam" and self.parameter == 0

    @property
    def has_free(self) -> bool:
        """Whether some entries of x escape a penalty on x itself, or lam is zero."""
        return self.is_unpenalised or (self.analysis is None and self.penalty.has_free)

    @property
    def free(self) -> Array | slice:
        return slice(None) if self.is_unpenalised else self.penalty.free

    @cached_property
    def x_dtype(self) -> np.dtype:
        return self.map.x_dtype(self.y.dtype)

    @cached_property
    def eps(self) -> float:
        return self.map.eps(self.y.dtype)

    @cached_property
    def data_norm(self) -> float:
        return self.map.length(self.y)

    @cached_property
    def data_misfit(self) -> float:
        """The misfit of x = 0."""
        return self.misfit(self.y)

    @cached_property
    def exact_fit_loss(self) -> float:
        return self.map.y_space.sum(float(self.loss.value(np.zeros_like(self.y))))

    def misfit(self, residual: Array) -> float:
        return self.loss.misfit(self.map.y_space.sum(float(self.loss.value(residual))))

    def allowed_misfit(self, tol: float) -> float:
        if self.parameter:
            return self.parameter * (1 + tol)
        return tol * (self.data_misfit if self.baseline_misfit is None else self.baseline_misfit)

    def residual(self, x: Array) -> Array:
        image = self.map.forward(x)
        return axpby(1.0, self.y.astype(image.dtype, copy=False), -1.0, image, out=image)

    def images(self, x: Array) -> tuple[Array, ...]:
        return tuple([term.map.forward(x) for term in self.mapped_terms])

    def correlation(self, u: Array, multipliers: Sequence[Array] = ()) -> Array:
        """Aᴴu − Σ Kᴴp, over the terms that have a map."""
        total = self.map.adjoint(u)
        for term, p in zip(self.mapped_terms, multipliers, strict=True):
            axpby(1.0, total, -1.0, term.map.adjoint(p), out=total)
        return total

    def gradient(self, residual: Array) -> Array:
        return np.ascontiguousarray(self.loss.gradient(residual), residual.dtype)

    def gradient_at(self, residual: Array) -> Dual:
        """The loss's gradient u and the descent direction Aᴴu, for one product."""
        u = self.gradient(residual)
        return Dual(u, self.map.adjoint(u), residual)

    def start(self, x0: Array | None) -> tuple[Array, Array]:
        """The point nearest to x0, or to zero, that the constraints on x allow, and its residual."""
        if x0 is None:
            return np.zeros(self.map.shape[1], self.x_dtype), self.y
        x = x0.astype(self.x_dtype, copy=False)
        x = self.box.prox(x) if self.box else x
        if self.form == "tau" and self.analysis is None:
            x = self.penalty.project(x, self.parameter)[0]
        return x, self.residual(x)

    def anchor(self, x: Array) -> Array:
        """A point of the least known penalty, towards which x shrinks to get into the ball."""
        if self.baseline is not None:
            return self.baseline.x
        return np.zeros_like(x) if self.analysis else self.penalty.scaled(x, 0.0)

    def restricted(self, groups: Array) -> tuple["Problem", Array]:
        """The problem in which only `groups` may be nonzero, and the indices of its entries in x."""
        entries = self.penalty.entries(groups)
        smaller = self.replace(
            map=restricted(self.map, entries, self.y.dtype), penalty=self.penalty.restricted(groups)
        )
        return smaller, entries
