"""Compare a rebuilt operator with the original."""

from collections.abc import Callable
from typing import Any

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import squared_distance
from l1ops.operators.elementary import Identity
from l1ops.operators.from_pylops.rules import RULES, real_type
from l1ops.operators.grids import in_precision_of
from l1ops.operators.interface import Operator
from l1ops.operators.norm import random_vector

_PERIOD = 65_521


def agree(ours: Operator, theirs: Any) -> bool:
    """Whether both directions match. x is real, which every domain holds; y is of the type that x maps to."""
    if ours.shape != tuple(theirs.shape):
        return False
    if isinstance(ours, Identity) and _returns_its_input(theirs):
        return True
    tolerance = 1e-4 if _has_single_precision(theirs) else 1e-10

    def compared(product: Callable[[Array], Array], original: Any, v: Array) -> tuple[bool, np.dtype]:
        # Only a built-in operator is known to leave v alone, and to return memory of its own.
        found = product(v) if ours._trusted else np.array(product(v.copy()))
        expected = original(v.astype(np.result_type(v, float), copy=False))
        return _close(found, expected, tolerance), expected.dtype

    # A double-precision vector would make a single-precision matrix keep a widened copy of itself.
    agrees, dtype = compared(ours._matvec, theirs.matvec, _trial(ours.shape[1], real_type(ours.dtype), 1))
    y = _trial(ours.shape[0], in_precision_of(real_type(ours.dtype), dtype), 2)
    return agrees and compared(ours._rmatvec, theirs.rmatvec, y)[0]


def _returns_its_input(operator: Any) -> bool:
    """Both ways, and as the very memory that it could not write to. That takes no pass over a vector."""
    v = np.zeros(operator.shape[1])
    v.flags.writeable = False
    return all(
        out.__array_interface__ == v.__array_interface__ for out in (operator.matvec(v), operator.rmatvec(v))
    )


def _trial(size: int, dtype: np.dtype, seed: int) -> Array:
    """Noise costs more than a cheap product, so a long vector repeats it, with a prime period."""
    return np.resize(random_vector(min(size, _PERIOD), dtype, seed), size)


def _close(found: Array, expected: Array, tolerance: float) -> bool:
    """Whether no entry differs by more than `tolerance` times the largest."""
    if found.size != expected.size:
        return False
    dtype = np.result_type(found, expected, float)
    found, expected = (np.ascontiguousarray(each, dtype).ravel() for each in (found, expected))
    # One pass shows it as a rule, which counts where the products themselves take no more.
    allowed = tolerance * np.abs(expected[:_PERIOD]).max(initial=0)
    if (
        found.size > _PERIOD
        and allowed > 1e-140
        and squared_distance(found, expected) < min(allowed, 1e140) ** 2
    ):
        return True
    scale = np.abs(expected).max(initial=0)
    return bool(np.isfinite(scale) and np.abs(found - expected).max(initial=0) <= tolerance * scale)


def _has_single_precision(node: Any) -> bool:
    """Whether any part of the expression may round to single precision."""
    inner = getattr(node, "Op", node)
    holders = [node, inner, *(getattr(inner, name, None) for name in ("h", "A", "diag", "dtable"))]
    if any(getattr(holder, "dtype", None) in (np.float16, np.float32, np.complex64) for holder in holders):
        return True
    parts = getattr(node, "ops", getattr(node, "args", ())) if type(node) in RULES else ()
    return any(map(_has_single_precision, parts))
