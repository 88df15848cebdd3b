"""Run the known parts of a PyLops expression on the built-in operators."""

import copy
from typing import Any

import numpy as np

from l1ops.operators.from_pylops import algebra, basic, seismic, transforms, windows  # noqa: F401
from l1ops.operators.from_pylops.agreement import agree
from l1ops.operators.from_pylops.rules import lengths, swap
from l1ops.operators.interface import Operator

#: Pickles of format 1 name it here.
_PowerOfTwoWavelet = basic.PowerOfTwoWavelet


def adapt(candidate: Any) -> Operator | None:
    """An operator that computes the same as the PyLops expression `candidate` but faster, or None.

    Both Ax and Aᴴy are compared with the original's on a random vector.

    >>> import pylops
    >>> type(adapt(pylops.signalprocessing.Convolve1D(100, np.ones(5), offset=2))).__name__
    'Convolution'
    >>> adapt(pylops.CausalIntegration(100)) is None
    True
    """
    if isinstance(candidate, Operator):
        return candidate
    try:
        with np.errstate(all="ignore"):
            swapped = swap(candidate)
            if swapped is None or not agree(swapped, candidate):
                return None
        swapped = copy.copy(swapped)  # it may be the user's own, as in A.H.H
        swapped.dims, swapped.dimsd = lengths(candidate.dims), lengths(candidate.dimsd)
        swapped.forceflat = candidate.forceflat
    except Exception:  # as a black box, the original will either work or report its own fault
        return None
    return swapped
