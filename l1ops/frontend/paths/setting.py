"""From the user's arguments to the system that a path is followed on, in floats or in Fractions."""

import numbers
import pickle
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from l1ops.engines.homotopy.equality import balanced
from l1ops.engines.homotopy.follow import follow as follow_l2
from l1ops.engines.homotopy.uniqueness import is_unique_on_stretch
from l1ops.engines.l1l1.follow import follow as follow_l1
from l1ops.engines.l1l1.uniqueness import is_unique_on_interval
from l1ops.engines.nodes import Node, Stops
from l1ops.engines.systems import MatrixSystem, OperatorSystem, StackedSystem, System, as_fraction, with_ridge
from l1ops.frontend.arguments import checked_flag
from l1ops.frontend.choice import stages_for
from l1ops.frontend.given import Model
from l1ops.frontend.inputs import build_request
from l1ops.frontend.terms import is_list_of_operators, ridge_terms
from l1ops.frontend.weighting import per_entry
from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import as_real
from l1ops.methods import Homotopy
from l1ops.model.errors import UnsupportedProblemError
from l1ops.model.layout import Layout
from l1ops.model.linear_map import LinearMap
from l1ops.model.problem import Problem
from l1ops.operators.adapters import as_operator
from l1ops.operators.arrays import as_finite, untabled
from l1ops.operators.interface import Operator
from l1ops.operators.probing import Behaviour, probe

_MOST_EXACT_ENTRIES = 250_000

Source = Array | tuple[Operator, Behaviour]


@dataclass(frozen=True)
class Setting:
    """A path's problem, without its stops. `source` is a matrix of Fractions, or an operator as probed."""

    source: Source | None
    y: Array
    weights: Array
    positive: bool
    is_l1: bool
    equality: MatrixSystem | None
    layout: Layout
    #: The type in which the user gets x.
    dtype: np.dtype
    #: The ridge term's number, and its operators, each as `source` is.
    mu: Any = 0
    ridges: tuple[Source, ...] = ()

    @cached_property
    def system(self) -> System:
        """A, over the rows of the ridge term."""
        if self.source is None:
            raise ValueError("this needs A, which could not be pickled with the path: call path again")
        system = _system(self.source, self.y)
        for source in self.ridges:
            system = StackedSystem(system, _system(source))
        return with_ridge(system, self.number(self.mu))

    @property
    def has_ridge(self) -> bool:
        return bool(self.mu or self.ridges)

    @property
    def data_rows(self) -> int:
        """How many rows of `system` are those of y."""
        return self.y.size * (2 if self.y.dtype.kind == "c" else 1)

    @property
    def exact(self) -> bool:
        return self.dtype == object

    def require_no_ridge(self) -> None:
        if self.has_ridge:
            raise UnsupportedProblemError(
                "a path with ridge is not searched by sigma: use lam or tau, and read misfits"
            )

    def number(self, value: Any) -> Any:
        return as_fraction(value) if self.exact else float(value)

    def nodes(
        self, stops: Stops, watched: bool = False, on_tie: Callable[[], None] | None = None
    ) -> Iterator[Node]:
        """`on_tie` is called, once, if some stretch turns out to have another minimiser."""

        def inspect(*stretch: Any) -> None:
            nonlocal on_tie
            is_unique: Callable[..., bool] = is_unique_on_interval if self.is_l1 else is_unique_on_stretch
            if on_tie is not None and not is_unique(*stretch):
                on_tie()
                on_tie = None

        given = self.system, self.weights, self.positive, stops
        if self.is_l1:
            return follow_l1(*given, inspect)
        return follow_l2(*given, equality=self.equality, tracks_residual=watched, inspect=inspect)

    def objective(self, node: Node) -> Any:
        residual = self.system.y - self.system.forward(node.x) if self.has_ridge else as_real(node.residual)
        loss = np.abs(residual).sum() if self.is_l1 else residual @ residual / 2
        return self.number(loss + node.lam * (self.weights[node.indices] @ np.abs(node.values)))

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "system"}
        try:
            pickle.Pickler(_Discard(), pickle.HIGHEST_PROTOCOL).dump((self.source, self.ridges))
        except (pickle.PicklingError, AttributeError, TypeError):  # an operator made of lambdas
            state["source"], state["ridges"] = None, ()
        return state

    def as_plain(self) -> dict[str, Any]:
        state = self.__getstate__()
        state["source"], state["ridges"] = (
            _as_plain(state["source"]),
            list(map(_as_plain, state.get("ridges", ()))),
        )
        state["equality"] = self.equality and (self.equality.matrix, self.equality.y)
        return state | {"layout": (self.layout.x_shape, self.layout.y_shape)}

    @classmethod
    def of_plain(cls, source: Any, ridges: Any, equality: Any, layout: Any, **rest: Any) -> "Setting":
        equality, ridges = equality and MatrixSystem(*equality), tuple(map(_of_plain, ridges))
        return cls(source=_of_plain(source), ridges=ridges, equality=equality, layout=Layout(*layout), **rest)


def _as_plain(source: Any) -> Any:
    return (source[0], asdict(source[1])) if isinstance(source, tuple) else source


def _of_plain(source: Any) -> Any:
    return (source[0], Behaviour(**source[1])) if isinstance(source, tuple) else source


def _system(source: Source, y: Array | None = None) -> System:
    """Without y, its right-hand side is zero."""
    if not isinstance(source, tuple):
        return MatrixSystem(source, fractions(np.zeros(len(source), int)) if y is None else y)
    y = np.zeros(source[0].shape[0], complex if source[1].complex_range else float) if y is None else y
    return OperatorSystem(LinearMap(*source, False, y.dtype.kind == "c"), y)


class _Discard:
    def write(self, data: Any) -> None:
        pass


def build_setting(
    A: Any,
    y: Any,
    loss: Any,
    weights: Any,
    positive: Any,
    ridge: Any,
    equality: Any,
    exact: Any,
    others: tuple[Any, ...],
) -> Setting:
    """Any Fraction among the arguments, or among the `others`, makes it exact."""
    if equality is not None and not (isinstance(equality, tuple | list) and len(equality) == 2):
        raise ValueError("equality must be a pair (C, d), for the constraints Cx = d")
    A, y, weights = map(untabled, (A, y, weights))
    given = (A, y, weights, ridge, *map(untabled, (*(equality or ()), *others)))
    exact = checked_flag(exact, "exact") or any(map(has_fraction, given))
    operator = as_operator(A)
    if exact:
        _refuse_if_huge(*operator.shape)
    mu, ridges = ridge_terms(operator, ridge)
    model = Model(loss, weights, positive, ridge=1.0 if mu or ridges else None)
    request = build_request(A, y, (0.0, None, None), model, stores_small=True, operator=operator)
    problem, (m, n) = request.problems[0], operator.shape
    _require_path(problem, len(request.problems), exact, equality is not None)
    setting = Setting(
        source=(problem.map.operator, problem.map.behaviour),
        y=problem.y,
        weights=problem.penalty.group_weights(n),
        positive=problem.positive,
        is_l1=problem.is_l1,
        equality=None,
        layout=request.layout,
        dtype=problem.x_dtype,
        mu=mu,
        ridges=tuple((R, probe(R, np.dtype(float), "ridge")) for R in ridges),
    )
    if exact:
        dims, extra = tuple(map(int, operator.dims)), (1,)
        matrix = A if isinstance(A, np.ndarray | list | tuple) else problem.map.columns(np.arange(n))
        is_matrix = len(ridges) == 1 and not is_list_of_operators(ridge)
        setting = replace(
            setting,
            source=fractions(matrix).reshape(m, n),
            y=fractions(y).ravel(),
            weights=per_entry(fractions(1 if weights is None else weights), dims, extra, "weights").flatten(),
            dtype=np.dtype(object),
            mu=ridge if isinstance(ridge, numbers.Rational) else mu,
            ridges=(fractions(ridge),)
            if is_matrix and has_fraction(ridge)
            else tuple(fractions(R.columns(np.arange(n))) for R in ridges),
        )
    if equality is not None and (constraints := _constraints(equality, setting)).shape[0]:
        system, setting = setting.system, replace(setting, equality=constraints)
        vars(setting)["system"] = system
    return setting


def has_fraction(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(has_fraction, value))
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(has_fraction, value.flat))
    return isinstance(value, numbers.Rational) and not isinstance(value, numbers.Integral)


def fractions(value: Any) -> Array:
    array = np.array(value.toarray() if scipy.sparse.issparse(value) else value, dtype=object)
    return np.array([as_fraction(entry) for entry in array.flat], dtype=object).reshape(array.shape)


def _refuse_if_huge(m: int, n: int) -> None:
    if m * n > _MOST_EXACT_ENTRIES:
        raise ValueError(
            f"exact arithmetic on a {m} x {n} matrix needs {m * n:,} Fractions that grow at every node, and "
            f"the limit is {_MOST_EXACT_ENTRIES:,}: give floats with exact=False, then Path.verify() checks"
        )


def _require_path(problem: Problem, right_hand_sides: int, exact: bool, constrained: bool) -> None:
    obstacle = Homotopy()._obstacle(problem)
    if problem.ridge and problem.is_l1:
        raise UnsupportedProblemError('path takes ridge only with loss="l2": use solve')
    if obstacle or (exact and problem.map.complex_y):
        able = stages_for(problem.with_form("lam", 1.0), None, False, False)[0].name
        obstacle = obstacle or "complex problems in exact arithmetic"
        raise UnsupportedProblemError(f'path cannot solve {obstacle}: use solve(..., method="{able}")')
    if right_hand_sides > 1:
        raise UnsupportedProblemError("path takes one right-hand side: call it for each, or use solve")
    if constrained and problem.is_l1:
        raise UnsupportedProblemError('path takes equality only with loss="l2"')


def _constraints(equality: Sequence[Any], setting: Setting) -> MatrixSystem:
    (matrix, values), n = equality, setting.weights.size
    if hasattr(matrix, "rmatvec"):
        operator = as_operator(matrix, "equality's C")
        matrix = [operator.rmatvec(np.eye(1, operator.shape[0], row)[0]) for row in range(operator.shape[0])]
    C, d = np.atleast_2d(as_finite(matrix, "equality's C")), as_finite(values, "equality's d").ravel()
    if C.ndim != 2 or C.shape != (d.size, n):
        raise ValueError(f"equality's C has shape {C.shape}, but d and x need {(d.size, n)}")
    if "c" in (C.dtype.kind, d.dtype.kind):
        raise ValueError("equality must be real")
    if setting.exact:
        return MatrixSystem(fractions(matrix).reshape(C.shape), fractions(values).ravel())
    return balanced(C.astype(float), d.astype(float), setting.system)
