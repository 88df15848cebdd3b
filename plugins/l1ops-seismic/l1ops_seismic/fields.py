"""The fields of SEG-Y's headers that matter here, and the types of its samples. Bytes count from 1."""

from dataclasses import dataclass
from typing import BinaryIO, Literal

from segyio import BinField, TraceField

FILE_HEADER, TEXT_HEADER, TRACE_HEADER = 3600, 3200, 240
IBM_FLOAT, IEEE_FLOAT = 1, 5
SAMPLE_TYPES = {
    IBM_FLOAT: "u4", 2: "i4", 3: "i2", IEEE_FLOAT: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2",
    12: "u8", 16: "u1",
}  # fmt: skip

INTERVAL, SAMPLES, FORMAT = BinField.Interval, BinField.Samples, BinField.Format
REVISION, TEXT_HEADERS = BinField.SEGYRevision, BinField.ExtendedHeaders
# From revision 2 on.
EXTENDED_SAMPLES, EXTENDED_INTERVAL, BYTE_ORDER = 3269, 3273, 3297
EXTRA_TRACE_HEADERS, TRACE_COUNT, FIRST_TRACE, TRAILERS = 3507, 3513, 3521, 3529
# In a trace's header.
TRACE_KIND = TraceField.TraceIdentificationCode
TRACE_SAMPLES, TRACE_INTERVAL = TraceField.TRACE_SAMPLE_COUNT, TraceField.TRACE_SAMPLE_INTERVAL

Endian = Literal["big", "little"]


@dataclass(frozen=True)
class Fields:
    """Reads the integers of an open file of `size` bytes."""

    file: BinaryIO
    size: int
    endian: Endian

    def __call__(self, byte: int, size: int = 2, signed: bool = False) -> int:
        return int.from_bytes(self.raw(byte, size), self.endian, signed=signed)

    def raw(self, byte: int, size: int) -> bytes:
        self.file.seek(byte - 1)
        return self.file.read(size)

    @property
    def revision(self) -> tuple[int, int]:
        """Programs also write it as one integer, in either order. Anything else is a stray byte."""
        major, minor = self.raw(REVISION, 2)
        if major == 0 and minor in (1, 2):
            return minor, 0
        return (major, minor) if major in (1, 2) and minor < 10 else (0, 0)

    def of_revision_2(self, byte: int, size: int, signed: bool = False) -> int:
        """Zero in older files, where those bytes may hold anything."""
        return self(byte, size, signed) if self.revision[0] == 2 else 0
