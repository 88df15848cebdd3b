"""Soft thresholding and the projection onto the ℓ1 ball, for users' arrays."""

from typing import Any

import numpy as np

from l1ops.frontend.arguments import checked_flag
from l1ops.frontend.weighting import checked_weights, grouped_penalty, per_entry
from l1ops.kernels.jit import Array
from l1ops.kernels.shrink import UNWEIGHTED
from l1ops.model.errors import checked_number
from l1ops.model.functions import WeightedNorm
from l1ops.operators.arrays import as_finite


def soft_threshold(x: Any, threshold: Any, *, positive: bool = False, groups: Any = None) -> Array:
    """sign(x)·max(|x| − threshold, 0): the minimiser z of ½‖z − x‖² + Σ thresholdᵢ·|zᵢ|.

    `threshold` is one number, or one for each entry or group. Complex entries and `groups` shrink in norm.
    With `positive`, z ≥ 0, and z is real.

    >>> soft_threshold([3.0, -1.0, -5.0], 2)
    array([ 1.,  0., -3.])
    """
    thresholds = checked_weights(threshold, "threshold")
    values, shape, penalty = _prepared(
        x, thresholds if thresholds.ndim else None, "threshold", positive, groups
    )
    return penalty.prox(values, 1.0 if thresholds.ndim else float(thresholds)).reshape(shape)


def project_l1_ball(
    x: Any, tau: float, weights: Any = None, *, positive: bool = False, groups: Any = None
) -> Array:
    """The z nearest to x with Σ wᵢ|zᵢ| ≤ tau, exact to rounding. Entries of weight zero are not constrained.

    It takes linear time in practice, and is never slower than a sort. `positive` and `groups` are as in
    `soft_threshold`.

    >>> project_l1_ball([3.0, -1.0, -5.0], 4)
    array([ 1.,  0., -3.])
    """
    values, shape, penalty = _prepared(
        x, None if weights is None else checked_weights(weights), "weights", positive, groups
    )
    return penalty.project(values, checked_number(tau, "tau"))[0].reshape(shape)


def _prepared(
    x: Any, weights: Array | None, name: str, positive: bool, groups: Any
) -> tuple[Array, tuple[int, ...], WeightedNorm]:
    array, positive = as_finite(x, "x"), checked_flag(positive, "positive")
    values, dims = np.ascontiguousarray(array.real if positive else array).ravel(), array.shape or (1,)
    if groups is not None:
        return values, array.shape, grouped_penalty(groups, weights, positive, dims, dims, ())
    flat = UNWEIGHTED if weights is None else per_entry(weights, dims, (), name).flatten()
    return values, array.shape, WeightedNorm(flat, positive)
