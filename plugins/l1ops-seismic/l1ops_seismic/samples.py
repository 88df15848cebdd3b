"""From stored words to amplitudes, and the faults that field files have in them."""

import numpy as np

from l1ops_seismic.checks import Array
from l1ops_seismic.fields import IBM_FLOAT, IEEE_FLOAT

_LEAST_WORDS = 200
# A mean counts as a bias from this share of the deviation on, where the wavelet passes no zero frequency and
# where it does. A trace needs some length to tell.
_BIAS_SHARES, _LEAST_SAMPLES = (0.25, 4.0), 16


def decoded(words: Array, code: int) -> Array:
    """An IBM float is sign·fraction·16^(exponent − 64), whether or not its fraction starts with a zero."""
    if code != IBM_FLOAT:
        with np.errstate(invalid="ignore"):  # signalling NaNs are reported later
            return words.astype(float)
    sizes = np.ldexp((words & 0xFFFFFF).astype(float), 4 * (words >> 24 & 127).astype(np.int32) - 280)
    return np.negative(sizes, out=sizes, where=words >> 31 == 1)


def format_doubt(words: Array, code: int | None) -> str | None:
    """The third hex digit is never zero and mostly small in IBM floats, but evenly spread in IEEE ones."""
    if code not in (IBM_FLOAT, IEEE_FLOAT):
        return None
    distinct = np.unique(words.ravel()[: 2**16].view(np.dtype("u4").newbyteorder(words.dtype.byteorder)))
    if (digits := distinct[distinct & 0xFFFFFF != 0] >> 20 & 15).size < _LEAST_WORDS:
        return None
    zeros, high = np.mean(digits == 0), np.mean(digits >= 8)
    if code == IBM_FLOAT and 0.02 < zeros < 0.25 and high > 0.36:
        return "its header says IBM floats, but the samples look like IEEE: if so, pass --format ieee"
    if code == IEEE_FLOAT and not zeros and 0.1 < high < 0.36:
        return "its header says IEEE floats, but the samples look like IBM: if so, pass --format ibm"
    return None


def biases(rows: Array, wavelet: Array | None) -> Array:
    """The constant in each trace that no reflection explains, such as a converter's offset; or zero."""
    if rows.shape[1] < _LEAST_SAMPLES:
        return np.zeros(len(rows))
    peaks = np.abs(rows).max(axis=1, keepdims=True)
    scaled = np.divide(rows, peaks, out=np.zeros_like(rows), where=peaks > 0)
    passes_zero = wavelet is not None and abs(wavelet.sum()) > 0.1 * np.abs(wavelet).sum()
    is_long = wavelet is None or rows.shape[1] >= wavelet.size
    means, share = scaled.mean(axis=1), _BIAS_SHARES[bool(passes_zero or not is_long)]
    # Many exact zeros, as under a mute, show that the baseline is zero.
    is_biased = (np.abs(means) > share * scaled.std(axis=1)) & (np.mean(rows == 0, axis=1) < 0.1)
    return means * peaks.ravel() * is_biased
