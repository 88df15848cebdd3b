"""NumPy's files. Sizes are checked from the headers, and nothing is unpickled."""

import inspect
import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse
from numpy.lib import format as npy

from l1ops.files.memory import require_room_for_array, require_room_for_sparse
from l1ops.files.names import chosen
from l1ops.kernels.jit import Array

#: For SciPy's readers, which have this keyword since 1.15, and from 1.18 on warn without it.
SPARSE_AS_ARRAY = {"spmatrix": False} if "spmatrix" in inspect.signature(scipy.io.loadmat).parameters else {}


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
            member = members[chosen(members, name, usual)]
            with archive.open(member) as stream:
                return read_npy(stream, member.file_size)
        for member in members.values():
            with archive.open(member) as stream:
                _checked_header(stream, member.file_size)
    return checked_sparse(scipy.sparse.load_npz(path))


def checked_sparse(matrix: Any) -> Any:
    require_room_for_sparse(matrix.shape, matrix.nnz)
    if hasattr(matrix, "check_format"):  # compiled code would follow a bad index out of the array
        matrix.check_format(full_check=True)
    return matrix
