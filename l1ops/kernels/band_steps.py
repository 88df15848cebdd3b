"""Mehrotra's steps for a small banded program of scalar terms, in one call, so that many can share the cores.

Row r of z = Kx − b is q·p plus sign·v over the pairs (s, v) that have it as their row, and ds = −sign·dp.
"""

import numpy as np

from l1ops.kernels.band_factor import add_outer_products, band_cholesky, band_solve
from l1ops.kernels.jit import Array, kernel
from l1ops.kernels.rank_one import scale_rows
from l1ops.kernels.sparse import add_rows, row_products

#: The share of the way to the boundary that a step goes.
TO_BOUNDARY = 0.99


@kernel
def band_steps(
    K: tuple[Array, Array, Array],
    band: Array,
    data: tuple[Array, Array, Array, Array],
    pairs: tuple[Array, Array, Array, Array],
    x: Array,
    p: Array,
    goal: float,
    most: int,
) -> float:
    """In place, until the gap is under the share `goal` of the objective, or the factor is too inexact.

    Returns the share that is left of the linear equations' violation.
    """
    (values, columns, starts), (b, q, ridge, shift), (rows, signs, s, v) = K, data, pairs
    z, dp, g, weights = np.empty(b.size), np.empty(b.size), np.empty(b.size), np.empty(b.size)
    ds, dv, residual, dx = np.empty(s.size), np.empty(s.size), np.empty(x.size), np.empty(x.size)
    scaled, left, first_error = np.empty(values.size), 1.0, 0.0
    for count in range(most):
        row_products(values, columns, starts, x, z)
        gap = objective = error = 0.0
        for j in range(x.size):
            residual[j], objective = ridge[j] * x[j], objective - ridge[j] * x[j] * x[j] / 2
        add_rows(values, columns, starts, p, residual)
        for j in range(x.size):
            error += abs(residual[j] * x[j])
        for r in range(b.size):
            weights[r], objective = q[r], objective - p[r] * (b[r] + q[r] * p[r] / 2)
        for i in range(s.size):
            weights[rows[i]] += v[i] / s[i]
            gap += s[i] * v[i]
        first_error = first_error if count else error
        if not gap > goal * objective or error > gap + 10 * left * first_error:
            break
        for r in range(b.size):
            weights[r] = 1 / weights[r]
            g[r] = np.sqrt(weights[r])
        scale_rows(g, values, starts, scaled)
        band.fill(0.0)
        add_outer_products(scaled, columns, starts, band.shape[1] - 1, band.ravel())
        for j in range(x.size):
            band[j, 0] += shift[j]
        if not band_cholesky(band):
            break
        dv.fill(0.0)
        for corrects in (False, True):  # dv first holds v₊ for ds = 0
            for r in range(b.size):
                g[r] = q[r] * p[r] + b[r] - z[r]
            for i in range(s.size):
                g[rows[i]] += signs[i] * dv[i]
            for r in range(b.size):
                dp[r] = weights[r] * g[r]
            for j in range(x.size):
                dx[j] = -residual[j]
            add_rows(values, columns, starts, dp, dx)
            band_solve(band, dx)
            row_products(values, columns, starts, dx, dp)
            for r in range(b.size):
                dp[r] = weights[r] * (dp[r] - g[r])
            inverse = 0.0
            for i in range(s.size):
                ds[i] = -signs[i] * dp[rows[i]]
                dv[i] -= v[i] * (1 + ds[i] / s[i])
                inverse = max(inverse, max(-ds[i] / s[i], -dv[i] / v[i]))
            step = 1 / max(inverse / (TO_BOUNDARY if corrects else 1.0), 1.0)
            if not corrects:
                later = 0.0
                for i in range(s.size):
                    later += (s[i] + step * ds[i]) * (v[i] + step * dv[i])
                mu = min(later / gap, 1.0) ** 3 * gap / s.size
                for i in range(s.size):
                    dv[i] = (mu - ds[i] * dv[i]) / s[i]
        for target, change in (s, ds), (v, dv), (x, dx), (p, dp):
            for i in range(target.size):
                target[i] += step * change[i]
        left *= 1 - step
    return left
