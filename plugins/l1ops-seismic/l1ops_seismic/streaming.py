"""Sparse-spike deconvolution from one file to another, a batch of traces at a time."""

import itertools
import math
import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from l1ops.operators.errors import quoted
from l1ops_seismic import wavelets
from l1ops_seismic.checks import Array, positive, wavelet_array
from l1ops_seismic.deconvolution import (
    DAMPING,
    Settings,
    convolution_operator,
    deconvolve_batch,
    with_damping,
)
from l1ops_seismic.fields import IBM_FLOAT, IEEE_FLOAT, SAMPLE_TYPES
from l1ops_seismic.files import naming, refuse_same_file, whole_or_nothing
from l1ops_seismic.layout import Layout, read_layout
from l1ops_seismic.picture import Picture
from l1ops_seismic.samples import biases, format_doubt
from l1ops_seismic.segy import (
    Batch,
    output_layout,
    read_batches,
    write_batch,
    write_file_headers,
    write_trailers,
)
from l1ops_seismic.wavelet_files import read_wavelet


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
    wavelet: ArrayLike | str | os.PathLike[str] | None = None,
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
    format: int | str | None = None,
    dt: float | None = None,
    decimal: str | None = None,
    header: bool | None = None,
) -> Report:
    """`deconvolve` each trace d of a SEG-Y or Seismic Unix file: min ½‖w∗r − d‖² + lam·‖r‖₁.

    A constant bias of a trace is removed first. It warns of that, and of headers that it doubts.

    Parameters
    ----------
    source, target : path
        `target` gets the same headers and byte order, and r as IEEE floats. It is Seismic Unix if it ends in
        .su, and appears only when complete.
    wavelet : array_like or path, optional
        w, or a file of its amplitudes, perhaps beside their times. By default it is `estimate_wavelet` of the
        whole file, with `length` and `phase`.
    ricker : float, optional
        Take for w a Ricker wavelet of this peak frequency in Hz.
    origin, damping, loss, tol, max_iter, reweight, debias, max_time : optional
        As for `deconvolve`. `damping="auto"` is chosen on the first batch of live traces.
    overwrite : bool
        Replace existing outputs.
    progress : bool, optional
        Show bars; by default on a terminal.
    plot : path, optional
        Gets a picture of the data, the reflectivity and the residual. It needs matplotlib.
    format : "ibm", "ieee" or int, optional
        The sample format, if the header's code is wrong.
    dt : float, optional
        The sample interval in seconds, if the headers' is wrong.
    decimal, header : optional
        As for `l1ops.read_array`, for the wavelet's file.

    Returns
    -------
    Report
        The counts of `traces`, `samples`, `dead` and `auxiliary` traces, the share of `nonzero` samples, the
        `wavelet`, the `damping`, the `fit` in dB, and whether all `converged`.

    Examples
    --------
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
    code, dt = _format_code(format), None if dt is None else positive(dt, "dt")
    with naming(source):
        layout = read_layout(source, code, dt)
    inputs, written = [source], output_layout(layout, target)
    if isinstance(wavelet, str | os.PathLike):
        inputs.append(path := Path(wavelet))
        with naming(path):
            found = read_wavelet(path, decimal, header)
            wavelet, settings = (
                found.amplitudes,
                replace(settings, origin=found.origin(layout.dt) if origin is None else origin),
            )
    taps = None if wavelet is None else wavelet_array(wavelet)
    picture = None if plot is None else Picture(Path(plot))
    with ExitStack() as stack:
        output, *drawing = _opened(
            stack, [target] + ([] if plot is None else [Path(plot)]), inputs, overwrite
        )
        stack.enter_context(naming(source))
        taps = taps if ricker is None else _ricker_for(layout, ricker)
        spectrum = wavelets.Spectrum(layout.samples, length, phase, settings.robust) if taps is None else None
        live, auxiliary = _survey(
            _shown(source, layout, "reading", progress), taps, spectrum, None if code else layout.format
        )
        taps = spectrum.wavelet() if spectrum and live else taps
        write_file_headers(source, layout, written, output)
        deconvolver = _Deconvolver(taps, spectrum is None, settings, layout.traces, picture)
        for batch in _shown(source, layout, "deconvolving", progress):
            write_batch(deconvolver.done(batch), written, output)
        write_trailers(source, layout, written, output)
        counts = layout.traces, layout.samples, layout.traces - live - auxiliary, auxiliary
        report = Report(
            *counts, deconvolver.spikes / max(live * layout.samples, 1), taps, *deconvolver.outcome()
        )
        if picture:
            picture.write(drawing[0], layout.dt, f"{source.name}: {report}")
    return report


def _format_code(given: Any) -> int | None:
    code = {"ibm": IBM_FLOAT, "ieee": IEEE_FLOAT}.get(
        str(given).lower(), int(given) if str(given).isdecimal() else 0
    )
    if given is not None and code not in SAMPLE_TYPES:
        raise ValueError(
            f"format must be ibm, ieee or one of {', '.join(map(str, SAMPLE_TYPES))}, not {quoted(given)}"
        )
    return code or None


def _opened(stack: ExitStack, outputs: list[Path], inputs: list[Path], overwrite: bool) -> list[BinaryIO]:
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise ValueError(f"the plot and the output are both {outputs[0]}: choose another name")
    for source, target in itertools.product(inputs, outputs):
        refuse_same_file(source, target)
    return [stack.enter_context(whole_or_nothing(path, overwrite)) for path in outputs]


def _survey(
    batches: Iterator[Batch], wavelet: Array | None, spectrum: wavelets.Spectrum | None, code: int | None
) -> tuple[int, int]:
    """Count the live and the auxiliary traces. This first pass finds bad samples before any long work.

    `code` is the sample format, if it may be doubted.
    """
    live = auxiliary = biased = 0
    largest, doubt = 0.0, None
    for batch in batches:
        doubt = doubt or (code and format_doubt(batch.words, code))
        rows = batch.samples[batch.seismic]
        rows -= (found := biases(rows, wavelet))[:, None]
        live, auxiliary = live + int(rows.any(axis=1).sum()), auxiliary + int((~batch.seismic).sum())
        biased, largest = biased + int(np.count_nonzero(found)), max(largest, *found, 0.0, key=abs)
        if spectrum:
            spectrum.add(rows)
    for note in filter(
        None, [doubt, biased and f"removed a constant bias of up to {largest:.6g} from {biased} traces"]
    ):
        warnings.warn(str(note), stacklevel=3)
    return live, auxiliary


@dataclass
class _Deconvolver:
    """What is carried from batch to batch."""

    wavelet: Array | None
    is_given: bool
    settings: Settings
    traces: int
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
        reflectivity, proved = deconvolve_batch(data, self.wavelet, settings, self.traces - batch.first)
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

    def outcome(self) -> tuple[bool, float | None, float | None]:
        """The last fields of a `Report`."""
        if not self.data_norm:
            return True, None, None
        fit = 20 * math.log10(self.data_norm / self.residual_norm) if self.residual_norm else math.inf
        return self.converged, fit, float(self.settings.damping)


def _ricker_for(layout: Layout, frequency: float) -> Array:
    if layout.dt is None:
        raise ValueError("no header gives the sample interval that a Ricker wavelet needs: pass --interval")
    return wavelets.ricker(frequency, layout.dt)


def _shown(source: Path, layout: Layout, task: str, progress: bool | None) -> Iterator[Batch]:
    hidden = None if progress is None else not progress
    with tqdm(desc=task, total=layout.traces, unit=" traces", disable=hidden, leave=False) as bar:
        for batch in read_batches(source, layout):
            yield batch
            bar.update(len(batch.samples))
