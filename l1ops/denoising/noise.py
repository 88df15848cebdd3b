"""What the noise of each channel is taken to be, from the data alone."""

import math
from typing import NamedTuple

import numpy as np

from l1ops.denoising.blocks import plateaus
from l1ops.denoising.colour import Colour, is_correlated_noise, noise_power
from l1ops.denoising.spectrum import Spectrum, calm_spectrum
from l1ops.denoising.white import flicker, residual_level
from l1ops.kernels.jit import Array

# A level stands unless it exceeds the floor of the spectrum by this factor and that many standard errors.
_TOLERANCE, _ERRORS = 1.2, 1.5
_LONG_LINE = 32
# A narrower floor may be signal too. That matters if it is this share of the variance.
_LEAST_EXTENT, _NOTABLE_SHARE = 0.6, 0.03
# Correlated noise draws a warning from this share on, and always in a signal, which shows no texture.
_BOLD_SHARE = 0.25
_NO_FLOOR = (
    "denoise found no frequencies with noise alone, and may have removed fine detail: give the noise level"
)
_MAY_BE_TEXTURE = (
    'denoise took a fine random texture for correlated noise: if it is signal, pass noise="white"'
)


class Noise(NamedTuple):
    #: The standard deviation in each channel.
    levels: Array
    #: That of all channels; None if it is white.
    colour: Colour | None
    #: Where the data are constant although the noise is not, as on a background of zeros.
    blank: Array
    #: Why it may be signal instead, for a warning.
    doubt: str | None = None


def estimate_noise(stack: Array, known: Array, correlated: bool | None = None) -> Noise:
    """Unless `correlated` says so, the data decide that too. A level is zero if too few samples tell."""
    blank = np.stack([plateaus(values) for values in stack]) & known
    spectra = [calm_spectrum(*each) for each in zip(stack, known, known & ~blank, strict=True)]
    levels = np.array([_white_level(*each) for each in zip(stack, known, blank, spectra, strict=True)])
    for channel, (values, present) in enumerate(zip(stack, known, strict=True)):
        if (of_rounding := flicker(values, present)) > levels[channel]:
            levels[channel], blank[channel], spectra[channel] = of_rounding, False, None
    usable = {k: each for k, each in enumerate(spectra) if each and each.tells_colour}
    variances = {k: float(stack[k].var(where=known[k] & ~blank[k], dtype=float)) for k in usable}
    if correlated is None:
        correlated = 2 * sum(is_correlated_noise(usable[k], variances[k]) for k in usable) > len(usable)
    if not (correlated and usable):
        has_no_floor = any(
            each.floor().extent < _LEAST_EXTENT and levels[k] ** 2 > _NOTABLE_SHARE * variances[k]
            for k, each in usable.items()
        )
        return Noise(levels, None, blank, _NO_FLOOR if has_no_floor else None)
    powers = {k: noise_power(each) for k, each in usable.items()}
    levels[list(powers)] = [math.sqrt(power.mean()) for power in powers.values()]
    colour = Colour(np.mean([power / power.mean() for power in powers.values()], axis=0))
    is_bold = stack.ndim == 2 or any(levels[k] ** 2 > _BOLD_SHARE * variances[k] for k in usable)
    return Noise(levels, colour, blank, _MAY_BE_TEXTURE if is_bold else None)


def level_of(values: Array, known: Array, colour: Colour | None = None) -> float:
    """That of one more array, whose noise has this colour."""
    if colour is None:
        return float(estimate_noise(values[None], known[None], False).levels[0])
    spectrum = calm_spectrum(values, known, known)
    return math.sqrt(noise_power(spectrum).mean()) if spectrum and spectrum.tells_colour else 0.0


def _white_level(values: Array, known: Array, blank: Array, spectrum: Spectrum | None) -> float:
    """A tone or a dense signal swells the residual of a smooth fit, but leaves some frequencies to noise."""
    level = residual_level(values, known, known & ~blank)
    floors = [spectrum.floor()] if spectrum else []
    if values.ndim > 1 and not (floors and floors[0].extent == 1):  # long lines resolve a narrower floor
        long = (axis for axis, length in enumerate(values.shape) if length >= _LONG_LINE)
        floors += [
            each.floor() for axis in long if (each := calm_spectrum(values, known, known & ~blank, axis))
        ]
    for power, error, _ in floors:
        if level**2 > _TOLERANCE**2 * power * math.exp(2 * _ERRORS * error):
            level = math.sqrt(power * (1 + error))
    return level
