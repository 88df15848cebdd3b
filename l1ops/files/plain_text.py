"""Large tables of plain numbers at NumPy's speed. The careful reader settles their form on a sample."""

import io
import re
import warnings
from dataclasses import replace

import numpy as np

from l1ops.files.decoding import as_text
from l1ops.files.tables import Hints, Table, read_table

_SAMPLE_LINES, _SAMPLE_BYTES = 30, 2**15
_NUMERALS = b"0123456789+-.eE\r\n"
# How these read depends on the whole file: pandas' column numbers, and what may be decimal commas.
_UNSETTLED = re.compile(rb"\s*0(\W+1(\W+2\b.*)?)?\s*|\s*[-+]?\d+(\.\d{3})*,\d+([eE][-+]?\d+)?\s*")


def read_plain_table(content: bytes, hints: Hints) -> Table | None:
    """What `read_table` would give; None if the text is short, or needs more care."""
    stream = io.BytesIO(content)
    lines = stream.readlines(_SAMPLE_BYTES)
    lines += [stream.readline() for _ in range(_SAMPLE_LINES - len(lines))]
    if hints.exact or hints.keeps_integers or stream.tell() == len(content) or b"\0" in lines[0]:
        return None
    try:
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always")
            sample = read_table(as_text(b"".join(lines)), replace(hints, length=None))
        first = len(lines) - len(sample.values)
        if any(map(_UNSETTLED.fullmatch, [*lines[: first + 1], lines[-1]])):
            return None
        values = _numbers(content, sum(map(len, lines[:first])), lines[-1])
    except ValueError:
        return None
    if values is None or not np.array_equal(values[: len(sample.values)], sample.values):
        return None
    for note in notes:
        warnings.warn(note.message, stacklevel=2)
    return Table(values, sample.names)


def _numbers(content: bytes, start: int, line: bytes) -> np.ndarray | None:
    """From `start` on, with the separator of `line`."""
    start += 3 * (start == 0 and content.startswith(b"\xef\xbb\xbf"))
    separator = next((each for each in ",;\t" if each.encode() in line), None)
    others = content.translate(None, allowed := _NUMERALS + b" " + (separator or "").encode())
    if len(others) > len(content[:start].translate(None, allowed)):
        return None
    (stream := io.BytesIO(content)).seek(start)
    values = np.loadtxt(stream, delimiter=separator, comments=None, ndmin=2)
    # In one column, a blank line may be a missing value, and draws a warning.
    has_blanks = values.shape[1] == 1 and content.rstrip().count(b"\n", start) >= len(values)
    return None if has_blanks or not np.isfinite(values).all() else values
