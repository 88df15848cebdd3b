"""Rules for matrices, filters, wavelets, derivatives, and operators that move or scale entries."""

import math
from typing import Any

import numpy as np
import pylops
import scipy.sparse
from pylops import signalprocessing

from l1ops.operators.composite import Columnwise
from l1ops.operators.convolution import Convolution
from l1ops.operators.elementary import Differences, Identity, Stencil
from l1ops.operators.from_pylops.rules import chain, lengths, real_type, rule, swap
from l1ops.operators.grids import in_precision_of
from l1ops.operators.interface import Operator
from l1ops.operators.matrix import DenseMatrix, SparseMatrix
from l1ops.operators.pointwise import Diagonal, Transpose
from l1ops.operators.runs import Runs
from l1ops.operators.wavelet import Wavelet


@rule(pylops.MatrixMult)
def _matrix(node: Any) -> Operator | None:
    if scipy.sparse.issparse(node.A):
        matrix: DenseMatrix | SparseMatrix = SparseMatrix(node.A)
    elif isinstance(node.A, np.ndarray):
        matrix = DenseMatrix(node.A)
    else:
        return None
    return Columnwise(matrix, lengths(node.otherdims)) if node.reshape else matrix


@rule(signalprocessing.Convolve2D, signalprocessing.ConvolveND)
def _convolution(node: Any) -> Operator | None:
    """PyLops holds its kernel with one axis for each of the array's, padded so that lag zero is central."""
    if not isinstance(node.h, np.ndarray) or node.dims != node.dimsd:
        return None
    return Convolution(node.dims, node.h, dtype=in_precision_of(real_type(node.dtype), node.h.dtype))


@rule(signalprocessing.Convolve1D)
def _line_convolution(node: Any) -> Operator | None:
    inner = node.Op
    # Any other kernel differs from line to line, or is so long that PyLops swaps its role with that of x.
    shared = inner.h.size == inner.h.shape[inner.axis] and inner.nh <= inner.dims[inner.axis]
    return _convolution(inner) if shared else None


class PowerOfTwoWavelet(Wavelet):
    def _padded_length(self, length: int) -> int:
        return 2 ** max(math.ceil(math.log2(length)), self.level)


@rule(signalprocessing.DWT, signalprocessing.DWT2D, signalprocessing.DWTND)
def _wavelet(node: Any) -> Operator:
    axes = node.axis if type(node) is signalprocessing.DWT else node.axes
    return PowerOfTwoWavelet(node.dims, node.wavelet, node.level, axes=axes, dtype=real_type(node.dtype))


@rule(pylops.Identity)
def _identity(node: Any) -> Operator | None:
    if node.mode == "same":
        return Identity(dtype=real_type(node.dtype), dims=node.dims, dimsd=node.dims)
    return Runs(node.shape, 0, 0, min(node.shape), dtype=real_type(node.dtype))


def differences(parts: list[Any]) -> Operator | None:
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
    return Differences(lengths(parts[0].dims), stencils, real_type(parts[0].dtype))


@rule(pylops.Gradient)
def _gradient(node: Any) -> Operator | None:
    return differences(node.Op.ops) or swap(node.Op)


@rule(pylops.FirstDerivative)
def _first_derivative(node: Any) -> Operator | None:
    if found := differences([node]):
        return found
    n, inner, ends = node.dims[node.axis], {-1: -0.5, 1: 0.5}, []
    if node.edge:
        ends = [(0, {0: -1.0, 1: 1.0}), (n - 1, {-1: -1.0, 0: 1.0})] + [(1, inner), (n - 2, inner)] * (
            node.order == 5
        )
    inner = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12} if node.order == 5 else inner
    return _stencil(node, inner, ends, float(node.sampling))


@rule(pylops.SecondDerivative)
def _second_derivative(node: Any) -> Operator | None:
    def taps(first: int) -> dict[int, float]:
        return {first: 1.0, first + 1: -2.0, first + 2: 1.0}

    ends = [(0, taps(0)), (node.dims[node.axis] - 1, taps(-2))] * bool(node.edge and node.kind == "centered")
    inner = taps({"forward": 0, "centered": -1, "backward": -2}[node.kind])
    return _stencil(node, inner, ends, float(node.sampling) ** 2)


def _stencil(
    node: Any, inner: dict[int, float], ends: list[tuple[int, dict[int, float]]], step: float
) -> Operator:
    """`inner` maps offsets to weights in every row where it fits, and `ends` does in single rows."""
    n = int(node.dims[node.axis])
    rows = [(-min(inner), n - max(inner) + min(inner), inner), *((row, 1, taps) for row, taps in ends)]
    runs = [
        (first, first + lag, count, weight / step)
        for first, count, taps in rows
        for lag, weight in taps.items()
    ]
    targets, sources, counts, weights = zip(*runs, strict=True)
    return _along(
        node, node.axis, Runs((n, n), targets, sources, counts, weights, dtype=real_type(node.dtype))
    )


def _along(node: Any, axis: int, line: Runs) -> Runs:
    dims, axis = lengths(node.dims), axis % len(node.dims)
    return line._batched(math.prod(dims[:axis]), math.prod(dims[axis + 1 :]))


@rule(pylops.Laplacian)
def _laplacian(node: Any) -> Operator | None:
    return swap(node.Op)


@rule(pylops.Restriction)
def _restriction(node: Any) -> Operator | None:
    kept = np.asarray(node.iava, np.intp)
    shape = kept.size, node.dims[node.axis]
    return _along(
        node, node.axis, Runs.of_entries(shape, np.arange(kept.size), kept, 1.0, dtype=real_type(node.dtype))
    )


@rule(pylops.Pad)
def _pad(node: Any) -> Operator | None:
    old, new, factors = lengths(node.dims), lengths(node.dimsd), []
    for axis, (first, _) in enumerate(node.pad):
        around = math.prod(old[:axis]), math.prod(new[axis + 1 :])
        if new[axis] > old[axis] or not (axis or new != old):
            factors.append(
                Runs((new[axis], old[axis]), first, 0, old[axis], 1.0, *around, real_type(node.dtype))
            )
    return chain(*factors)


@rule(pylops.Diagonal)
def _diagonal(node: Any) -> Operator | None:
    if not isinstance(node.diag, np.ndarray):
        return None
    return Diagonal(lengths(node.dims), node.diag, real_type(node.dtype))


@rule(pylops.Transpose)
def _transpose(node: Any) -> Operator | None:
    return Transpose(lengths(node.dims), node.axes, real_type(node.dtype))
