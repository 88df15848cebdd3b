"""From the user's arguments to validated problems. Every error names the argument."""

import contextlib
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from l1ops.frontend.weighting import Shape, checked_weights, grouped_penalty, per_entry
from l1ops.kernels.jit import Array
from l1ops.kernels.shrink import UNWEIGHTED
from l1ops.model.errors import UnsupportedProblemError, checked_number
from l1ops.model.functions import AbsoluteDeviation, Huber, LeastSquares, Loss, StudentT, WeightedNorm
from l1ops.model.functions.box import ORTHANT
from l1ops.model.functions.loss_probe import probe_loss
from l1ops.model.layout import Layout
from l1ops.model.limits import Limits, OutOfTime
from l1ops.model.linear_map import LinearMap, with_kind
from l1ops.model.problem import Form, Problem
from l1ops.operators.adapters import as_operator
from l1ops.operators.arrays import as_finite, untabled
from l1ops.operators.interface import Operator
from l1ops.operators.probing import probe
from l1ops.operators.space import Space


@dataclass(frozen=True)
class Request:
    """One problem, or one for each of many independent right-hand sides; they share `map` or forks of it."""

    problems: list[Problem]
    starts: list[Array | None]
    layout: Layout
    map: LinearMap

    @property
    def products(self) -> int:
        return self.map.products + sum(p.map.products for p in self.problems if p.map is not self.map)


def chosen_form(lam: Any, tau: Any, sigma: Any) -> tuple[Form, float]:
    values: dict[Form, Any] = {"lam": lam, "tau": tau, "sigma": sigma}
    given = [name for name, value in values.items() if value is not None]
    if len(given) != 1:
        raise ValueError(f"give exactly one of lam, tau and sigma, not {' and '.join(given) or 'none'}")
    return given[0], checked_number(values[given[0]], given[0])


def build_request(
    A: Any,
    y: Any,
    parameters: tuple[Any, Any, Any],
    *,
    loss: Any = "l2",
    weights: Any = None,
    positive: bool = False,
    groups: Any = None,
    analysis: Any = None,
    x0: Any = None,
    x0_name: str = "x0",
    stores_small: bool = False,
    operator: Operator | None = None,
    limits: Limits | None = None,
) -> Request:
    """`parameters` are lam, tau and sigma. With `stores_small`, a small operator becomes its matrix."""
    operator = as_operator(A) if operator is None else operator
    with operator.x_space.failing_together():
        form, parameter = chosen_form(*parameters)
        loss, positive = as_loss(loss), checked_flag(positive, "positive")
        optional = {"weights": weights, "groups": groups, x0_name: x0}
        operator.x_space.require_same(
            {"the form": form, form: parameter, "positive": positive}
            | {"loss": loss if type(loss) in (Huber, StudentT) else type(loss).__name__}
            | {name: "None" if value is None else "given" for name, value in optional.items()}
        )
        data = as_finite(operator.y_space.local(y, "y"), "y")
        if operator.y_space.processes == 1:
            _require_scale(data, "y")
        dims, extra = _shapes(operator, data.shape)
        D = None if analysis is None else _analysis_operator(analysis, operator)
        penalised = (dims if D is None else _dimensions(D.dimsd)) + extra
        penalties = _penalties(operator, D, penalised, extra, weights, positive and D is None, groups)
        if x0 is not None:
            x0 = _reshaped(as_finite(operator.x_space.local(x0, x0_name), x0_name), dims + extra, x0_name)
    columns = math.prod(extra)
    tasks = columns if len(penalties) == 1 else 1
    linear_map, analysis_map, data = _maps(A, operator, D, data, positive, tasks)
    linear_map.limits = limits = limits or Limits()
    if stores_small and is_small(linear_map) and linear_map.has_columns:
        with contextlib.suppress(OutOfTime), limits.enforced():
            linear_map.store()
    rows = np.array(data.reshape(operator.shape[0] * tasks, len(penalties)).T, order="C")
    with operator.x_space.failing_together():
        probe_loss(loss, rows[0], operator.y_space)
    starts: list[Array | None] = [None] * len(penalties)
    if x0 is not None:
        with operator.x_space.failing_together():
            if not linear_map.complex_x and x0.imag.any():
                raise ValueError(f"{x0_name} is complex, but this problem's x is real")
        x0 = (x0 if linear_map.complex_x else x0.real).astype(with_kind(linear_map.complex_x, x0.dtype))
        starts = list(np.array(x0.reshape(operator.shape[1] * tasks, len(penalties)).T, order="C"))
    problems = []
    for row, penalty in zip(rows, penalties, strict=True):
        own = linear_map.fork() if len(penalties) > 1 else linear_map
        own_analysis = analysis_map and analysis_map.fork(own.limits)
        problems.append(
            Problem(own, row, loss, penalty, form, parameter, own_analysis, ORTHANT if positive else None)
        )
    layout = Layout(dims + extra, data.shape, operator.x_space, operator.y_space, extra)
    return Request(problems, starts, layout, linear_map)


def checked_limits(started: float, max_time: Any, space: Space) -> Limits:
    """A limit may be set on some processes only, and binds all."""
    unlimited = max_time is None or np.array_equal(max_time, math.inf)
    return Limits(started, min(space.gather(math.inf if unlimited else checked_number(max_time, "max_time"))))


def split_like(value: Any, name: str, K: LinearMap, count: int) -> list[Array]:
    """A user's vector on the output side of K, in double precision, as one flat vector for each problem."""
    with K.x_space.failing_together():
        array = as_finite(K.y_space.local(value, name), name)
        if array.size != K.shape[0] * count:
            raise ValueError(f"{name} has shape {array.shape}, but needs {K.shape[0] * count} entries")
        if not K.complex_y and array.imag.any():
            raise ValueError(f"{name} is complex, but this problem's is real")
    array = array if K.complex_y else array.real
    return list(np.array(array.reshape(K.shape[0], count).T, K.y_dtype(np.dtype(float)), order="C"))


def is_small(linear_map: LinearMap) -> bool:
    """Whether its whole matrix is cheap to make and to keep."""
    m, n = linear_map.operator.shape
    return not linear_map.distributed and m * n <= 2**16 and min(m, n) <= 200


def checked_flag(value: Any, name: str) -> bool:
    if np.ndim(value) or value not in (0, 1):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _is_extreme(array: Array) -> bool:
    """Whether its squares leave the range of a double, where norms of zero or infinity would decide."""
    peak = float(np.abs(np.asarray(array)).max(initial=0))
    return peak > 1e140 or 0 < peak < 1e-140


def _require_scale(array: Array, name: str) -> None:
    if _is_extreme(array):
        raise ValueError(f"the largest entry of {name} is not between 1e-140 and 1e140: scale it")


def _dimensions(dims: Any) -> Shape:
    return tuple(int(length) for length in dims)


def _shapes(operator: Operator, y_shape: Shape) -> tuple[Shape, Shape]:
    """The shape of x for one right-hand side, and (k,) if there are k of them."""
    (m, n), dims, dimsd = operator.shape, _dimensions(operator.dims), _dimensions(operator.dimsd)
    if y_shape == (m,):
        return (n,), ()
    if y_shape == dimsd:
        return dims, ()
    if y_shape[:-1] in ((m,), dimsd) and y_shape[-1]:
        return (n,) if len(y_shape) == 2 else dims, y_shape[-1:]
    expected = (
        f"({m},)" + (f" or {dimsd}" if len(dimsd) > 1 else "") + f", or ({m}, k) for k right-hand sides"
    )
    raise ValueError(f"y has shape {y_shape}, but A has shape {(m, n)} and needs {expected}")


def _reshaped(array: Array, shape: Shape, name: str) -> Array:
    if array.shape != shape and not (
        array.size == math.prod(shape) and 1 in (array.squeeze().ndim, len(shape), array.size)
    ):
        raise ValueError(f"{name} has shape {array.shape}, but x has shape {shape}")
    return array.reshape(shape)


def _analysis_operator(analysis: Any, operator: Operator) -> Operator:
    D = as_operator(analysis, "analysis")
    if operator.x_space.processes > 1:
        raise UnsupportedProblemError("no method solves distributed problems with analysis")
    if D.shape[1] != operator.shape[1]:
        raise ValueError(f"analysis has {D.shape[1]} columns, but A has {operator.shape[1]}")
    return D


def _maps(
    A: Any, operator: Operator, D: Operator | None, data: Array, positive: bool, tasks: int
) -> tuple[LinearMap, LinearMap | None, Array]:
    """Probe the operators and settle the types. The precision is y's, unless A is a wider array."""
    A = untabled(A)
    is_array = isinstance(A, np.ndarray) or scipy.sparse.issparse(A)
    if isinstance(A, np.ndarray) and A.dtype.kind in "fc" and _is_extreme(A[:1]):
        _require_scale(A, "A")
    double = data.dtype.char in "dD" or (is_array and A.dtype.char in "dDgG")
    # Every process must come to the same types, whatever its own part of y looks like.
    double, complex_data = (
        bool(operator.y_space.agree(int(flag))) for flag in (double, data.dtype.kind == "c")
    )
    precision = np.dtype(float if double else np.float32)
    behaviour = probe(operator, precision, "A")
    complex_y = complex_data or behaviour.complex_range
    complex_x = not positive and (complex_data if behaviour.real else behaviour.complex_domain)
    data = data.astype(with_kind(complex_y, precision), copy=False)
    analysis_map = None
    if D is not None:
        seen = probe(D, precision, "analysis")
        analysis_map = LinearMap(D, seen, complex_x, complex_x if seen.real else seen.complex_range, tasks)
    return LinearMap(operator, behaviour, complex_x, complex_y, tasks), analysis_map, data


def _penalties(
    operator: Operator,
    D: Operator | None,
    shape: Shape,
    extra: Shape,
    weights: Any,
    positive: bool,
    groups: Any,
) -> list[WeightedNorm]:
    """One for each independent problem; groups tie all right-hand sides into one."""
    space, columns = operator.x_space, math.prod(extra)
    natural = _dimensions(operator.dims if D is None else D.dimsd)
    if groups is not None:
        if space.scattered and space.processes > 1:
            raise UnsupportedProblemError("no method solves problems with groups on a scattered x")
        return [replace(grouped_penalty(groups, weights, positive, shape, natural, extra), space=space)]
    if weights is None:
        return [WeightedNorm(UNWEIGHTED, positive, space=space)] * columns
    table = per_entry(checked_weights(space.local(weights, "weights")), natural, extra, "weights")
    if table.shape[1] == 1:
        return [WeightedNorm(table.flatten(), positive, space=space)] * columns
    return [WeightedNorm(column.copy(), positive, space=space) for column in table.T]


def as_loss(loss: Any) -> Loss:
    named = {"l2": LeastSquares(), "l1": AbsoluteDeviation()}
    if isinstance(loss, Loss):
        return loss
    if isinstance(loss, str) and loss in named:
        return named[loss]
    raise ValueError(f'loss must be "l2", "l1", Huber(delta), StudentT(nu) or a Loss object, not {loss!r}')
