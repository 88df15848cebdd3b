"""`denoise`: check the arguments, and lay the data out as a stack of real channels of size one."""

from typing import Any, Literal

import numpy as np

from l1ops.denoising.channels import estimate_noises
from l1ops.denoising.gaps import restore
from l1ops.denoising.impulses import without_impulses
from l1ops.denoising.tiles import Smoother
from l1ops.frontend.arguments import checked_flag
from l1ops.frontend.weighting import checked_weights
from l1ops.kernels.jit import Array
from l1ops.operators.arrays import as_floating

_MOST_COLOURS = 4


def denoise(
    data: Any,
    *,
    noise: Any = None,
    impulsive: bool = False,
    mask: Any = None,
    wavelet: str | None = None,
    level: int | None = None,
    channel_axis: int | Literal["auto"] | None = "auto",
    translation_invariant: bool = True,
) -> Array:
    """Remove white noise from a signal, an image or a volume. With a wavelet transform W, each pass gives

        x = W⁻¹c,  where c minimises ½‖c − W·data‖² + Σ wᵢ|cᵢ|.

    The weights are zero on the coarse band. In every other band they fall where the neighbourhood holds
    more energy than noise explains. The result has the shape and scale of `data`; integers become float64.

    Parameters
    ----------
    data : real or complex, with one to three axes of any length, and perhaps one more for channels.
    noise : the standard deviation in the units of `data`, or one for each channel; by default estimated.
    impulsive : also find and replace outliers, such as spikes, dead pixels, or salt and pepper.
    mask : True where a sample is known; the others, which may be NaN, are filled in. It has the shape of
        `data`, with or without the channels. The masked entries of a masked array count as missing too.
    wavelet : a discrete family of PyWavelets; by default chosen to suit the data.
    level : the number of levels; by default chosen from the shape.
    channel_axis : the axis of colours or other channels, or None. "auto" takes the last axis, or else the
        first, if it has at most four entries and another axis is longer.
    translation_invariant : use every shift of the wavelets. False is faster and leaves more artefacts.

    >>> steps = np.repeat([0.0, 5.0, 2.0, 7.0], 250)
    >>> noisy = steps + np.random.default_rng(0).standard_normal(1000)
    >>> bool(np.std(denoise(noisy) - steps) < 0.3)
    True
    """
    data, hidden = (data.data, data.mask) if np.ma.isMaskedArray(data) else (data, np.False_)
    array = as_floating(data, "data")
    if array.ndim == 0 or array.size == 0:
        raise ValueError(f"data must be an array with at least one sample, but has shape {array.shape}")
    axis = _channel_axis(channel_axis, array.shape)
    known = _known(mask, array.shape, axis) & ~hidden
    _require_finite_where(known, array)
    values, present = _as_stack(array, axis), _as_stack(known, axis)
    noises = None if noise is None else _noises(noise, len(values))
    smoother = Smoother(
        values.shape[1:], wavelet, level, checked_flag(translation_invariant, "translation_invariant")
    )
    impulsive = checked_flag(impulsive, "impulsive")
    if not present.reshape(len(present), -1).any(axis=1).all():
        raise ValueError(
            "mask must be True at the known samples, but leaves none in a whole channel or array"
        )
    clean = _denoise_complex if array.dtype.kind == "c" else _denoise_real
    result = np.empty_like(array, order="C", subok=False)
    _as_stack(result, axis)[...] = clean(values, present, noises, impulsive, smoother)
    return result


def _denoise_complex(
    values: Array, known: Array, noises: Array | None, impulsive: bool, smoother: Smoother
) -> Array:
    """The real and imaginary parts are channels, and share the power of the noise."""
    parts = np.concatenate([values.real, values.imag])
    noises = None if noises is None else np.tile(noises, 2) / np.sqrt(2)
    real, imaginary = np.split(
        _denoise_real(parts, np.concatenate([known, known]), noises, impulsive, smoother), 2
    )
    return real + 1j * imaginary


def _denoise_real(
    values: Array, known: Array, noises: Array | None, impulsive: bool, smoother: Smoother
) -> Array:
    if impulsive:
        known = np.stack(
            [without_impulses(*pair) for pair in zip(np.where(known, values, 0), known, strict=True)]
        )
    stack = np.where(known, values, 0)
    # A power of two scales without rounding, and keeps squares from overflowing or vanishing.
    exponents = np.frexp(np.abs(stack).max(axis=tuple(range(1, stack.ndim)), keepdims=True))[1]
    np.ldexp(stack, -exponents, out=stack)
    if noises is not None:
        with np.errstate(over="ignore"):  # noise far above the data leaves the coarse band either way
            noises = np.minimum(np.ldexp(noises, -exponents.ravel()), 1e6)
    estimated = noises is None
    noises = estimate_noises(stack, known) if noises is None else noises
    return np.ldexp(restore(stack, known, noises, smoother, estimated), exponents)


def _as_stack(array: Array, axis: int | None) -> Array:
    """A view with the channels first, and without other axes of length one."""
    stack = array[None] if axis is None else np.moveaxis(array, axis, 0)
    stack = stack.squeeze(tuple(i for i in range(1, stack.ndim) if stack.shape[i] == 1))
    if stack.ndim > 4:
        raise ValueError(
            f"data has shape {array.shape}, but may have at most three axes besides channel_axis"
        )
    return stack if stack.ndim > 1 else stack[:, None]


def _channel_axis(axis: Any, shape: tuple[int, ...]) -> int | None:
    if axis is None:
        return None
    if isinstance(axis, str) and axis == "auto":
        ends = (len(shape) - 1, 0)
        return next((end for end in ends if 1 < shape[end] <= _MOST_COLOURS < max(shape)), None)
    if (
        isinstance(axis, bool)
        or not isinstance(axis, int | np.integer)
        or not -len(shape) <= axis < len(shape)
    ):
        raise ValueError(f'channel_axis must be "auto", None or an axis of the shape {shape}, not {axis!r}')
    if len(shape) == 1:
        raise ValueError("channel_axis names the only axis of data, which leaves none to denoise along")
    return int(axis) % len(shape)


def _known(mask: Any, shape: tuple[int, ...], axis: int | None) -> Array:
    if mask is None:
        return np.ones(shape, bool)
    flags = as_floating(mask, "mask")
    if not ((flags == 0) | (flags == 1)).all():
        raise ValueError(
            "mask must hold only True (or 1) for a known sample and False (or 0) for a missing one"
        )
    if flags.shape == shape:
        return flags == 1
    if axis is not None and flags.shape == shape[:axis] + shape[axis + 1 :]:
        return np.broadcast_to(np.expand_dims(flags == 1, axis), shape)
    raise ValueError(f"mask has shape {flags.shape}, but data has shape {shape}")


def _require_finite_where(known: Array, array: Array) -> None:
    if (bad := known & ~np.isfinite(array)).any():
        place = [int(index) for index in np.unravel_index(bad.argmax(), bad.shape)]
        raise ValueError(
            f"data contains NaN or infinity, first at {place}: to fill in such samples, give a mask that is "
            "False there, such as np.isfinite(data)"
        )


def _noises(noise: Any, channels: int) -> Array:
    noises = checked_weights(noise, "noise")
    if noises.shape not in ((), (channels,)):
        raise ValueError(
            f"noise must be one number, or one for each channel ({channels}), not of shape {noises.shape}"
        )
    return np.broadcast_to(noises, channels)
