"""PGM and PPM on their own scale, which Pillow would stretch."""

import math
import re
from pathlib import Path
from typing import IO

import numpy as np

from l1ops.files.media import Media
from l1ops.files.memory import require_room_for_array
from l1ops.kernels.jit import Array

SUFFIXES = ".pgm", ".ppm"
_GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
HEADER = re.compile(rb"P([2356])%b(\d+)%b(\d+)%b(\d+)(?:#[^\r\n]*)?\s" % ((_GAP,) * 3))


def read_netpbm(path: Path) -> Media:
    """Pictures that follow each other in one file form a volume."""
    content, pages, place = path.read_bytes(), list[Media](), 0
    while place < len(content):
        if not (header := HEADER.match(content, place)):
            raise ValueError("its header is damaged" if not pages else "stray bytes follow its picture")
        page, place = _page(content, header)
        pages.append(page)
        place = (
            len(content) - len(content[place:].lstrip()) if content[place : place + 1].isspace() else place
        )
    if len({(page.values.shape, page.white) for page in pages}) > 1:
        raise ValueError("its pages differ in size or in type")
    values, has_colour = np.stack([page.values for page in pages]), pages[0].has_colour
    values = values if len(pages) > 1 else values[0]
    return Media(values, (values.ndim - 1,) * has_colour, has_colour, white=pages[0].white)


def _page(content: bytes, header: re.Match[bytes]) -> tuple[Media, int]:
    """The picture, and where it ends."""
    kind, width, height, white = map(int, header.groups())
    shape, dtype = (height, width) + (3,) * (kind in (3, 6)), np.dtype("u1" if white < 256 else ">u2")
    if not 0 < white < 2**16:
        raise ValueError(f"its largest value must be from 1 to 65535, not {white}")
    require_room_for_array(shape)
    start, count = header.end(), math.prod(shape)
    if kind in (2, 3):
        end, values = len(content), np.array(re.sub(rb"#[^\r\n]*", b"", content[start:]).split(), int)
    else:
        end = start + count * dtype.itemsize
        values = np.frombuffer(content, dtype, min(count, (len(content) - start) // dtype.itemsize), start)
    if values.size != count or values.min(initial=0) < 0 or values.max(initial=0) > white:
        raise ValueError(f"it is damaged or cut short: it must hold {count:,} values from 0 to {white}")
    return Media(values.astype(dtype.newbyteorder("=")).reshape(shape), (), len(shape) == 3, white=white), end


def require_netpbm(media: Media, suffix: str) -> None:
    values = media.values
    is_flat = values.ndim == 2 or (media.has_colour and values.shape[2:] == (3,))
    if values.dtype not in (np.uint8, np.uint16) or not is_flat:
        raise ValueError(f"{suffix} cannot hold {values.dtype} of shape {values.shape}: write .tif or .npy")
    if media.alpha is not None:
        raise ValueError(f"{suffix} cannot hold transparency: write .png")


def write_netpbm(media: Media, values: Array, stream: IO[bytes], suffix: str) -> None:
    (height, width), dtype = values.shape[:2], media.values.dtype
    stream.write(
        f"P{5 + media.has_colour}\n{width} {height}\n{media.white or np.iinfo(dtype).max}\n".encode()
    )
    stream.write(media.stored(values).astype(dtype.newbyteorder(">")).tobytes())
