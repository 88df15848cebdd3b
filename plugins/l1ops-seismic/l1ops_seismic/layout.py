"""What segyio must be told, or cannot tell, about a SEG-Y file: its byte order and where its traces lie."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np
from segyio import BinField, TraceField

FILE_HEADER, TEXT_HEADER, TRACE_HEADER = 3600, 3200, 240
IBM_FLOAT, IEEE_FLOAT = 1, 5
SAMPLE_TYPES = {
    IBM_FLOAT: "u4", 2: "i4", 3: "i2", IEEE_FLOAT: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2",
    12: "u8", 16: "u1",
}  # fmt: skip
# Fields of revision 2 that segyio has no name for. Like its own, they count bytes from 1.
_EXTRA_TRACE_HEADERS, _TRACE_COUNT, _TRAILERS = 3507, 3513, 3529

Endian = Literal["big", "little"]


@dataclass(frozen=True)
class Layout:
    """`start` is the size of all file headers. `dt` is in seconds, and None if no header gives it."""

    endian: Endian
    format: int
    start: int
    samples: int
    stated_samples: int  # by the binary header
    traces: int = 0
    dt: float | None = None

    @property
    def sample_type(self) -> np.dtype:
        return np.dtype(SAMPLE_TYPES[self.format]).newbyteorder(self.endian)

    @property
    def record(self) -> np.dtype:
        """One trace, as it is stored."""
        return np.dtype(
            [("header", np.uint8, (TRACE_HEADER,)), ("samples", self.sample_type, (self.samples,))]
        )

    def trace_size(self, samples: int) -> int:
        return TRACE_HEADER + samples * self.sample_type.itemsize


def read_layout(path: Path) -> Layout:
    """Raises a ValueError that says what is wrong with the file."""
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        if size < FILE_HEADER:
            raise ValueError(
                f"it is truncated or not SEG-Y: its {size} bytes are fewer than the headers' 3600"
            )
        fields = _Fields(file, _byte_order(file))
        layout = _from_binary_header(fields)
        if size <= layout.start:
            raise ValueError(
                f"it is truncated: no trace follows the {layout.start} bytes of its file headers"
            )
        layout = replace(layout, samples=_samples_per_trace(fields, layout, size))
        interval = fields(BinField.Interval) or fields(layout.start + TraceField.TRACE_SAMPLE_INTERVAL)
        return replace(layout, traces=_trace_count(fields, layout, size), dt=interval / 1e6 or None)


@dataclass(frozen=True)
class _Fields:
    file: BinaryIO
    endian: Endian

    def __call__(self, byte: int, size: int = 2, signed: bool = False) -> int:
        self.file.seek(byte - 1)
        return int.from_bytes(self.file.read(size), self.endian, signed=signed)

    def of_revision_2(self, byte: int, size: int) -> int:
        """Zero in older files, where those bytes may hold anything."""
        return self(byte, size) if self(BinField.SEGYRevision, 1) == 2 else 0


def _byte_order(file: BinaryIO) -> Endian:
    """Format codes are below 256, so only one order can give one."""
    big, little = (_Fields(file, endian)(BinField.Format) for endian in ("big", "little"))
    if min(big, little) not in SAMPLE_TYPES:
        raise ValueError(
            f"it is not SEG-Y, or has an unsupported sample format: bytes 3225-3226 hold {min(big, little)}, "
            f"not one of {', '.join(map(str, SAMPLE_TYPES))}"
        )
    return "big" if big < little else "little"


def _from_binary_header(fields: _Fields) -> Layout:
    texts = fields(BinField.ExtendedHeaders, signed=True)
    if texts < 0:
        raise ValueError("a variable number of extended text headers is not supported: see bytes 3505-3506")
    if fields.of_revision_2(_EXTRA_TRACE_HEADERS, 4) or fields.of_revision_2(_TRAILERS, 4):
        raise ValueError("the extra trace headers and the data trailers of revision 2 are not supported")
    samples = fields.of_revision_2(BinField.ExtSamples, 4) or fields(BinField.Samples)
    return Layout(fields.endian, fields(BinField.Format), FILE_HEADER + texts * TEXT_HEADER, samples, samples)


def _samples_per_trace(fields: _Fields, layout: Layout, size: int) -> int:
    """The trace headers are right if their counts lead exactly to the end; else the binary header is."""
    counts, place, traces = set(), layout.start, 0
    while place < size and (samples := fields(place + TraceField.TRACE_SAMPLE_COUNT)):
        counts.add(samples)
        place, traces = place + layout.trace_size(samples), traces + 1
    if place == size and len(counts) > 1:
        raise ValueError(f"its traces vary in length, from {min(counts)} to {max(counts)} samples: pad them")
    # One step proves little: a truncated file may end there by chance.
    if place == size and (traces > 1 or not layout.samples):
        return counts.pop()
    if not layout.samples:
        raise ValueError(
            "it is truncated, or no header gives the number of samples: bytes 3221-3222 are zero, and the "
            "trace headers do not fit its size"
        )
    return layout.samples


def _trace_count(fields: _Fields, layout: Layout, size: int) -> int:
    whole = layout.trace_size(layout.samples)
    traces, rest = divmod(size - layout.start, whole)
    if rest:
        raise ValueError(
            f"it is truncated or has stray bytes: trace {traces + 1} has {rest} of the {whole} bytes that "
            f"a header and {layout.samples} samples of format {layout.format} take"
        )
    if traces < (stated := fields.of_revision_2(_TRACE_COUNT, 8)):
        raise ValueError(f"it is truncated: it holds {traces} of the {stated} traces that its header states")
    return traces
