"""Read SEG-Y in batches of traces, and write it with the same headers."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
import segyio

from l1ops_seismic.checks import Array
from l1ops_seismic.layout import FILE_HEADER, IBM_FLOAT, IEEE_FLOAT, Layout
from l1ops_seismic.wavelets import batches

# Trace identification codes: dead and dummy; then time breaks, sweeps, gun signatures and their like.
_DEAD = [2, 3]
_AUXILIARY = [*range(4, 11), *range(18, 23)]


@dataclass(frozen=True)
class Batch:
    """Consecutive traces, from index `first` on. Those marked dead hold zeros, whatever the file has."""

    first: int
    headers: Array
    samples: Array
    seismic: Array  # false for auxiliary traces


def read_batches(path: Path, layout: Layout) -> Iterator[Batch]:
    with path.open("rb") as file:
        file.seek(layout.start)
        for span in batches(layout.traces, layout.samples):
            # Headers travel as bytes, since a copy by fields would lose what vendors keep between them.
            records = np.fromfile(file, layout.record, span.stop - span.start)
            if len(records) < span.stop - span.start:
                raise ValueError("it was truncated while it was being read")
            codes = _identification_codes(records["header"], layout)
            with np.errstate(invalid="ignore"):  # for signalling NaNs, which are reported below
                samples = _decoded(path, layout, span, records).astype(float)
            samples[np.isin(codes, _DEAD)] = 0
            _refuse_non_finite(samples, span.start)
            yield Batch(span.start, records["header"], samples, ~np.isin(codes, _AUXILIARY))


def _identification_codes(headers: Array, layout: Layout) -> Array:
    byte = segyio.TraceField.TraceIdentificationCode - 1
    return headers[:, byte : byte + 2].view(np.dtype("i2").newbyteorder(layout.endian)).ravel()


def _decoded(path: Path, layout: Layout, span: slice, records: Array) -> Array:
    if layout.samples == layout.stated_samples and layout.samples < 2**16:
        with suppress(RuntimeError), segyio.open(path, ignore_geometry=True, endian=layout.endian) as file:
            if (file.tracecount, len(file.samples)) == (layout.traces, layout.samples):
                return np.asarray(file.trace.raw[span])
    # segyio.open goes by the binary header alone, so it cannot read a file in which it finds a wrong count.
    if layout.format == IBM_FLOAT:
        return np.asarray(segyio.tools.native(records["samples"].astype(">u4")))
    return records["samples"]


def _refuse_non_finite(samples: Array, first: int) -> None:
    if not (finite := np.isfinite(samples)).all():
        trace, sample = np.argwhere(~finite)[0]
        raise ValueError(
            f"sample {sample + 1} of trace {first + trace + 1} is "
            f"{'NaN' if np.isnan(samples[trace, sample]) else 'infinite'}: repair the trace, or mark it dead "
            "with a 2 in bytes 29-30 of its header"
        )


def write_file_headers(path: Path, layout: Layout, output: BinaryIO) -> None:
    """Those of the file at `path`, but for the sample format, and for the sample count if that is wrong."""
    with path.open("rb") as file:
        headers = bytearray(file.read(FILE_HEADER))
        changes = [(segyio.BinField.Format, 2, IEEE_FLOAT)]
        if layout.samples != layout.stated_samples:
            changes.append((segyio.BinField.Samples, 2, layout.samples))
            if headers[segyio.BinField.SEGYRevision - 1] == 2:
                changes.append((segyio.BinField.ExtSamples, 4, 0))
        for byte, size, value in changes:
            headers[byte - 1 : byte - 1 + size] = value.to_bytes(size, layout.endian)
        output.write(headers + file.read(layout.start - FILE_HEADER))


def write_batch(batch: Batch, layout: Layout, output: BinaryIO) -> None:
    """As IEEE single precision, whatever the input was: integers would round weak reflections away."""
    peaks, single = np.abs(batch.samples).max(axis=1), np.finfo(np.float32)
    if (unfit := np.flatnonzero((peaks > single.max) | ((peaks > 0) & (peaks < single.tiny)))).size:
        raise ValueError(
            f"the result for trace {batch.first + unfit[0] + 1} peaks at {peaks[unfit[0]]:.3g}, outside "
            "single precision: check the sample format, or rescale the data or the wavelet"
        )
    records = np.empty(len(batch.samples), replace(layout, format=IEEE_FLOAT).record)
    records["header"], records["samples"] = batch.headers, batch.samples
    output.write(records.tobytes())
