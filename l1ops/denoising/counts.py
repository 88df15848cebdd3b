"""Poisson noise, which Anscombe's transform turns into noise of variance one."""

import warnings

import numpy as np

from l1ops.kernels.jit import Array

# The inverse of the transform's mean is zero here.
_LEAST_MEAN = 2 * np.sqrt(3 / 8)


def stabilised(counts: Array) -> Array:
    if counts.dtype.kind == "c" or counts.min() < 0:
        raise ValueError('noise="poisson" takes counts, which are real and not negative: undo any offset')
    if (counts % 1).any():
        warnings.warn('noise="poisson" takes counts, but data has fractions: undo any gain', stacklevel=4)
    return 2 * np.sqrt(counts + 3 / 8)


def expected_counts(means: Array) -> Array:
    """The unbiased inverse, in the closed form of M. Mäkitalo and A. Foi, "A closed-form approximation of the
    exact unbiased inverse of the Anscombe variance-stabilizing transformation", IEEE Trans. Image Process. 20
    (2011)."""
    inverse, root = 1 / np.maximum(means, float(_LEAST_MEAN)), 1.5**0.5
    corrections = inverse * (root / 4 + inverse * (-11 / 8 + inverse * 5 / 8 * root))
    return np.maximum(0.25 / inverse**2 - 1 / 8 + corrections, 0)
