"""Total variation along lines, in linear time, by dynamic programming.

The least cost of samples 0 to i, as a function of xᵢ, has a piecewise linear slope. Passing it on to i + 1
clips that slope to ±cap, which removes knots from both ends and adds two, so a line of n samples handles 2n
knots.

N. A. Johnson, "A dynamic programming algorithm for the fused lasso and L0-segmentation", J. Comput. Graph.
Statist. 22 (2013).
"""

import numpy as np

from l1ops.kernels.jit import Array, kernel


@kernel
def denoise_lines(targets: Array, masses: Array, caps: Array, x: Array, q: Array) -> None:
    """Each row of x minimises Σ massᵢ·(xᵢ − targetᵢ)²/2 + Σ capᵢ·|xᵢ₊₁ − xᵢ|, and q holds the multipliers.

    `masses` and `caps` have the shape of `targets`, or (1, 1). The last q of a row is zero.
    """
    knots = np.empty((2 * targets.shape[1], 3))
    for line in range(len(targets)):
        mass, cap = masses[line % len(masses)], caps[line % len(caps)]
        _levels(targets[line], mass, cap, knots, x[line], q[line])
        _multipliers(targets[line], mass, cap, x[line], q[line])


@kernel
def _levels(target: Array, mass: Array, cap: Array, knots: Array, lows: Array, highs: Array) -> None:
    """The answer replaces `lows`. A knot is a place, and how much the gradient and intercept rise there."""
    n, each_mass, each_cap = target.size, mass.size > 1, cap.size > 1
    # An offset, or a cap that nothing reaches, would only cost digits.
    offset, reach = target.mean(), 0.0
    for i in range(n):
        reach += mass[i * each_mass] * abs(target[i] - offset)
    first, last, before = np.uint64(n), np.uint64(n - 1), 0.0
    one = np.uint64(1)
    for i in range(n):
        weight = mass[i * each_mass]
        pull, limit = weight * (target[i] - offset), min(cap[i * each_cap], reach) if i < n - 1 else 0.0
        gradient, intercept = weight, -before - pull
        while first <= last and gradient * knots[first, 0] + intercept < -limit:
            gradient, intercept, first = gradient + knots[first, 1], intercept + knots[first, 2], first + one
        low, low_gradient, low_intercept = (-limit - intercept) / gradient, gradient, intercept + limit
        gradient, intercept = weight, before - pull
        while first <= last and gradient * knots[last, 0] + intercept > limit:
            gradient, intercept, last = gradient - knots[last, 1], intercept - knots[last, 2], last - one
        high, first, last = (limit - intercept) / gradient, first - one, last + one
        knots[first, 0], knots[first, 1], knots[first, 2] = low, low_gradient, low_intercept
        knots[last, 0], knots[last, 1], knots[last, 2] = high, -gradient, limit - intercept
        lows[i], highs[i], before = low, high, limit
    level = lows[n - 1]
    for i in range(n - 1, -1, -1):
        if not lows[i] <= level <= highs[i]:  # seldom, and a branch is quicker than waiting for the clip
            level = lows[i] if level < lows[i] else highs[i]
        lows[i] = level + offset


@kernel
def _multipliers(target: Array, mass: Array, cap: Array, x: Array, q: Array) -> None:
    """A running sum of the residual, which starts afresh at each jump, so that rounding does not build up."""
    total, each_mass, each_cap = 0.0, mass.size > 1, cap.size > 1
    for i in range(x.size - 1):
        limit = cap[i * each_cap]
        total += mass[i * each_mass] * (x[i] - target[i])
        if x[i + 1] != x[i] and abs(total) > limit * (1 - 1e-6):
            total = limit if total > 0 else -limit
        q[i] = min(max(total, -limit), limit)
    q[-1] = 0
