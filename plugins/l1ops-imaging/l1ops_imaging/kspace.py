"""Samples of k-space, on a grid or along a trajectory, as one or many coils see them."""

import functools
import math
import operator
import threading
from typing import Any

import numpy as np
import scipy.fft

import l1ops
from l1ops.operators import in_pieces, kernel
from l1ops_imaging.checks import Array, Shape

# Rough nanoseconds: for each pixel and each factor of two in their number, and for each point of a
# trajectory and each sample of its kernel.
_FFT_COST, _KERNEL_COST = 0.7, 0.7
_ACCURACY, _KERNEL_WIDTH = 1e-6, 7


class _Coils(l1ops.Operator):
    """y[c] = T(coils[c]·x), for a transform T of a batch of images. Products have their input's precision."""

    thread_safe = faster_in_single = True

    def __init__(self, grid: Shape, samples: Shape, coils: Array | None, coil_cost: float) -> None:
        self._coils = np.ones((1, *grid)) if coils is None else coils
        self._cost, self._local = coil_cost * len(self._coils), _PerThread()
        self._maps: dict[str, Array] = {}
        dimsd = samples if coils is None else (len(coils), *samples)
        super().__init__(dtype=np.dtype(complex), dims=grid, dimsd=dimsd)

    def _sampled(self, images: Array) -> Array:
        """A flat row for each image. It may overwrite them."""
        raise NotImplementedError

    def _spread(self, rows: Array) -> Array:
        """The adjoint of `_sampled`. It may return the array of `_images`."""
        raise NotImplementedError

    def _images(self, count: int, dtype: np.dtype) -> Array:
        """This thread's work array: fresh memory would cost half as much as the transform."""
        if (kept := vars(self._local).get(dtype.char)) is None or len(kept) < count:
            kept = vars(self._local)[dtype.char] = np.empty((count, *self.dims), dtype)
        return kept[:count]

    def _matvec(self, x: Array) -> Array:
        image = _complex(x).ravel()
        maps = self._maps_in(image.dtype)

        def measured(first: int, last: int) -> Array:
            images = self._images(last - first, image.dtype)
            _as_coils_see(maps[first:last], image, images.reshape(last - first, -1))
            return self._sampled(images)

        return np.concatenate(in_pieces(measured, len(maps), self._cost)).ravel()

    def _rmatvec(self, y: Array) -> Array:
        rows = _complex(y).reshape(len(self._coils), -1)
        maps = self._maps_in(rows.dtype)

        def combined(first: int, last: int) -> Array:
            image = np.zeros(self.shape[1], rows.dtype)
            _combine(maps[first:last], self._spread(rows[first:last]).reshape(last - first, -1), image)
            return image

        return functools.reduce(operator.iadd, in_pieces(combined, len(rows), self._cost))

    def _maps_in(self, dtype: np.dtype) -> Array:
        if dtype.char not in self._maps:
            self._maps[dtype.char] = np.ascontiguousarray(self._coils, dtype).reshape(len(self._coils), -1)
        return self._maps[dtype.char]


class Cartesian(_Coils):
    """The samples of the centred, unitary DFT where `mask` is True."""

    def __init__(self, mask: Array, coils: Array | None) -> None:
        # Centring only moves the samples and turns their phases, so no image has to be shifted.
        middle = np.array(mask.shape) // 2
        frequencies = np.argwhere(mask) - middle
        self._places = np.ravel_multi_index(tuple(frequencies.T), mask.shape, mode="wrap")
        self._phases = np.exp(2j * np.pi * (frequencies * middle % mask.shape / mask.shape).sum(axis=1))
        self._axes = tuple(range(1, mask.ndim + 1))
        super().__init__(mask.shape, self._places.shape, coils, _FFT_COST * mask.size * math.log2(mask.size))

    def _sampled(self, images: Array) -> Array:
        spectra = scipy.fft.fftn(images, axes=self._axes, norm="ortho", overwrite_x=True)
        rows = spectra.reshape(len(images), -1).take(self._places, axis=1)
        rows *= self._phases.astype(rows.dtype, copy=False)
        return rows

    def _spread(self, rows: Array) -> Array:
        spectra = self._images(len(rows), rows.dtype)
        spectra.fill(0)
        turned = rows * self._phases.astype(rows.dtype, copy=False).conj()
        for spectrum, row in zip(spectra, turned, strict=True):
            spectrum.reshape(-1)[self._places] = row
        return scipy.fft.ifftn(spectra, axes=self._axes, norm="ortho", overwrite_x=True)


class Trajectory(_Coils):
    """The same transform at any `points`, in cycles per field of view, by FINUFFT."""

    def __init__(self, grid: Shape, points: Array, coils: Array | None) -> None:
        cycles = points.reshape(-1, len(grid)) / grid
        self._angles = np.ascontiguousarray(2 * np.pi * (cycles - np.rint(cycles)).T)
        fine = 2 ** len(grid) * math.prod(grid)
        cost = _FFT_COST * fine * math.log2(fine) + _KERNEL_COST * len(cycles) * _KERNEL_WIDTH ** len(grid)
        super().__init__(grid, points.shape[:-1] or (1,), coils, cost)

    def _sampled(self, images: Array) -> Array:
        return self._transformed(images, 2)

    def _spread(self, rows: Array) -> Array:
        return self._transformed(rows, 1)

    def _transformed(self, batch: Array, kind: int) -> Array:
        """In double precision, since single would round the phases of a large image by 1e-5."""
        plans, key = vars(self._local), f"type {kind}"
        if key not in plans:
            import finufft  # only now, as this package loads with every use of l1ops

            # With threads of its own, FINUFFT adds in an order that varies from run to run.
            options: dict[str, Any] = {
                "eps": _ACCURACY,
                "isign": 1 if kind == 1 else -1,
                "upsampfac": 2.0,
                "nthreads": 1,
            }
            plans[key] = finufft.Plan(kind, tuple(self.dims), **options)
            plans[key].setpts(*self._angles)
        out = np.array([plans[key].execute(each.astype(complex, copy=False)) for each in batch], batch.dtype)
        out *= 1 / math.sqrt(self.shape[1])
        return out


class _PerThread(threading.local):
    """Work arrays and plans, of which a pickle holds none."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()


def _complex(vector: Array) -> Array:
    return np.ascontiguousarray(vector, np.complex64 if vector.dtype.char in "fF" else complex)


@kernel
def _as_coils_see(maps: Array, image: Array, out: Array) -> None:
    for c in range(len(maps)):
        for p in range(image.size):
            out[c, p] = maps[c, p] * image[p]


@kernel
def _combine(maps: Array, images: Array, out: Array) -> None:
    for c in range(len(maps)):
        for p in range(out.size):
            out[p] += maps[c, p].conjugate() * images[c, p]
