"""Turn what users pass into plain numeric arrays, or say why that cannot be done."""

from typing import Any

import numpy as np
import scipy.sparse

from l1ops.kernels.jit import Array


def floating_dtype(dtype: np.dtype) -> np.dtype:
    """Single precision stays single and complex stays complex; all else becomes float64."""
    if dtype.kind == "c":
        return np.dtype(np.complex64 if dtype.itemsize == 8 else np.complex128)
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64)


def refuse_masked(value: Any, name: str) -> None:
    has_rows = isinstance(value, list | tuple) and value and isinstance(value[0], np.ndarray)
    if any(map(np.ma.is_masked, value if has_rows else [value])):
        raise ValueError(f"{name} has masked entries: fill them, or leave them out of the problem")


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
    try:
        array = np.asarray(value.toarray() if scipy.sparse.issparse(value) else value)
        if array.dtype == object:
            has_complex = any(isinstance(entry, complex) for entry in array.flat)
            array = array.astype(complex if has_complex else float)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers ({error})") from None
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must hold numbers, not {array.dtype}")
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
