"""Small checks of the user's arguments. Every error names the argument."""

import math
from typing import Any

import numpy as np

from l1ops.frontend.weighting import Shape
from l1ops.kernels.jit import Array
from l1ops.model.errors import checked_number
from l1ops.model.functions import AbsoluteDeviation, LeastSquares, Loss
from l1ops.model.limits import Limits
from l1ops.model.linear_map import LinearMap
from l1ops.model.problem import Form
from l1ops.operators.arrays import as_finite
from l1ops.operators.errors import quoted
from l1ops.operators.interface import Operator
from l1ops.operators.space import Space


def chosen_form(lam: Any, tau: Any, sigma: Any) -> tuple[Form, float]:
    values: dict[Form, Any] = {"lam": lam, "tau": tau, "sigma": sigma}
    given = [name for name, value in values.items() if value is not None]
    if len(given) != 1:
        raise ValueError(f"give exactly one of lam, tau and sigma, not {' and '.join(given) or 'none'}")
    if given == ["lam"] and isinstance(lam, str):
        raise ValueError(f'lam must be one real number, or in solve "auto", not {quoted(lam)}')
    return given[0], checked_number(values[given[0]], given[0])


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


def checked_flag(value: Any, name: str) -> bool:
    if np.ndim(value) or value not in (0, 1):
        raise ValueError(f"{name} must be True or False, not {quoted(value)}")
    return bool(value)


def is_extreme(array: Array) -> bool:
    """Whether its squares leave the range of a double, where norms of zero or infinity would decide."""
    array = np.asarray(array)
    array = array if array.dtype.kind == "f" else np.abs(array)  # a real one needs no copy
    peak = max(float(array.max(initial=0)), -float(array.min(initial=0)))
    return peak > 1e140 or 0 < peak < 1e-140


def require_scale(array: Array, name: str) -> None:
    if is_extreme(array):
        raise ValueError(f"the largest entry of {name} is not between 1e-140 and 1e140: scale it")


def shapes_for(operator: Operator, y_shape: Shape) -> tuple[Shape, Shape]:
    """The shape of x for one right-hand side, and (k,) if there are k of them."""
    (m, n), dims, dimsd = operator.shape, tuple(map(int, operator.dims)), tuple(map(int, operator.dimsd))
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


def reshaped(array: Array, shape: Shape, name: str) -> Array:
    if array.shape != shape and not (
        array.size == math.prod(shape) and 1 in (array.squeeze().ndim, len(shape), array.size)
    ):
        raise ValueError(f"{name} has shape {array.shape}, but x has shape {shape}")
    return array.reshape(shape)


def as_loss(loss: Any) -> Loss:
    named = {"l2": LeastSquares(), "l1": AbsoluteDeviation()}
    if isinstance(loss, Loss):
        return loss
    if isinstance(loss, str) and loss in named:
        return named[loss]
    raise ValueError(
        f'loss must be "l2", "l1", Huber(delta), StudentT(nu), Poisson() or a Loss object, not {quoted(loss)}'
    )
