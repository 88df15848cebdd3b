"""Output that appears whole or not at all, and errors that name their file."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Puts the file's name before the message of a ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from error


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
