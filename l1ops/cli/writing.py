"""Output files: in standard formats, whole or not at all, and never in the place of an input."""

import os
import shutil
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

from l1ops.files.formats import MEDIA_FORMATS
from l1ops.files.media import Media
from l1ops.kernels.jit import Array

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " "}
_ARCHIVES = (".npz", ".mat")


class Output:
    """A file to write, whose extension chooses its format. `inputs` may still grow."""

    def __init__(self, name: str, force: bool, inputs: Sequence[Path], media: bool = False) -> None:
        self.name, self.force, self.inputs = name, force, inputs
        self.path = Path(os.path.realpath(name))  # a link keeps pointing to the result
        self.suffix = Path(name).suffix.lower()
        self.is_archive, self.is_media = self.suffix in _ARCHIVES, self.suffix in MEDIA_FORMATS
        known = [".npy", *_ARCHIVES, ".mtx", *_SEPARATORS, *(MEDIA_FORMATS if media else ())]
        if self.suffix not in known:
            raise ValueError(f"{name}: the extension of the output must be one of {' '.join(known)}")

    def require_free(self) -> None:
        """Called before the work, so that none is wasted, and again before the file takes its name."""
        if not self.path.parent.is_dir():
            raise ValueError(f"{self.name}: its folder does not exist")
        if not os.access(self.path.parent, os.W_OK):
            raise ValueError(f"{self.name}: its folder is not writable")
        if not self.path.exists():
            return
        if any(path.exists() and self.path.samefile(path) for path in self.inputs):
            raise ValueError(f"{self.name} is an input: choose another name for the output")
        if not self.path.is_file():
            raise ValueError(f"{self.name} exists, and is no ordinary file")
        if not self.force:
            raise ValueError(f"{self.name} exists: pass --force to replace it")

    def save(self, array: Any, parts: dict[str, Any] | None = None, header: Sequence[str] = ()) -> None:
        """An archive gets the named `parts`. Any other format gets `array`, and text its `header` too."""
        named = {name: _inexact(part) for name, part in (parts or {}).items()}
        lines = text_lines(array, _SEPARATORS.get(self.suffix, ""), header)
        writers: dict[str, Callable[[IO[bytes]], Any]] = {
            ".npy": lambda stream: np.save(stream, _inexact(array), allow_pickle=False),
            ".npz": lambda stream: np.savez_compressed(stream, **named),
            ".mat": lambda stream: scipy.io.savemat(stream, named, oned_as="column"),
            ".mtx": lambda stream: scipy.io.mmwrite(stream, _as_table(array), symmetry="general"),
        }
        self.write(writers.get(self.suffix, lambda stream: stream.writelines(map(str.encode, lines))))

    def require_holds(self, media: Media) -> None:
        MEDIA_FORMATS[self.suffix].require(media, self.suffix)

    def save_like(self, media: Media, values: Array) -> None:
        self.write(lambda stream: MEDIA_FORMATS[self.suffix].write(media, values, stream, self.suffix))

    def write(self, fill: Callable[[IO[bytes]], Any]) -> None:
        draft = self.path.with_name(f".l1ops-{uuid.uuid4().hex}.part")
        try:
            with draft.open("xb") as stream:
                fill(stream)
                stream.flush()
                os.fsync(stream.fileno())
            self.require_free()
            if self.path.exists():
                shutil.copymode(self.path, draft)
            draft.replace(self.path)
        except OSError as error:
            raise ValueError(f"{self.name} was not written: {error.strerror or error}") from error
        finally:
            draft.unlink(missing_ok=True)


def text_lines(array: Array, separator: str, header: Sequence[str] = ()) -> Iterator[str]:
    """Each number is as short as it can be and still read back the same."""
    if header:
        yield separator.join(header) + "\n"
    for row in _as_table(array):
        yield separator.join(map(str, row)) + "\n"


def _as_table(array: Any) -> Any:
    if array.ndim > 2:
        warnings.warn(f"the shape {array.shape} is written as one column, last axis fastest", stacklevel=2)
    return array if array.ndim == 2 else array.reshape(-1, 1)


def _inexact(part: Any) -> Any:
    """Fractions become floats, since binary formats could only pickle them."""
    return part.astype(float) if getattr(part, "dtype", None) == np.dtype(object) else part
