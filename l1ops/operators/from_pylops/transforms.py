"""Rules for the Fourier transforms, whichever engine PyLops was asked for."""

import sys
from typing import Any

import numpy as np
import pylops.signalprocessing  # noqa: F401

from l1ops.operators.fourier import FourierTransform
from l1ops.operators.from_pylops.rules import lengths, rule
from l1ops.operators.interface import Operator

_NORMS = {"ORTHO": "ortho", "NONE": "backward", "ONE_OVER_N": "forward"}
# `FFT` and its kin are functions, which pick one of these private classes.
_KINDS = [
    getattr(sys.modules.get(f"pylops.signalprocessing.{name.lower()}"), f"_{name}_{engine}", None)
    for name in ("FFT", "FFT2D", "FFTND")
    for engine in ("numpy", "scipy", "fftw", "mklfft")
]


@rule(*_KINDS)
def _fourier(node: Any) -> Operator | None:
    axes, padded = (node.axes, node.nffts) if hasattr(node, "axes") else ([node.axis], [node.nfft])
    axes = lengths(axes)

    def where(flags: Any) -> list[int]:
        return [axis for axis, flag in zip(axes, np.atleast_1d(flags), strict=True) if flag]

    centred = where(node.ifftshift_before), where(node.fftshift_after)
    kind = _NORMS[node.norm.name], bool(node.real), not node.clinear
    return FourierTransform(lengths(node.dims), axes, lengths(padded), *kind, *centred, node.cdtype)
