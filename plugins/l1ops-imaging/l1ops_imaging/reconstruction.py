"""From measurements to an image, by the two usual kinds of sparsity."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pylops
from numpy.typing import ArrayLike

import l1ops
from l1ops_imaging.checks import Array, Shape, finite_array

_POWER_STEPS = 4


def reconstruct(
    A: Any,
    y: ArrayLike,
    *,
    penalty: str | Sequence[str] = "wavelet",
    wavelet: str = "db4",
    level: int | None = None,
    axes: Sequence[int] | None = None,
    **options: Any,
) -> l1ops.Result:
    """Solve for the image x, shaped as `A.dims`. With `lam`, and likewise with `tau` or `sigma`:

        "wavelet":  min ½‖AWᴴc − y‖² + lam·‖c without its coarse band‖₁,  and x = Wᴴc
        "tv":       min ½‖Ax − y‖² + lam·Σ‖∇x‖₂

    W is `l1ops.Wavelet(A.dims, wavelet, level)`, and ∇ takes forward differences. Both act along `axes`, by
    default all; leave out a colour axis. A list of both penalties adds them up, times the numbers in
    `weights`.

    `options` go to `l1ops.solve`, such as `lam="auto"`, and `x0`, `positive`, `bounds` and `ridge` among them
    are about the image. With the last three, a list or the Poisson loss, the unknown is x itself, and the
    penalty is on c = Wx.

    >>> from l1ops_imaging import inpainting
    >>> A = inpainting(mask=[True, True, False, True, True, True, True, True])
    >>> reconstruct(A, [1, 1, 1, 5, 5, 5, 5], sigma=0, wavelet="haar").x.round(3)
    array([1., 1., 1., 1., 5., 5., 5., 5.])
    """
    operator = l1ops.as_operator(A)
    dims = tuple(operator.dims)
    if np.shape(y) not in (tuple(operator.dimsd), operator.shape[:1]):
        raise ValueError(
            f"y has shape {np.shape(y)}, but A measures {tuple(operator.dimsd)}: with a mask, give only the "
            "measured samples, as in data[mask]"
        )
    names = [penalty] if isinstance(penalty, str) or not np.iterable(penalty) else list(penalty)
    if not names or not all(isinstance(name, str) and name in ("wavelet", "tv") for name in names):
        raise ValueError(f'penalty must be "wavelet", "tv" or a list of them, not {penalty!r}')
    shares = (
        np.ones(1) if isinstance(penalty, str) else np.asarray(options.pop("weights", np.ones(len(names))))
    )
    if taken := sorted(options.keys() & {"weights", "groups", "analysis"}):
        raise ValueError(f"reconstruct sets the penalty itself: for {taken[0]}, call l1ops.solve")
    if shares.shape != (len(names),):
        raise ValueError(f"weights must hold one number for each of the {len(names)} penalties")
    on_image = options.get("positive") or any(options.get(name) is not None for name in ("bounds", "ridge"))
    W = l1ops.Wavelet(dims, wavelet, level, axes=axes) if "wavelet" in names else None
    if (
        W is not None
        and penalty == "wavelet"
        and not on_image
        and not isinstance(options.get("loss"), l1ops.Poisson)
    ):
        return _in_basis(operator, y, W, options)
    terms = [
        (W, share * ~W.coarse, None)
        if W is not None and name == "wavelet"
        else _total_variation(dims, axes, share)
        for name, share in zip(names, shares, strict=True)
    ]
    analysis, weights, groups = map(list, zip(*terms, strict=True))
    result = l1ops.solve(operator, y, analysis=analysis, weights=weights, groups=groups, **options)
    return dataclasses.replace(result, x=result.x.reshape(dims))


def _in_basis(A: l1ops.Operator, y: ArrayLike, W: l1ops.Wavelet, options: dict[str, Any]) -> l1ops.Result:
    # Dividing columns and weights alike changes no minimiser, and spares tomography most of its iterations.
    gains = _level_gains(A, W)
    if options.get("x0") is not None:
        start = finite_array(options["x0"], "x0", allow_complex=True)
        if start.size != A.shape[1]:
            raise ValueError(f"x0 has shape {start.shape}, but the image has shape {tuple(A.dims)}")
        options["x0"] = gains * W.matvec(start.ravel())
    balanced = A @ W.H @ pylops.Diagonal(1 / gains)
    balanced.dims, balanced.dimsd = gains.shape, A.dimsd
    result = l1ops.solve(balanced, y, weights=~W.coarse.ravel() / gains, **options)
    return dataclasses.replace(
        result,
        x=W.rmatvec((result.x / gains).astype(result.x.dtype)).reshape(A.dims),
        products=result.products + 2 * _POWER_STEPS * (W.level + 1),
    )


def _level_gains(A: l1ops.Operator, W: l1ops.Wavelet) -> Array:
    """For each coefficient, roughly the norm of AWᴴ on its level."""
    levels = np.zeros(W.dimsd, int)
    for key, index in W.bands.items():
        levels[index] = 0 if isinstance(key, str) else key[0]
    levels, gains = levels.ravel(), np.zeros(W.level + 1)
    start = np.random.default_rng(0).standard_normal(levels.size)
    for level in range(W.level + 1):
        c = start
        for _ in range(_POWER_STEPS):
            c = np.where(levels == level, c, 0)
            image = A.matvec(W.rmatvec(c / (np.linalg.norm(c) or 1)))
            gains[level], c = np.linalg.norm(image), W.matvec(A.rmatvec(image))
    if not 0 < gains.max() < np.inf:  # `solve` will say what is wrong with A
        return np.ones(levels.size)
    return np.maximum(gains / gains.max(), 1e-3)[levels]


def _total_variation(dims: Shape, axes: Sequence[int] | None, weight: float) -> tuple[Any, Any, Any]:
    """Its entries of `analysis`, `weights` and `groups`."""
    weights = None if weight == 1 else weight
    if axes is None:
        return "tv", weights, None
    axes = np.lib.array_utils.normalize_axis_tuple(axes, len(dims), "axes")
    gradient = pylops.VStack([pylops.FirstDerivative(dims, axis, kind="forward") for axis in axes])
    return gradient, weights, np.tile(np.arange(gradient.shape[1]), len(axes))
