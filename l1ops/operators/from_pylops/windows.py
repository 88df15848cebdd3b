"""Rules for sliding windows and patches: one batch of transforms, a taper, and a sum of the overlaps."""

import math
from typing import Any

import numpy as np
from pylops import signalprocessing

from l1ops.operators.from_pylops.rules import chain, lengths, real_type, rule, swap
from l1ops.operators.interface import Operator
from l1ops.operators.pointwise import Diagonal
from l1ops.operators.runs import Runs


@rule(
    *(
        getattr(signalprocessing, name)
        for name in ("Sliding1D", "Sliding2D", "Sliding3D", "Patch2D", "Patch3D")
    )
)
def _windows(node: Any) -> Operator | None:
    spans = node.dwins_inends if hasattr(node, "dwins_inends") else [node.dwin_inends]
    whole, dtype, counts = (
        lengths(node.dimsd),
        real_type(node.dtype),
        tuple(len(starts) for starts, _ in spans),
    )
    window = tuple(int(ends[0] - starts[0]) for starts, ends in spans) + whole[len(spans) :]
    inner = swap(node.Op)
    if (batch := inner if node.simOp else inner and inner._batched(math.prod(counts), 1)) is None:
        return None
    # Each row of each window is a run.
    offsets = [starts * math.prod(whole[axis + 1 :]) for axis, (starts, _) in enumerate(spans)]
    offsets += [np.arange(n) * math.prod(whole[axis + 1 :]) for axis, n in enumerate(window[:-1])]
    targets = np.ravel(sum(np.ix_(*offsets)))
    shape = node.shape[0], batch.shape[0]
    overlaps = Runs(shape, targets, window[-1] * np.arange(targets.size), window[-1], dtype=dtype)
    if node.tapertype is None:
        return chain(overlaps, batch)
    tapers = node.taps if node.taps.imag.any() else node.taps.real
    if not node.savetaper:  # it holds only the first, a middle one and the last along each axis
        tapers = tapers[np.ix_(*(np.r_[0, np.ones(n, int)[2:], 2][:n] for n in counts))]
    return chain(overlaps, Diagonal(counts + window, np.ascontiguousarray(tapers), dtype), batch)
