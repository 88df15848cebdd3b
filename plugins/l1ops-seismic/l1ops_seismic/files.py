"""Output that appears whole or not at all, and wavelets from files."""

import codecs
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from l1ops_seismic.checks import Array, wavelet_array

_LARGEST_WAVELET_FILE = 2**24


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Puts the file's name before the message of a ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def refuse_same_file(source: Path, target: Path) -> None:
    if target.exists() and target.samefile(source):
        raise ValueError(f"the output {target} is the input {source}: choose another name")


@contextmanager
def whole_or_nothing(target: Path, overwrite: bool) -> Iterator[BinaryIO]:
    """A file beside `target` that takes its name if the block succeeds, and is removed if not."""
    _check_target(target, overwrite)
    final = target.resolve()  # write through a symbolic link
    partial = final.with_name(f".{final.name[:50]}.{secrets.token_hex(4)}.partial")
    try:
        file = partial.open("xb")
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(target)) from error
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _check_target(target, overwrite)  # it may have appeared meanwhile
        partial.replace(final)
    finally:
        partial.unlink(missing_ok=True)


def _check_target(target: Path, overwrite: bool) -> None:
    if target.exists() and not target.is_file():
        raise ValueError(f"the output {target} is not a regular file")
    if target.exists() and not overwrite:
        raise FileExistsError(f"{target} exists: choose another name, or pass --force (overwrite=True)")


def read_wavelet(path: Path) -> Array:
    """From a .npy file, or from text with one amplitude per line."""
    with naming(path):
        if path.stat().st_size > _LARGEST_WAVELET_FILE:
            raise ValueError("it is too large for a wavelet")
        content = path.read_bytes()
        if content.startswith(np.lib.format.MAGIC_PREFIX):
            # A map checks the size that the header claims against the file's, and never unpickles.
            return wavelet_array(np.atleast_1d(np.array(np.load(path, mmap_mode="r")).squeeze()))
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return wavelet_array(_column(content.decode("utf-16" if wide else "utf-8-sig", errors="replace")))


def _column(text: str) -> list[float]:
    """Any other line is refused: it could be a missing sample, two columns, or a decimal comma."""
    values: list[float] = []
    for number, line in enumerate(map(str.strip, text.rstrip().splitlines()), 1):
        if line.split()[:1] == ["#"] or not (line or values):  # a spreadsheet's #N/A is no comment
            continue
        try:
            values.append(float(line.rstrip(",;").strip('"')))
        except ValueError:
            raise ValueError(
                f"line {number} is {line[:30]!r}: give one amplitude per line, with a decimal point, "
                "and start any other line with '# '"
            ) from None
    return values
