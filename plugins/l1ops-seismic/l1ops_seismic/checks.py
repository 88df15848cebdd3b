"""Checks of arguments, with errors that name them."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from l1ops.operators.arrays import as_floating
from l1ops.operators.errors import quoted

Array = NDArray[Any]


def real_array(values: ArrayLike, name: str, ndim: int | None = None, finite: bool = True) -> Array:
    """The values in double precision. The result may be the caller's own array, so do not write to it."""
    array = as_floating(values, name)
    if array.dtype.kind == "c":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    if not array.size or not array.ndim or ndim not in (None, array.ndim):
        axes = "" if ndim is None else f"{ndim}-D "
        raise ValueError(f"{name} must be a non-empty {axes}array, not one of shape {array.shape}")
    if finite and not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0].tolist()
        raise ValueError(f"{name}{place} is NaN or infinite")
    return array.astype(float, copy=False)


def in_precision_of(original: ArrayLike, result: Array) -> Array:
    """Single precision stays single."""
    return result.astype(np.float32) if np.asarray(original).dtype.char == "f" else result


def positive(value: Any, name: str, below: float = math.inf) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < below:
        limit = "" if below == math.inf else f" below {below:g}"
        raise ValueError(f"{name} must be a positive number{limit}, not {quoted(value)}")
    return float(value)


def count(value: Any, name: str, least: int = 1) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {quoted(value)}")
    return int(value)


def traces_and_samples(value: Any, name: str) -> tuple[int, int]:
    if np.shape(value) != (2,):
        raise ValueError(f"{name} must be a pair (traces, samples), not {quoted(value)}")
    return count(value[0], f"{name}[0]"), count(value[1], f"{name}[1]")


def wavelet_array(wavelet: ArrayLike) -> Array:
    taps = real_array(wavelet, "wavelet", ndim=1)
    if not taps.any():
        raise ValueError("wavelet is zero everywhere")
    return taps


def checked_damping(value: Any) -> float | None:
    """None stands for "auto"."""
    if isinstance(value, str) and value != "auto":
        raise ValueError(f'damping must be a number between 0 and 1, or "auto", not {quoted(value)}')
    return None if isinstance(value, str) else positive(value, "damping", below=1)


def trace_mask(recorded: ArrayLike, traces: int) -> Array:
    given = np.asarray(recorded)
    if not given.size or (given.dtype == bool and not given.any()):
        raise ValueError("no trace is recorded")
    if given.dtype == bool and given.shape == (traces,):
        return given
    if given.dtype.kind in "iu" and given.ndim <= 1:
        mask = np.isin(np.arange(traces), given)
        if mask.sum() == given.size:  # which also refuses a mask of zeros and ones
            return mask
    raise ValueError(f"recorded must be {traces} booleans, or distinct trace indices from 0 to {traces - 1}")
