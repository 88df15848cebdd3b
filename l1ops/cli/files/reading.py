"""From a file's name to an array. The content decides the format, since extensions are often wrong."""

import os
import warnings
from argparse import Namespace
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from l1ops.cli.files.binary import read_mat, read_npy, read_npz
from l1ops.cli.files.decoding import read_text
from l1ops.cli.files.images import FORMATS, Picture, read_image
from l1ops.cli.files.matrix_market import BANNER, read_matrix_market
from l1ops.cli.files.memory import require_room_for_array
from l1ops.cli.files.tables import Hints, Table, read_table
from l1ops.kernels.jit import Array

_IMAGE_MARKS = (b"\x89PNG", b"\xff\xd8\xff", b"II*\0", b"MM\0*", b"GIF8")


@dataclass(frozen=True)
class Reader:
    """Reads the files of one command, and remembers their `paths` so that no output replaces them.

    Its methods take FILE or FILE:NAME, and the `usual` name to pick from an archive of several arrays.
    """

    decimal: str | None = None
    header: bool | None = None
    exact: bool = False
    gaps: bool = False
    paths: list[Path] = field(default_factory=list)

    @classmethod
    def for_command(cls, arguments: Namespace, *, exact: bool = False, gaps: bool = False) -> "Reader":
        decimal = {"point": ".", "comma": ","}.get(arguments.decimal)
        return cls(decimal, {"yes": True, "no": False}.get(arguments.header), exact, gaps)

    def matrix(self, spec: str, usual: str) -> Any:
        found = self.load(spec, usual, is_matrix=True)
        matrix = found.pixels if isinstance(found, Picture) else found
        if matrix.ndim != 2:
            raise ValueError(f"{spec} must hold a matrix, but has shape {matrix.shape}")
        return matrix

    def array(self, spec: str, usual: str, length: int | None = None) -> Array:
        """Dense, and flat if it is one row or one column. `length` is the one that a vector should have."""
        return as_vector(as_dense(self.load(spec, usual, length), spec))

    def option(self, spec: str, usual: str) -> Any:
        """As `array`, but a sparse matrix stays sparse, and whole numbers in text serve as indices."""
        found = self.load(spec, usual, keeps_integers=True)
        return found if scipy.sparse.issparse(found) else as_vector(as_dense(found, spec))

    def load(self, spec: str, usual: str, length: int | None = None, **role: bool) -> Any:
        """An array, a sparse matrix or a `Picture`."""
        return self.load_named(spec, usual, length, **role)[0]

    def load_named(
        self, spec: str, usual: str, length: int | None = None, **role: bool
    ) -> tuple[Any, list[str]]:
        """The same, and the names of a table's columns."""
        path, name = _split(spec)
        self.paths.append(path)
        hints = Hints(self.decimal, self.header, self.exact, self.gaps, length, **role)
        try:
            with warnings.catch_warnings(record=True) as notes:
                found = _read(path, name, usual, hints)
        except (ValueError, ImportError) as error:
            raise ValueError(f"{path}: {error}") from error
        except Exception as error:  # parsers meet damage with errors of every kind
            if isinstance(error, MemoryError) or getattr(error, "filename", None):
                raise
            raise ValueError(
                f"{path}: it is damaged or cut short ({type(error).__name__}: {error})"
            ) from error
        for note in notes:
            warnings.warn(f"{path}: {note.message}", stacklevel=2)
        found, names = found if isinstance(found, Table) else (found, [])
        if not isinstance(found, Picture) and 0 in found.shape:
            raise ValueError(f"{spec} holds an empty array, of shape {found.shape}")
        return found, names


def as_dense(found: Any, spec: str) -> Array:
    if not scipy.sparse.issparse(found):
        return found.pixels if isinstance(found, Picture) else found
    try:
        require_room_for_array(found.shape)
    except ValueError as error:
        raise ValueError(f"{spec}: {error}") from None
    return found.toarray()


def as_vector(array: Array) -> Array:
    return np.ravel(array) if array.ndim == 0 or (array.ndim == 2 and 1 in array.shape) else array


def _split(spec: str) -> tuple[Path, str | None]:
    file, _, name = spec.rpartition(":")
    return (Path(file), name) if not os.path.exists(spec) and os.path.isfile(file) else (Path(spec), None)


def _read(path: Path, name: str | None, usual: str, hints: Hints) -> Any:
    if path.exists() and not path.is_file():
        raise ValueError(
            "it is a folder" if path.is_dir() else "it is no ordinary file: save it to one first"
        )
    with path.open("rb") as stream:
        start, suffix = stream.read(128), path.suffix.lower()
    if not start:
        raise ValueError("it is empty")
    if start.startswith(b"PK\3\4"):
        return read_npz(path, name, usual)
    # Version 4 of MATLAB's format has no mark; `save -ascii` writes text under the same extension.
    is_marked = start.startswith(b"MATLAB") and start[126:] in (b"IM", b"MI")
    if is_marked or (suffix == ".mat" and b"\0\0" in start):
        return read_mat(path, name, usual)
    if name is not None:
        raise ValueError(f"only .npz and .mat files hold named arrays: drop :{name}")
    if start.startswith(b"\x93NUMPY"):
        with path.open("rb") as stream:
            return read_npy(stream, path.stat().st_size)
    if start.startswith(_IMAGE_MARKS) or suffix in FORMATS:
        return read_image(path)
    text = read_text(path)
    if BANNER.search(text):
        return read_matrix_market(text)
    if ".mtx" in map(str.lower, path.suffixes):  # as a table, its triplets would pass for a matrix
        raise ValueError("its first line must be the %%MatrixMarket banner")
    return read_table(text, hints)
