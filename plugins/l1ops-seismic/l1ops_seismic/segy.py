"""Read SEG-Y or Seismic Unix in batches of traces, and write either with the same headers."""

import shutil
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from l1ops_seismic import fields as at
from l1ops_seismic.checks import Array
from l1ops_seismic.fields import FILE_HEADER, IEEE_FLOAT, TEXT_HEADER, TRACE_HEADER
from l1ops_seismic.layout import Layout, is_seismic_unix
from l1ops_seismic.samples import decoded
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
    words: Array  # the samples as they are stored


def read_batches(path: Path, layout: Layout) -> Iterator[Batch]:
    with path.open("rb") as file:
        file.seek(layout.start)
        for span in batches(layout.traces, layout.samples):
            # Headers travel as bytes, since a copy by fields would lose what vendors keep between them.
            records = np.fromfile(file, layout.record, span.stop - span.start)
            if len(records) < span.stop - span.start:
                raise ValueError("it was truncated while it was being read")
            codes = _field(records["header"], at.TRACE_KIND, layout)
            samples = decoded(records["samples"], layout.format)
            samples[np.isin(codes, _DEAD)] = 0
            _refuse_non_finite(samples, span.start)
            yield Batch(
                span.start, records["header"], samples, ~np.isin(codes, _AUXILIARY), records["samples"]
            )


def _field(headers: Array, byte: int, layout: Layout) -> Array:
    """A view of two bytes of each header."""
    return headers[:, byte - 1 : byte + 1].view(np.dtype("u2").newbyteorder(layout.endian))[:, 0]


def _refuse_non_finite(samples: Array, first: int) -> None:
    if not (finite := np.isfinite(samples)).all():
        trace, sample = np.argwhere(~finite)[0]
        raise ValueError(
            f"sample {sample + 1} of trace {first + trace + 1} is "
            f"{'NaN' if np.isnan(samples[trace, sample]) else 'infinite'}: repair the trace, or mark it dead "
            "with a 2 in bytes 29-30 of its header"
        )


def output_layout(layout: Layout, target: Path) -> Layout:
    """Seismic Unix for .su, SEG-Y for .sgy and .segy, and else the kind of the input."""
    written = replace(layout, format=IEEE_FLOAT)
    if is_seismic_unix(target):
        if layout.samples >= 2**16:
            raise ValueError(
                f"Seismic Unix cannot hold traces of {layout.samples} samples: write a .sgy file"
            )
        return replace(written, start=0, header=TRACE_HEADER)
    is_segy = target.suffix.lower() in (".sgy", ".segy")
    return replace(written, start=FILE_HEADER) if is_segy and not layout.start else written


def write_file_headers(path: Path, layout: Layout, written: Layout, output: BinaryIO) -> None:
    """Those of the file at `path`, but for the sample format, and for a wrong count or interval."""
    if not written.start:
        return
    with path.open("rb") as file:
        headers = bytearray(file.read(FILE_HEADER) if layout.start else _blank_headers())
        changes: list[tuple[int, str, float]] = [(at.FORMAT, "H", IEEE_FLOAT)]
        if layout.samples != layout.stated_samples:
            changes.append((at.SAMPLES, "H", layout.samples))
            if layout.revision == 2:
                changes.append((at.EXTENDED_SAMPLES, "I", 0))
        if layout.dt and layout.revision < 2:
            changes.append((at.INTERVAL, "H", _microseconds(layout.dt)))
        if layout.start == FILE_HEADER:  # stray bytes there would mislead other programs
            changes.append((at.TEXT_HEADERS, "H", 0))
        for byte, kind, value in changes:
            struct.pack_into((">" if layout.endian == "big" else "<") + kind, headers, byte - 1, value)
        output.write(headers + file.read(written.start - FILE_HEADER))


def _blank_headers() -> bytes:
    lines = "".join(f"C{line:2}".ljust(80) for line in range(1, 41))
    return lines.encode("cp037") + bytes(FILE_HEADER - TEXT_HEADER)


def _microseconds(dt: float) -> int:
    """Zero, for unknown, if two bytes cannot hold it."""
    return whole if (whole := round(1e6 * dt)) < 2**16 else 0


def write_trailers(path: Path, layout: Layout, written: Layout, output: BinaryIO) -> None:
    if written.start:
        with path.open("rb") as file:
            file.seek(layout.end)
            shutil.copyfileobj(file, output)


def write_batch(batch: Batch, layout: Layout, output: BinaryIO) -> None:
    """As IEEE single precision, whatever the input was: integers would round weak reflections away."""
    peaks, single = np.abs(batch.samples).max(axis=1), np.finfo(np.float32)
    if (unfit := np.flatnonzero((peaks > single.max) | ((peaks > 0) & (peaks < single.tiny)))).size:
        raise ValueError(
            f"the result for trace {batch.first + unfit[0] + 1} peaks at {peaks[unfit[0]]:.3g}, outside "
            "single precision: check the sample format, or rescale the data or the wavelet"
        )
    records = np.empty(len(batch.samples), layout.record)
    records["header"], records["samples"] = batch.headers[:, : layout.header], batch.samples
    if not layout.start:  # with no binary header, these must be right
        _field(records["header"], at.TRACE_SAMPLES, layout)[:] = layout.samples
        _field(records["header"], at.TRACE_INTERVAL, layout)[:] = _microseconds(layout.dt or 0)
    output.write(records.tobytes())
