"""Turn what users pass into plain numeric arrays, or say why that cannot be done."""

import os
import textwrap
from typing import Any

import numpy as np
import scipy.sparse

from l1ops.kernels.jit import Array
from l1ops.operators.errors import quoted


def floating_dtype(dtype: np.dtype) -> np.dtype:
    """Single precision stays single and complex stays complex; all else becomes float64."""
    if dtype.kind == "c":
        return np.dtype(np.complex64 if dtype.itemsize == 8 else np.complex128)
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64)


def refuse_masked(value: Any, name: str) -> None:
    has_rows = isinstance(value, list | tuple) and value and isinstance(value[0], np.ndarray)
    if any(map(np.ma.is_masked, value if has_rows else [value])):
        raise ValueError(f"{name} has masked entries: fill them, or leave them out of the problem")


def refuse_file_name(value: Any, name: str) -> None:
    if isinstance(value, str | os.PathLike):
        raise ValueError(
            f"{name} must hold numbers, not the text {quoted(os.fspath(value))}: to read a file, pass "
            "l1ops.read_array(its name)"
        )


def untabled(value: Any) -> Any:
    """The array in a pandas table or series; anything else as it is."""
    return value.to_numpy() if hasattr(value, "iloc") else value


def as_indices(indices: Any) -> Array:
    array = np.asarray(indices).ravel()
    if array.size and array.dtype.kind not in "iu":
        raise ValueError(
            f"indices must be integers, not {array.dtype}: for a mask, pass np.flatnonzero(mask)"
        )
    return array.astype(np.intp, copy=False)


def as_floating(value: Any, name: str) -> Array:
    """`value` as an array of a floating type, without a copy where it is one already."""
    refuse_masked(value, name)
    refuse_file_name(value, name)
    try:
        array = np.asarray(value.toarray() if scipy.sparse.issparse(value) else value)
        if array.dtype == object:
            has_complex = any(isinstance(entry, complex) for entry in array.flat)
            array = array.astype(complex if has_complex else float)
    except (TypeError, ValueError, OverflowError, RuntimeError) as error:
        reason = textwrap.shorten(str(error), 160)
        if hasattr(value, "__array__") and not isinstance(value, np.ndarray):
            raise ValueError(
                f"{name} is a {type(value).__name__} that gives no NumPy array of numbers ({reason})"
            ) from None
        raise ValueError(f"{name} must be a rectangular array of numbers ({reason})") from None
    if array.dtype.kind not in "biufc":
        kind = "text" if array.dtype.kind in "SUT" else textwrap.shorten(str(array.dtype), 70)
        raise ValueError(f"{name} must hold numbers, not {kind}")
    return array.astype(floating_dtype(array.dtype), copy=False)


def require_finite(array: Array, name: str) -> None:
    # A sum finds NaN and infinity without a temporary array; only an overflow needs the second look.
    with np.errstate(all="ignore"):
        if np.isfinite(array.sum()):
            return
    if not (finite := np.isfinite(array)).all():
        place = ", ".join(str(index) for index in np.unravel_index(finite.argmin(), array.shape))
        raise ValueError(f"{name} contains NaN or infinity" + (f", first at [{place}]" if place else ""))


def as_finite(value: Any, name: str) -> Array:
    array = as_floating(value, name)
    require_finite(array, name)
    return array
