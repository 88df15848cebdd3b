"""Run the known parts of a PyLops expression on the built-in operators."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pylops
import scipy.sparse
from pylops import linearoperator, signalprocessing

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import squared_distance
from l1ops.operators.black_box import BlackBox
from l1ops.operators.composite import Columnwise, Product, Scaled, adjoint_of
from l1ops.operators.convolution import Convolution
from l1ops.operators.elementary import Differences, Identity, Stencil
from l1ops.operators.grids import in_precision_of
from l1ops.operators.interface import Operator
from l1ops.operators.matrix import DenseMatrix, SparseMatrix
from l1ops.operators.norm import random_vector
from l1ops.operators.wavelet import Wavelet

_PERIOD = 65_521


def adapt(candidate: Any) -> Operator | None:
    """An operator that computes the same as the PyLops expression `candidate` but faster, or None.

    Both Ax and Aᴴy are compared with the original's on a random vector.

    >>> type(adapt(signalprocessing.Convolve1D(100, np.ones(5), offset=2))).__name__
    'Convolution'
    >>> adapt(pylops.SecondDerivative(100)) is None
    True
    """
    if isinstance(candidate, Operator):
        return candidate
    try:
        with np.errstate(all="ignore"):
            swapped = _swap(candidate)
            if swapped is None or not _agree(swapped, candidate):
                return None
        swapped = copy.copy(swapped)  # it may be the user's own, as in A.H.H
        swapped.dims, swapped.dimsd = _lengths(candidate.dims), _lengths(candidate.dimsd)
        swapped.forceflat = candidate.forceflat
    except Exception:  # as a black box, the original will either work or report its own fault
        return None
    return swapped


def _swap(node: Any) -> Operator | None:
    """`node` with its known parts replaced, or None if it has none. A subclass may compute anything."""
    if isinstance(node, Operator):
        return node
    rule = _RULES.get(type(node))
    return rule(node) if rule else None


def _lengths(dims: Any) -> tuple[int, ...]:
    return tuple(int(length) for length in dims)


def _matrix(node: Any) -> Operator | None:
    if scipy.sparse.issparse(node.A):
        matrix: DenseMatrix | SparseMatrix = SparseMatrix(node.A)
    elif isinstance(node.A, np.ndarray):
        matrix = DenseMatrix(node.A)
    else:
        return None
    return Columnwise(matrix, _lengths(node.otherdims)) if node.reshape else matrix


def _convolution(node: Any) -> Operator | None:
    """PyLops holds its kernel with one axis for each of the array's, padded so that lag zero is central."""
    if not isinstance(node.h, np.ndarray) or node.dims != node.dimsd:
        return None
    return Convolution(node.dims, node.h, dtype=in_precision_of(_real(node.dtype), node.h.dtype))


def _line_convolution(node: Any) -> Operator | None:
    inner = node.Op
    # Any other kernel differs from line to line, or is so long that PyLops swaps its role with that of x.
    shared = inner.h.size == inner.h.shape[inner.axis] and inner.nh <= inner.dims[inner.axis]
    return _convolution(inner) if shared else None


class _PowerOfTwoWavelet(Wavelet):
    def _padded_length(self, length: int) -> int:
        return 2 ** max(math.ceil(math.log2(length)), self.level)


def _wavelet(node: Any) -> Operator:
    axes = node.axis if type(node) is signalprocessing.DWT else node.axes
    return _PowerOfTwoWavelet(node.dims, node.wavelet, node.level, axes=axes, dtype=_real(node.dtype))


def _identity(node: Any) -> Operator | None:
    return Identity(dtype=_real(node.dtype), dims=node.dims, dimsd=node.dims) if node.mode == "same" else None


def _differences(parts: list[Any]) -> Operator | None:
    """First derivatives of one array, stacked."""
    reaches, stencils = {"forward": (0, 1), "backward": (1, 0), "centered": (1, 1)}, []
    for part in parts:
        if type(part) is not pylops.FirstDerivative or part.dims != parts[0].dims:
            return None
        if part.kind == "centered" and (part.edge or part.order != 3):
            return None
        behind, ahead = reaches[part.kind]
        stencils.append(
            Stencil(
                int(part.axis) % len(part.dims), behind, ahead, 1 / ((behind + ahead) * float(part.sampling))
            )
        )
    return Differences(_lengths(parts[0].dims), stencils, _real(parts[0].dtype))


def _real(label: np.dtype) -> np.dtype:
    """PyLops' dtype is only a label: a real filter is declared complex to take complex data."""
    return np.dtype(np.float32 if label.char in "fF" else np.float64)


def _product(node: Any) -> Operator | None:
    left, right = map(_swap, node.args)
    if left is None and right is None:
        return None
    return Product(left or BlackBox(node.args[0]), right or BlackBox(node.args[1]))


def _scaled(node: Any) -> Operator | None:
    inner = _swap(node.args[0])
    return inner and Scaled(inner, node.args[1])


def _adjoint(node: Any) -> Operator | None:
    inner = _swap(node.args[0])
    return inner and adjoint_of(inner)


def _transposed(node: Any) -> Operator | None:
    inner = _swap(node.args[0])
    if inner is None:
        return None
    return adjoint_of(inner) if inner._trusted and inner.dtype.kind != "c" else BlackBox(inner.T)


def _combination(node: Any) -> Operator | None:
    """A sum or a stack: PyLops still combines the parts, but the known ones are swapped."""
    attribute = "ops" if hasattr(node, "ops") else "args"
    parts = getattr(node, attribute)
    swapped = [_swap(part) for part in parts]
    if getattr(node, "nproc", 1) != 1 or not any(swapped):
        return None
    twin = copy.copy(node)
    setattr(twin, attribute, [ours or theirs for ours, theirs in zip(swapped, parts, strict=True)])
    return BlackBox(twin)


_RULES: dict[type, Callable[[Any], Operator | None]] = {
    pylops.MatrixMult: _matrix,
    signalprocessing.Convolve1D: _line_convolution,
    signalprocessing.Convolve2D: _convolution,
    signalprocessing.ConvolveND: _convolution,
    signalprocessing.DWT: _wavelet,
    signalprocessing.DWT2D: _wavelet,
    signalprocessing.DWTND: _wavelet,
    pylops.HStack: _combination,
    pylops.VStack: lambda node: _differences(node.ops) or _combination(node),
    pylops.Gradient: lambda node: _differences(node.Op.ops),
    pylops.FirstDerivative: lambda node: _differences([node]),
    pylops.Identity: _identity,
    pylops.BlockDiag: _combination,
}
# These classes are private to PyLops; one that a later version drops is simply not recognised.
for _kind, _rule in [
    ("Product", _product),
    ("Scaled", _scaled),
    ("Adjoint", _adjoint),
    ("Transposed", _transposed),
    ("Sum", _combination),
]:
    if _class := getattr(linearoperator, f"_{_kind}LinearOperator", None):
        _RULES[_class] = _rule


def _agree(ours: Operator, theirs: Any) -> bool:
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
    agrees, dtype = compared(ours._matvec, theirs.matvec, _trial(ours.shape[1], _real(ours.dtype), 1))
    y = _trial(ours.shape[0], in_precision_of(_real(ours.dtype), dtype), 2)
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
    holders = [node, getattr(inner, "h", None), getattr(inner, "A", None)]
    if any(getattr(holder, "dtype", None) in (np.float16, np.float32, np.complex64) for holder in holders):
        return True
    parts = getattr(node, "ops", getattr(node, "args", ())) if type(node) in _RULES else ()
    return any(map(_has_single_precision, parts))
