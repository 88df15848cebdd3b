"""Operators that keep some samples of an image or of its spectrum, put together from those of PyLops."""

import math

import numpy as np
import pylops
from numpy.typing import ArrayLike

import l1ops
from l1ops_imaging.checks import Array, Shape, as_mask, as_shape, finite_array

_SIDE = 32
_CENTRE_SHARE = 0.25  # of the measurements, which fill the middle of k-space without a gap


def inpainting(shape: int | Shape | None = None, mask: ArrayLike | None = None) -> l1ops.Operator:
    """y = x[mask]: the known samples of an array of `shape`, by default that of the mask.

    The mask may leave out the last axes, such as colour. By default it is a fixed random half of x.

    >>> inpainting(mask=[[True, False], [False, True]]) @ np.array([[1.0, 2.0], [3.0, 4.0]])
    array([1., 4.])
    """
    known = None if mask is None else as_mask(mask)
    grid = _grid(shape, known)
    if known is None:
        known = np.random.default_rng(0).permutation(math.prod(grid)).reshape(grid) % 2 == 0
    if known.shape != grid[: known.ndim]:
        raise ValueError(f"mask has shape {known.shape}, but the image has shape {grid}")
    kept, rest = np.flatnonzero(known), grid[known.ndim :]
    return _shaped(pylops.Restriction((known.size, *rest), kept, axis=0), grid, (kept.size, *rest))


def mri(
    shape: int | Shape | None = None, mask: ArrayLike | None = None, *, sensitivities: ArrayLike | None = None
) -> l1ops.Operator:
    """y = (Fx)[mask]: Cartesian samples of the k-space of a complex image or volume of `shape`.

    F is the unitary Fourier transform, with the origin at index n // 2 in the image and in k-space. The mask
    broadcasts to `shape`, and is `kspace_mask(shape)` by default. With `sensitivities` of the shape
    (coils, *shape), y[c] = F(sensitivities[c]·x)[mask].

    >>> (mri(mask=[[False, False], [True, True]]) @ np.ones((2, 2))).real
    array([0., 2.])
    """
    measured = None if mask is None else as_mask(mask)
    coils = (
        None if sensitivities is None else finite_array(sensitivities, "sensitivities", allow_complex=True)
    )
    grid = _grid(shape, measured if coils is None or coils.ndim < 2 else coils[0])
    if len(grid) < 2:
        raise ValueError(f"an MRI image has at least two axes, not the shape {grid}")
    kept = np.flatnonzero(kspace_mask(grid) if measured is None else _broadcast(measured, grid))
    fourier = pylops.signalprocessing.FFTND(
        grid, axes=tuple(range(len(grid))), ifftshift_before=True, fftshift_after=True, engine="scipy"
    )
    sampling = pylops.Restriction(math.prod(grid), kept, dtype="complex128") @ fourier
    if coils is None:
        return _shaped(sampling, grid, (kept.size,))
    if coils.shape[1:] != grid:
        raise ValueError(f"sensitivities must have the shape (coils, *{grid}), not {coils.shape}")
    each = [sampling @ pylops.Diagonal(coil.astype(complex).ravel(), dtype="complex128") for coil in coils]
    return _shaped(pylops.VStack(each), grid, (len(coils), kept.size))


def kspace_mask(shape: int | Shape, acceleration: float = 4, *, lines: bool = False, seed: int = 0) -> Array:
    """A random mask that keeps one sample in `acceleration`: all of the centre, and fewer further out.

    With `lines` it keeps whole read-out lines along the last axis, as a scanner does.

    >>> int(kspace_mask((8, 8), acceleration=4).sum())
    16
    """
    grid, factor = as_shape(shape), finite_array(acceleration, "acceleration")
    if factor.ndim or factor < 1:
        raise ValueError(f"acceleration must be one number of at least 1, not {acceleration!r}")
    drawn = (*grid[:-1], 1) if lines else grid
    frequencies = np.meshgrid(*(np.fft.fftshift(np.fft.fftfreq(n)) for n in drawn), indexing="ij")
    radii = np.linalg.norm(frequencies, axis=0).ravel()
    count = max(1, round(radii.size / float(factor)))
    # The earliest of exponential waiting times are a draw without replacement, with odds of 1 / radius².
    waits = np.random.default_rng(seed).exponential(size=radii.size) * radii**2
    waits[np.argsort(radii, kind="stable")[: math.ceil(_CENTRE_SHARE * count)]] = 0
    mask = np.zeros(radii.size, bool)
    mask[np.argsort(waits, kind="stable")[:count]] = True
    return np.broadcast_to(mask.reshape(drawn), grid).copy()


def _grid(shape: int | Shape | None, example: Array | None) -> Shape:
    if shape is not None:
        return as_shape(shape)
    return (_SIDE, _SIDE) if example is None else example.shape


def _broadcast(mask: Array, grid: Shape) -> Array:
    try:
        return np.broadcast_to(mask, grid)
    except ValueError:
        raise ValueError(f"mask has shape {mask.shape}, but k-space has shape {grid}") from None


def _shaped(operator: pylops.LinearOperator, dims: Shape, dimsd: Shape) -> l1ops.Operator:
    shaped = pylops.FunctionOperator(operator.matvec, operator.rmatvec, *operator.shape, dtype=operator.dtype)
    shaped.dims, shaped.dimsd = dims, dimsd
    return l1ops.as_operator(shaped)
