"""Where the traces of a SEG-Y or Seismic Unix file lie, and how they are stored."""

import os
import struct
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from l1ops_seismic import fields as at
from l1ops_seismic.fields import (
    FILE_HEADER,
    IEEE_FLOAT,
    SAMPLE_TYPES,
    TEXT_HEADER,
    TRACE_HEADER,
    Endian,
    Fields,
)

_ENDIANS: tuple[Endian, ...] = "big", "little"
_END_OF_TEXT = "((SEG: ENDTEXT))"
_SWAPPED_PAIRS = bytes([2, 1, 4, 3])
_TRACES_FOR_INTERVAL = 200


@dataclass(frozen=True)
class Layout:
    """`start` is the size of all file headers, of which Seismic Unix has none."""

    endian: Endian
    format: int
    start: int
    samples: int = 0
    #: By the binary header.
    stated_samples: int = 0
    revision: int = 0
    #: The bytes before each trace's samples.
    header: int = TRACE_HEADER
    traces: int = 0
    #: In seconds, and None if no header gives it.
    dt: float | None = None

    @property
    def sample_type(self) -> np.dtype:
        return np.dtype(SAMPLE_TYPES[self.format]).newbyteorder(self.endian)

    @property
    def record(self) -> np.dtype:
        """One trace, as it is stored."""
        return np.dtype(
            [("header", np.uint8, (self.header,)), ("samples", self.sample_type, (self.samples,))]
        )

    @property
    def end(self) -> int:
        """Of the last trace. Trailers may follow."""
        return self.start + self.traces * self.trace_size(self.samples)

    def trace_size(self, samples: int) -> int:
        return self.header + samples * self.sample_type.itemsize


def is_seismic_unix(path: Path) -> bool:
    return path.suffix.lower() == ".su"


def read_layout(path: Path, code: int | None = None, dt: float | None = None) -> Layout:
    """`code` and `dt` override the headers. Raises a ValueError that says what is wrong with the file."""
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        orders = [Fields(file, size, endian) for endian in _ENDIANS]
        # Names are often wrong, so the other kind is tried too, but the error is that of the named one.
        first, second = (_of_seismic_unix, _of_segy)[:: 1 if is_seismic_unix(path) else -1]
        try:
            layout = first(orders, code)
        except ValueError as error:
            try:
                layout = second(orders, code)
            except ValueError:
                raise error from None
        return replace(layout, dt=dt or _interval(orders[_ENDIANS.index(layout.endian)], layout))


def _of_seismic_unix(orders: list[Fields], code: int | None) -> Layout:
    fitting = []
    for fields in orders:
        layout = Layout(fields.endian, code or IEEE_FLOAT, 0)
        if (counts := _counts_along(fields, layout, fields.size)) is not None:
            layout = replace(layout, samples=_one_length(counts), traces=counts.total())
            fitting.append((_spread_of_exponents(fields, layout), layout))
    if not fitting:
        raise ValueError(
            "it is truncated or not Seismic Unix: in neither byte order do the sample counts in bytes "
            "115-116 of its trace headers lead to its end"
        )
    return min(fitting, key=lambda pair: pair[0])[1]


def _spread_of_exponents(fields: Fields, layout: Layout) -> float:
    """A count such as 257 reads the same in both orders. In the wrong one, exponents jump about."""
    raw = fields.raw(1, min(layout.end, layout.trace_size(layout.samples) * 16))
    exponents = np.frombuffer(raw, np.dtype("u4").newbyteorder(layout.endian), len(raw) // 4) >> 23 & 255
    return float(np.abs(exponents[np.frombuffer(raw, "u4", len(raw) // 4) != 0] - 127.0).sum())


def _of_segy(orders: list[Fields], code: int | None) -> Layout:
    if orders[0].size < FILE_HEADER:
        raise ValueError(
            f"it is truncated or not SEG-Y: its {orders[0].size} bytes are fewer than the headers' 3600"
        )
    if orders[0].revision[0] == 2 and orders[0].raw(at.BYTE_ORDER, 4) == _SWAPPED_PAIRS:
        raise ValueError("its bytes are swapped in pairs, as bytes 3297-3300 say: save it big-endian")
    # Format codes are below 256, so only one order can give one.
    coded = [fields for fields in orders if 0 < fields(at.FORMAT) < 256]
    if code is None and not (coded and coded[0](at.FORMAT) in SAMPLE_TYPES):
        raise ValueError(
            "it is neither SEG-Y nor Seismic Unix, or has an unsupported sample format: bytes 3225-3226 hold "
            f"{min(fields(at.FORMAT) for fields in orders)}, not one of {', '.join(map(str, SAMPLE_TYPES))}. "
            "If you know the format, pass --format"
        )
    errors = []
    for fields in coded or orders:
        for start in _starts(fields):
            try:
                return _with_traces(fields, _from_binary_header(fields, code, start))
            except ValueError as error:
                errors.append(error)
    raise errors[0]


def _starts(fields: Fields) -> list[int]:
    """Where the first trace may be, with the likeliest first."""
    if offset := fields.of_revision_2(at.FIRST_TRACE, 8):
        if offset < FILE_HEADER:
            raise ValueError(f"bytes 3521-3528 put its first trace at {offset}, inside the file headers")
        return [offset]
    texts = fields(at.TEXT_HEADERS, signed=True)
    stated = FILE_HEADER + texts * TEXT_HEADER
    if fields.revision[0]:
        return [stated if texts >= 0 else _after_text_headers(fields)]
    # Revision 0 leaves the count unassigned, but programs write it without raising the revision.
    if texts <= 0 or stated >= fields.size:
        return [FILE_HEADER]
    return (
        [stated, FILE_HEADER] if _is_text(fields.raw(FILE_HEADER + 1, TEXT_HEADER)) else [FILE_HEADER, stated]
    )


def _is_text(block: bytes) -> bool:
    """In ASCII or EBCDIC, perhaps padded with zeros. A trace header has zeros between its numbers."""
    return sum(byte < 32 and byte not in b"\t\n\r\x15" for byte in block[:TRACE_HEADER].rstrip(b"\0")) < 4


def _after_text_headers(fields: Fields) -> int:
    for start in range(FILE_HEADER, fields.size, TEXT_HEADER):
        block = fields.raw(start + 1, TEXT_HEADER)
        if any(_END_OF_TEXT in block.decode(code).upper() for code in ("latin-1", "cp037")):
            return start + TEXT_HEADER
    raise ValueError("bytes 3505-3506 announce extended text headers, but none holds ((SEG: EndText))")


def _from_binary_header(fields: Fields, code: int | None, start: int) -> Layout:
    # Revision 2.1 gives half of this field to the survey type.
    extra = fields.of_revision_2(at.EXTRA_TRACE_HEADERS, 2 if fields.revision[1] else 4)
    samples = fields.of_revision_2(at.EXTENDED_SAMPLES, 4) or fields(at.SAMPLES)
    header = TRACE_HEADER * (1 + extra)
    return Layout(
        fields.endian, code or fields(at.FORMAT), start, samples, samples, fields.revision[0], header
    )


def _with_traces(fields: Fields, layout: Layout) -> Layout:
    """The trace headers are right if their counts lead exactly to the end; else the binary header is."""
    trailers, stated = fields.of_revision_2(at.TRAILERS, 4, True), fields.of_revision_2(at.TRACE_COUNT, 8)
    if trailers < 0 and not stated:
        raise ValueError("bytes 3529-3532 announce trailers, but neither their number nor that of the traces")
    end = (
        fields.size - trailers * TEXT_HEADER
        if trailers >= 0
        else layout.start + stated * layout.trace_size(layout.samples)
    )
    if (end := min(end, fields.size)) <= layout.start:
        raise ValueError(f"it is truncated: no trace follows the {layout.start} bytes of its file headers")
    counts = _counts_along(fields, layout, end)
    # One step proves little: a truncated file may end there by chance.
    if counts and (counts.total() > 1 or not layout.samples):
        layout = replace(layout, samples=_one_length(counts))
    if not layout.samples:
        raise ValueError(
            "it is truncated, or no header gives the number of samples: bytes 3221-3222 are zero, and the "
            "trace headers do not fit its size"
        )
    whole = layout.trace_size(layout.samples)
    traces, rest = divmod(end - layout.start, whole)
    if rest:
        raise ValueError(
            f"it is truncated or has stray bytes: trace {traces + 1} has {rest} of the {whole} bytes that "
            f"{layout.header} bytes of headers and {layout.samples} samples of format {layout.format} take"
        )
    if traces < stated:
        raise ValueError(f"it is truncated: it holds {traces} of the {stated} traces that its header states")
    return replace(layout, traces=traces)


def _counts_along(fields: Fields, layout: Layout, end: int) -> Counter[int] | None:
    """How many traces have each length, by their own headers; None unless those lead exactly to `end`."""
    counts, place = Counter[int](), layout.start
    while place < end and (samples := fields(place + at.TRACE_SAMPLES)):
        counts[samples] += 1
        place += layout.trace_size(samples)
    return counts if counts and place == end else None


def _one_length(counts: Counter[int]) -> int:
    if len(counts) > 1:
        raise ValueError(f"its traces vary in length, from {min(counts)} to {max(counts)} samples: pad them")
    return next(iter(counts))


def _interval(fields: Fields, layout: Layout) -> float | None:
    """Resampling programs forget the binary header more often than those of the traces."""
    places = np.unique(np.linspace(0, layout.traces - 1, _TRACES_FOR_INTERVAL).astype(int)).tolist()
    found = Counter(
        fields(layout.start + k * layout.trace_size(layout.samples) + at.TRACE_INTERVAL) for k in places
    )
    del found[0]
    of_traces, stated = found.most_common(1)[0][0] if found else 0, fields(at.INTERVAL) if layout.start else 0
    wide = (
        struct.unpack(">d", fields.of_revision_2(at.EXTENDED_INTERVAL, 8).to_bytes(8))[0]
        if layout.start
        else 0
    )
    chosen = wide if 1e-6 < wide < 1e12 else of_traces or stated
    # Two bytes hold neither a fraction nor more than 65535.
    others = {each for each in (*found, 0 if chosen == wide else stated) if each and abs(each - chosen) >= 1}
    if others and chosen < 2**16:
        warnings.warn(
            f"the headers disagree on the sample interval: took {chosen / 1e3:g} ms, and not "
            f"{min(others) / 1e3:g} ms. If that is wrong, pass --interval",
            stacklevel=4,
        )
    return chosen / 1e6 or None
