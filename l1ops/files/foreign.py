"""Formats that are not read, so that a refusal can say what to do."""

import contextlib
import zlib

_THEN = "and save it with numpy.save"


def refuse_foreign(start: bytes, suffixes: list[str]) -> None:
    """`start` is the first 4096 bytes of a file, which may be gzipped."""
    if start.startswith(b"\x1f\x8b"):
        with contextlib.suppress(zlib.error):
            start = zlib.decompressobj(31).decompress(start, 4096)
    is_binary = b"\0" in start
    is_segy = (
        is_binary
        and start[:1] in (b"C", b"\xc3", b"@")
        and 0 < sum(start[3224:3226]) <= 16
        and 0 in start[3224:3226]
    )
    seismic = f"give it to l1ops-seismic, or read it with segyio {_THEN}"
    kinds = [
        (start.startswith(b"SIMPLE  ="), "FITS", f"read it with astropy.io.fits.getdata {_THEN}"),
        (
            start[344:348] in (b"n+1\0", b"ni1\0") or start[4:8] in (b"n+2\0", b"ni2\0"),
            "NIfTI",
            f"read it with nibabel.load {_THEN}",
        ),
        (
            start[128:132] == b"DICM" or (is_binary and ".dcm" in suffixes),
            "DICOM",
            f"read it with pydicom.dcmread {_THEN}",
        ),
        (start[:4] in (b"CDF\1", b"CDF\2", b"CDF\5"), "netCDF 3", f"read it with xarray {_THEN}"),
        (is_binary and suffixes[-1:] == [".su"], "Seismic Unix", seismic),
        (is_segy or (is_binary and bool({".sgy", ".segy"} & {*suffixes})), "SEG-Y", seismic),
    ]
    for matches, name, remedy in kinds:
        if matches:
            raise ValueError(f"it is a {name} file, which l1ops does not read: {remedy}")
