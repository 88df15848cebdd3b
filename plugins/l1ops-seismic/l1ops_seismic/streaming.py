"""Sparse-spike deconvolution from one SEG-Y file to another, a batch of traces at a time."""

import math
import os
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from l1ops_seismic import wavelets
from l1ops_seismic.checks import Array, wavelet_array
from l1ops_seismic.deconvolution import (
    DAMPING,
    Settings,
    convolution_operator,
    deconvolve_batch,
    with_damping,
)
from l1ops_seismic.files import naming, refuse_same_file, whole_or_nothing
from l1ops_seismic.layout import Layout, read_layout
from l1ops_seismic.picture import Picture
from l1ops_seismic.segy import Batch, read_batches, write_batch, write_file_headers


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


def deconvolve_segy(
    source: str | os.PathLike[str],
    target: str | os.PathLike[str],
    wavelet: ArrayLike | None = None,
    *,
    ricker: float | None = None,
    origin: int | None = None,
    length: int | None = None,
    phase: float | str = 0.0,
    damping: float | str = DAMPING,
    loss: str = "l2",
    tol: float | None = None,
    max_iter: int | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    reweight: int = 0,
    debias: bool = False,
    max_time: float | None = None,
    plot: str | os.PathLike[str] | None = None,
) -> Report:
    """`deconvolve` each trace d of the SEG-Y file `source`: min ½‖w∗r − d‖² + lam·‖r‖₁.

    w is `wavelet` with its `origin`, or a Ricker wavelet of the peak frequency `ricker` in Hz, or else
    `estimate_wavelet` of the whole file with `length` and `phase`. `target` gets the same headers and byte
    order, and r as IEEE floats. It appears only when complete, and replaces a file only with `overwrite`.
    `progress` shows bars, by default on a terminal. `damping="auto"` is chosen on the first batch of live
    traces.

    >>> import segyio, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     segyio.tools.from_array2D(f"{folder}/in.sgy", np.float32([[0, -1, 2, -1, 0], [0, 0, 0, 0, 0]]))
    ...     report = deconvolve_segy(f"{folder}/in.sgy", f"{folder}/out.sgy", [-1, 2, -1])
    >>> report.traces, report.dead, report.nonzero, report.converged
    (2, 1, 0.2, True)
    """
    source, target = Path(source), Path(target)
    settings = Settings(origin, damping, loss, tol, max_iter, reweight, debias, max_time)
    if (wavelet is not None) + (ricker is not None) + (length is not None or phase != 0) > 1:
        raise ValueError("give only one of a wavelet, a Ricker frequency, and an estimate's length and phase")
    if wavelet is None and origin is not None:
        raise ValueError("origin needs a wavelet: a Ricker or estimated one has time zero at its middle")
    taps = None if wavelet is None else wavelet_array(wavelet)
    with naming(source):
        layout = read_layout(source)
    refuse_same_file(source, target)
    picture = None if plot is None else Picture(Path(plot))
    with ExitStack() as stack:
        output = stack.enter_context(whole_or_nothing(target, overwrite))
        if plot is not None:
            refuse_same_file(source, Path(plot))
            if Path(plot).resolve() == target.resolve():
                raise ValueError(f"the plot and the output are both {target}: choose another name")
            drawing = stack.enter_context(whole_or_nothing(Path(plot), overwrite))
        stack.enter_context(naming(source))
        taps = taps if ricker is None else _ricker_for(layout, ricker)
        spectrum = wavelets.Spectrum(layout.samples, length, phase, settings.robust) if taps is None else None
        live, auxiliary = _survey(_shown(source, layout, "reading", progress), spectrum)
        taps = spectrum.wavelet() if spectrum and live else taps
        write_file_headers(source, layout, output)
        deconvolver = _Deconvolver(taps, settings, layout.traces, picture)
        for batch in _shown(source, layout, "deconvolving", progress):
            write_batch(deconvolver.done(batch), layout, output)
        counts = layout.traces, layout.samples, layout.traces - live - auxiliary, auxiliary
        report = Report(
            *counts, deconvolver.spikes / max(live * layout.samples, 1), taps, *deconvolver.outcome()
        )
        if picture:
            picture.write(drawing, layout.dt, f"{source.name}: {report}")
    return report


def _survey(batches: Iterator[Batch], spectrum: wavelets.Spectrum | None) -> tuple[int, int]:
    """Count the live and the auxiliary traces. This first pass finds bad samples before any long work."""
    live = auxiliary = 0
    for batch in batches:
        live += int(batch.samples[batch.seismic].any(axis=1).sum())
        auxiliary += int((~batch.seismic).sum())
        if spectrum:
            spectrum.add(batch.samples[batch.seismic])
    return live, auxiliary


@dataclass
class _Deconvolver:
    """What is carried from batch to batch."""

    wavelet: Array | None
    settings: Settings
    traces: int
    picture: Picture | None
    spikes: int = 0
    converged: bool = True
    data_norm: float = 0.0
    residual_norm: float = 0.0

    def done(self, batch: Batch) -> Batch:
        """With its seismic traces overwritten by their reflectivity."""
        if self.wavelet is None or not (data := batch.samples[batch.seismic]).any():
            return batch
        self.settings = settings = with_damping(data, self.wavelet, self.settings)
        reflectivity, proved = deconvolve_batch(data, self.wavelet, settings, self.traces - batch.first)
        residual = (
            data - convolution_operator(data.shape, self.wavelet, origin=settings.origin) @ reflectivity
        )
        self.spikes += int(np.count_nonzero(reflectivity))
        self.converged &= proved
        self.data_norm = math.hypot(self.data_norm, scipy.linalg.norm(data.ravel()))
        self.residual_norm = math.hypot(self.residual_norm, scipy.linalg.norm(residual.ravel()))
        if self.picture:
            self.picture.add(data, reflectivity, residual)
        batch.samples[batch.seismic] = reflectivity
        return batch

    def outcome(self) -> tuple[bool, float | None, float | None]:
        """The last fields of a `Report`."""
        if not self.data_norm:
            return True, None, None
        fit = 20 * math.log10(self.data_norm / self.residual_norm) if self.residual_norm else math.inf
        return self.converged, fit, float(self.settings.damping)


def _ricker_for(layout: Layout, frequency: float) -> Array:
    if layout.dt is None:
        raise ValueError("no header gives the sample interval that a Ricker wavelet needs: give a wavelet")
    return wavelets.ricker(frequency, layout.dt)


def _shown(source: Path, layout: Layout, task: str, progress: bool | None) -> Iterator[Batch]:
    hidden = None if progress is None else not progress
    with tqdm(desc=task, total=layout.traces, unit=" traces", disable=hidden, leave=False) as bar:
        for batch in read_batches(source, layout):
            yield batch
            bar.update(len(batch.samples))
