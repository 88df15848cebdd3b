"""Sparse-spike deconvolution from one SEG-Y file to another, a batch of traces at a time."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from l1ops_seismic import wavelets
from l1ops_seismic.checks import Array, wavelet_array
from l1ops_seismic.deconvolution import DAMPING, Settings, deconvolve_batch, with_damping
from l1ops_seismic.files import naming, refuse_same_file, whole_or_nothing
from l1ops_seismic.layout import Layout, read_layout
from l1ops_seismic.segy import Batch, read_batches, write_batch, write_file_headers


@dataclass(frozen=True, eq=False)
class Report:
    """What `deconvolve_segy` did.

    Of all `traces`, the `dead` ones were written as zeros and the `auxiliary` ones copied. `nonzero` is the
    share of the others' samples that hold a spike. `wavelet` is None if none was given and none needed.
    """

    traces: int
    samples: int
    dead: int
    auxiliary: int
    nonzero: float
    wavelet: Array | None
    converged: bool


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
    settings = Settings(origin, damping, loss, tol, max_iter)
    if (wavelet is not None) + (ricker is not None) + (length is not None or phase != 0) > 1:
        raise ValueError("give only one of a wavelet, a Ricker frequency, and an estimate's length and phase")
    if wavelet is None and origin is not None:
        raise ValueError("origin needs a wavelet: a Ricker or estimated one has time zero at its middle")
    taps = None if wavelet is None else wavelet_array(wavelet)
    with naming(source):
        layout = read_layout(source)
    refuse_same_file(source, target)
    with whole_or_nothing(target, overwrite) as output, naming(source):
        taps = taps if ricker is None else _ricker_for(layout, ricker)
        # A first pass finds bad samples before any long work.
        spectrum, live, auxiliary = wavelets.Spectrum(layout.samples, length, phase, settings.robust), 0, 0
        for batch in _shown(source, layout, "reading", progress):
            live += int(batch.samples[batch.seismic].any(axis=1).sum())
            auxiliary += int((~batch.seismic).sum())
            if taps is None:
                spectrum.add(batch.samples[batch.seismic])
        taps = spectrum.wavelet() if taps is None and live else taps
        write_file_headers(source, layout, output)
        spikes, converged = 0, True
        for batch in _shown(source, layout, "deconvolving", progress):
            if taps is not None and batch.seismic.any():
                settings = with_damping(batch.samples[batch.seismic], taps, settings)
                reflectivity, proved = deconvolve_batch(batch.samples[batch.seismic], taps, settings)
                batch.samples[batch.seismic] = reflectivity
                spikes, converged = spikes + int(np.count_nonzero(reflectivity)), converged and proved
            write_batch(batch, layout, output)
    dead, nonzero = layout.traces - live - auxiliary, spikes / max(live * layout.samples, 1)
    return Report(layout.traces, layout.samples, dead, auxiliary, nonzero, taps, converged)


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
