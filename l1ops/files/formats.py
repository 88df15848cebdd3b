"""The formats that pictures and sounds are written in, by extension."""

from collections.abc import Callable
from typing import IO, NamedTuple

from l1ops.files import images, netpbm, sound, tiff
from l1ops.files.media import Media
from l1ops.kernels.jit import Array


class Format(NamedTuple):
    #: Raises unless a file with that extension can hold the like of the media.
    require: Callable[[Media, str], None]
    #: Writes other values in the place of its own.
    write: Callable[[Media, Array, IO[bytes], str], None]


MEDIA_FORMATS = {
    **dict.fromkeys(images.FORMATS, Format(images.require_image, images.write_image)),
    **dict.fromkeys(tiff.SUFFIXES, Format(tiff.require_tiff, tiff.write_tiff)),
    **dict.fromkeys(netpbm.SUFFIXES, Format(netpbm.require_netpbm, netpbm.write_netpbm)),
    ".wav": Format(sound.require_wav, sound.write_wav),
}
