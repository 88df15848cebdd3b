"""NumPy's and MATLAB's files. Sizes are checked from the headers, and nothing is unpickled."""

import math
import subprocess
import sys
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse
from numpy.lib import format as npy

from l1ops.cli.files.memory import require_room_for_array, require_room_for_sparse
from l1ops.kernels.jit import Array

_NUMERIC_CLASSES = ("double", "single", "logical", "sparse", "int", "uint")


def read_npy(stream: IO[bytes], size: int) -> Array:
    if (dtype := _checked_header(stream, size)).kind not in "biufc":
        kind = "Python objects, which are never unpickled" if dtype.hasobject else f"values of type {dtype}"
        raise ValueError(f"it holds {kind}: save a plain array of numbers")
    stream.seek(0)
    array = npy.read_array(stream, allow_pickle=False)
    return array.astype(dtype.newbyteorder("="), copy=False)


def _checked_header(stream: IO[bytes], size: int) -> np.dtype:
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream)[0] == 1 else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    require_room_for_array(shape, dtype.itemsize if dtype.kind in "fc" else 8)
    claimed, held = math.prod(shape) * dtype.itemsize, size - stream.tell()
    if claimed > held and not dtype.hasobject:
        raise ValueError(
            f"it is cut short: the shape {shape} needs {claimed:,} bytes, and {held:,} are there"
        )
    return dtype


def read_npz(path: Path, name: str | None, usual: str) -> Any:
    with zipfile.ZipFile(path) as archive:
        members = {each.filename[:-4]: each for each in archive.infolist() if each.filename.endswith(".npy")}
        if not members:
            raise ValueError("it is a spreadsheet or another zip file without arrays: save the table as CSV")
        if name is not None or not {"format", "shape", "data"} <= members.keys():
            member = members[_chosen(members, name, usual)]
            with archive.open(member) as stream:
                return read_npy(stream, member.file_size)
        for member in members.values():
            with archive.open(member) as stream:
                _checked_header(stream, member.file_size)
    return _checked_sparse(scipy.sparse.load_npz(path))


def read_mat(path: Path, name: str | None, usual: str) -> Any:
    with path.open("rb") as stream:
        if scipy.io.matlab.matfile_version(stream)[0] == 2:
            raise ValueError("it is in MATLAB's HDF5 format 7.3: save it with the option -v7")
        listed = {key: (shape, kind) for key, shape, kind in scipy.io.whosmat(stream)}
        numeric = [key for key, (_, kind) in listed.items() if kind.startswith(_NUMERIC_CLASSES)]
        if name in listed and name not in numeric:
            raise ValueError(f"{name} is a {listed[name][1]}, not an array of numbers")
        shape, kind = listed[key := _chosen(numeric, name, usual)]
        if kind != "sparse":
            require_room_for_array(shape, 4 if kind == "single" else 8)
        _require_no_crash(path, key)
        found = scipy.io.loadmat(stream, variable_names=[key])[key]
    if scipy.sparse.issparse(found):
        return _checked_sparse(found)
    if not isinstance(found, np.ndarray):  # SciPy puts its error message in the variable's place
        raise ValueError(f"it is damaged ({found})")
    # MATLAB stores whole doubles and logicals as small integers.
    wanted = bool if kind == "logical" else np.result_type(found, float) if kind == "double" else found.dtype
    return found.astype(np.dtype(wanted).newbyteorder("="), copy=False)


def _require_no_crash(path: Path, key: str) -> None:
    """One damaged type tag crashes SciPy's compiled reader, so another process tries the file first."""
    code = "import sys, scipy.io; scipy.io.loadmat(open(sys.argv[1], 'rb'), variable_names=sys.argv[2:])"
    trial = subprocess.run([sys.executable, "-P", "-c", code, path, key], capture_output=True)
    if trial.returncode not in (0, 1):  # an ordinary exception will come again, with its message
        raise ValueError(f"it is damaged, or too large: reading {key} crashes SciPy")


def _chosen(names: Collection[str], name: str | None, usual: str) -> str:
    if not names:
        raise ValueError("it holds no array of numbers")
    if name is None and len(names) == 1:
        return next(iter(names))
    if (wanted := usual if name is None else name) not in names:
        raise ValueError(f"it holds {', '.join(names)} but no {wanted}: choose one as FILE:NAME")
    return wanted


def _checked_sparse(matrix: Any) -> Any:
    require_room_for_sparse(matrix.shape, matrix.nnz)
    if hasattr(matrix, "check_format"):  # compiled code would follow a bad index out of the array
        matrix.check_format(full_check=True)
    return matrix
