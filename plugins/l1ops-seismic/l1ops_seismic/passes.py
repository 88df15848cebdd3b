"""The two passes over a file's batches, and what they find."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from l1ops_seismic import wavelets
from l1ops_seismic.checks import Array
from l1ops_seismic.deconvolution import Settings, convolution_operator, deconvolve_batch, with_damping
from l1ops_seismic.layout import Layout
from l1ops_seismic.picture import Picture
from l1ops_seismic.samples import biases, format_doubt
from l1ops_seismic.segy import Batch


@dataclass(frozen=True, eq=False)
class Report:
    """What `deconvolve_segy` did.

    Of all `traces`, the `dead` ones were written as zeros and the `auxiliary` ones copied. `nonzero` is the
    share of the others' samples that hold a spike. `wavelet` is None if none was given and none needed.
    `fit` is the energy of their data over that of the residual, in dB, and `damping` is the one that was
    used.
    """

    traces: int
    samples: int
    dead: int
    auxiliary: int
    nonzero: float
    wavelet: Array | None
    converged: bool
    fit: float | None = None
    damping: float | None = None

    def __str__(self) -> str:
        parts = {
            f"{self.traces} traces of {self.samples} samples": True,
            f"{self.dead} dead": self.dead,
            f"{self.auxiliary} auxiliary": self.auxiliary,
            f"damping {self.damping or 0:.2g}": self.damping,
            f"a fit of {self.fit or 0:.1f} dB": self.fit is not None,
            f"{self.nonzero:.1%} spikes": True,
            "converged": self.converged,
        }
        return ", ".join(text for text, shown in parts.items() if shown)


def survey(
    batches: Iterator[Batch], wavelet: Array | None, spectrum: wavelets.Spectrum | None, code: int | None
) -> tuple[int, int]:
    """Count the live and the auxiliary traces. This first pass finds bad samples before any long work.

    `code` is the sample format, if it may be doubted.
    """
    live = auxiliary = biased = 0
    largest, doubt = 0.0, None
    for batch in batches:
        doubt = doubt or format_doubt(batch.words, code)
        rows = batch.samples[batch.seismic]
        rows -= (found := biases(rows, wavelet))[:, None]
        live, auxiliary = live + int(rows.any(axis=1).sum()), auxiliary + int((~batch.seismic).sum())
        biased, largest = biased + int(np.count_nonzero(found)), max(largest, *found, 0.0, key=abs)
        if spectrum:
            spectrum.add(rows)
    if doubt:
        warnings.warn(doubt, stacklevel=3)
    if biased:
        warnings.warn(f"removed a constant bias of up to {largest:.6g} from {biased} traces", stacklevel=3)
    return live, auxiliary


@dataclass
class Deconvolver:
    """What is carried from batch to batch."""

    wavelet: Array | None
    is_given: bool
    settings: Settings
    layout: Layout
    picture: Picture | None
    spikes: int = 0
    converged: bool = True
    data_norm: float = 0.0
    residual_norm: float = 0.0

    def done(self, batch: Batch) -> Batch:
        """With its seismic traces overwritten by their reflectivity."""
        data = batch.samples[batch.seismic]
        data -= biases(data, self.wavelet if self.is_given else None)[:, None]
        if self.wavelet is None or not data.any():
            batch.samples[batch.seismic] = 0
            return batch
        self.settings = settings = with_damping(data, self.wavelet, self.settings)
        reflectivity, proved = deconvolve_batch(
            data, self.wavelet, settings, self.layout.traces - batch.first
        )
        operator = convolution_operator(data.shape, self.wavelet, origin=settings.origin)
        residual = data - operator.matvec(reflectivity.ravel()).reshape(data.shape)
        self.spikes += int(np.count_nonzero(reflectivity))
        self.converged &= proved
        self.data_norm = math.hypot(self.data_norm, scipy.linalg.norm(data.ravel()))
        self.residual_norm = math.hypot(self.residual_norm, scipy.linalg.norm(residual.ravel()))
        if self.picture:
            self.picture.add(data, reflectivity, residual)
        batch.samples[batch.seismic] = reflectivity
        return batch

    def report(self, live: int, auxiliary: int) -> Report:
        (traces, samples), fit, damping = (self.layout.traces, self.layout.samples), None, None
        if self.data_norm:
            fit = 20 * math.log10(self.data_norm / self.residual_norm) if self.residual_norm else math.inf
            damping = float(self.settings.damping)
        dead, nonzero = traces - live - auxiliary, self.spikes / max(live * samples, 1)
        return Report(traces, samples, dead, auxiliary, nonzero, self.wavelet, self.converged, fit, damping)
