"""From bytes to text, whatever program saved them."""

import codecs
import gzip
import re
from pathlib import Path

from l1ops.files.memory import require_room

# UTF-32 goes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
# Byte-order marks of joined files, the typographic minus, and the full-width forms of East Asian keyboards.
_PLAIN_FORMS = {0xFEFF: None, 0x2212: ord("-")} | {0xFEE0 + code: code for code in range(0x21, 0x7F)}
_GROWTH = 8  # the bytes, the text, its lines and the numbers are all held at once
_CHUNK = 2**24


def as_text(content: bytes) -> str:
    """With plain line ends, digits and signs."""
    text = _decoded(content)
    if _CONTROL.search(text):
        raise ValueError(
            "it is neither text nor a NumPy, MATLAB, HDF5, image or WAV file, or else it is damaged"
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    return text if text.isascii() else text.translate(_PLAIN_FORMS)


def read_content(path: Path) -> bytes:
    """The bytes of a text file, which may be gzipped."""
    size = path.stat().st_size
    require_room(_GROWTH * size, f"reading {size:,} bytes of text")
    with path.open("rb") as stream:
        if not stream.peek(2).startswith(b"\x1f\x8b"):
            return stream.read()
        unpacked, archive = bytearray(), gzip.GzipFile(fileobj=stream)
        while chunk := archive.read(_CHUNK):
            unpacked += chunk
            require_room(_GROWTH * len(unpacked), "its unpacked text")
        return bytes(unpacked)


def _decoded(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    # Without a mark, UTF-16 shows in the zero half of every digit.
    even, odd = data[:1000:2], data[1:1000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and 0 not in low and len(data) % 2 == 0:
            return data.decode(encoding, "replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:  # legacy code pages differ in their letters, but agree on numbers
        return data.decode("cp1252", "replace")
