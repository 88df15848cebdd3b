"""The two passes of weighted soft thresholding, on one periodic array with noise of variance one."""

import functools
from collections.abc import Iterator

import numpy as np

from l1ops.denoising.colour import Colour
from l1ops.kernels.jit import Array, kernel
from l1ops.operators.convolution import Convolution
from l1ops.operators.wavelet import Index, Wavelet

_THRESHOLD = 1.5  # near √2, which gives the most probable value under a Laplace distribution
_PARENT_SHARE = 0.3
_WINDOW = {1: 47, 2: 11, 3: 7}
_HAAR_WINDOW = {1: 15, 2: 9, 3: 5}  # a jump touches few Haar coefficients
_FIRST_SHARE = 0.4
_SINGLE_RANGE = 1000  # up to here the faster single precision rounds by a thousandth of the noise at most
_COST_OF_NOISE = 0.19375  # the mean of log(1 + z²/4) for a standard normal z


class Pass:
    """A wavelet transform, and the standard deviation of unit noise in each of its detail bands."""

    def __init__(
        self, shape: tuple[int, ...], wavelet: str, level: int, undecimated: bool, colour: Colour | None
    ) -> None:
        self.W = Wavelet(shape, wavelet, level, undecimated=undecimated)
        norms = self.W.H.column_norms().reshape(self.W.dimsd)
        self._deviations = {
            key: float(norms[index].flat[0]) * _gain(self.W, key, colour)
            for key, index in self.W.bands.items()
        }

    def by_neighbours(self, noisy: Array) -> Array:
        """The weights are inverse to the local deviation of the signal, and lower under a large parent."""
        c = self._analyse(noisy)
        for level, way, index, deviation in self._details():
            band = c[index]
            energy = self._local_mean(band * band, level, way)
            parent, share = self._parent(c, level, way)
            c[index] = _threshold(band.ravel(), energy, parent.ravel(), share, deviation).reshape(band.shape)
        return self.W.inverse(c)

    def by_estimate(self, noisy: Array, estimate: Array) -> Array:
        """The weights are those that would give the least expected error if `estimate` were the truth."""
        c, guide = self._analyse(noisy), self._analyse(estimate)
        for _, _, index, deviation in self._details():
            power = np.square(guide[index], out=guide[index])
            c[index] *= power / (power + deviation**2)
        return self.W.inverse(c)

    def _analyse(self, array: Array) -> Array:
        return self.W.matvec(array.ravel()).reshape(self.W.dimsd)

    def _details(self) -> Iterator[tuple[int, str, Index, float]]:
        """Finest first, so that a parent is read before it shrinks. A short axis leaves bands empty."""
        for key, index in reversed(self.W.bands.items()):
            if not isinstance(key, str) and self._deviations[key] > 1e-9:
                yield *key, index, self._deviations[key]

    def _local_mean(self, band: Array, level: int, way: str) -> Array:
        """The window is longer along the edges that the band sees, and wider where atoms overlap more."""
        side = (_HAAR_WINDOW if self.W.wavelet == "haar" else _WINDOW)[len(way)]
        side += 2**level - 2 if self.W.undecimated else -2
        window = np.ones([side + (4 if letter == "a" else -2 if "a" in way else 0) for letter in way])
        # Running sums or an FFT would let the rounding of one strong feature drown the noise elsewhere.
        blur = Convolution(
            band.shape,
            window / window.size,
            boundary="periodic",
            method="separable" if band.ndim > 1 else "direct",
        )
        return blur.matvec(band.ravel())

    def _parent(self, c: Array, level: int, way: str) -> tuple[Array, float]:
        """The next coarser band on the grid of this one, and the factor for its squares."""
        if self._deviations.get((level + 1, way), 0) <= 1e-9:
            return c[self.W.bands[level, way]], 0.0
        parent = c[self.W.bands[level + 1, way]]
        for axis in range(0 if self.W.undecimated else parent.ndim):
            parent = parent.repeat(2, axis)
        return parent, _PARENT_SHARE * (self._deviations[level, way] / self._deviations[level + 1, way]) ** 2


class Shrinker:
    """Both passes for arrays of `shape`, in the family `wavelet` or else in those that suit each array."""

    def __init__(
        self,
        shape: tuple[int, ...],
        wavelet: str | None,
        level: int,
        undecimated: bool,
        colour: Colour | None,
    ) -> None:
        self._wavelet, self.colour = wavelet, colour
        # Building these now also refuses an unknown family before any work.
        self._judges = [
            Wavelet(shape, name, level) for name in (("haar", "sym4") if wavelet is None else [wavelet])
        ]
        self._pass = functools.cache(lambda family: Pass(shape, family, level, undecimated, colour))

    def __call__(self, noisy: Array, rough: bool) -> Array:
        if np.abs(noisy).max() > _SINGLE_RANGE:
            return self._passes(noisy, rough)
        single = noisy.astype(np.float32)
        return noisy + (self._passes(single, rough) - single)

    def _passes(self, noisy: Array, rough: bool) -> Array:
        first, second = self._families(noisy)
        estimate = self._pass(first).by_neighbours(noisy)
        if rough:
            return estimate
        # The two passes make different errors, so their mean is better than either.
        return _FIRST_SHARE * estimate + (1 - _FIRST_SHARE) * self._pass(second).by_estimate(noisy, estimate)

    def _families(self, noisy: Array) -> tuple[str, str]:
        """Haar for piecewise constant data, long wavelets for smooth data, and else one of each."""
        if self._wavelet is not None:
            return self._wavelet, self._wavelet
        blocky, smooth = (_description_length(W, noisy, self.colour) for W in self._judges)
        if blocky < 0.88 * smooth:
            return "haar", "haar"
        return ("sym8", "sym4") if blocky > 1.6 * smooth else ("sym4", "haar")


def _gain(W: Wavelet, band: str | tuple[int, str], colour: Colour | None) -> float:
    return 1.0 if colour is None or isinstance(band, str) else colour.gain(W.wavelet, *band)


def _description_length(W: Wavelet, noisy: Array, colour: Colour | None) -> float:
    """What the details cost to write down, beyond noise; the floor keeps chance from deciding."""
    c = W.matvec(noisy.ravel()).reshape(W.dimsd)
    for band, index in W.bands.items() if colour else ():
        c[index] /= _gain(W, band, colour)
    details = c[~W.coarse]
    return max(float(np.log1p(details * details / 4).mean()) - _COST_OF_NOISE, 0) + 0.005


@kernel
def _threshold(band: Array, energy: Array, parent: Array, share: float, deviation: float) -> Array:
    out, variance = np.empty_like(band), deviation**2
    bar = _THRESHOLD * variance
    for i in range(band.size):
        size = np.sqrt(max(energy[i] - variance, 0.0) * (band[i] ** 2 + share * parent[i] ** 2))
        out[i] = band[i] * (1 - bar / max(size, bar))
    return out
