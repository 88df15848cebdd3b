"""MATLAB's files up to version 7, through SciPy."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

from l1ops.files.binary import SPARSE_AS_ARRAY, checked_sparse
from l1ops.files.memory import require_room_for_array
from l1ops.files.names import chosen, parts

_NUMERIC_CLASSES = ("double", "single", "logical", "sparse", "int", "uint")


def read_mat(path: Path, name: str | None, usual: str) -> Any:
    with path.open("rb") as stream:
        if scipy.io.matlab.matfile_version(stream)[0] == 2:
            raise ValueError("it is damaged or cut short: no HDF5 data follow its header of version 7.3")
        listed = {key: (shape, kind) for key, shape, kind in scipy.io.whosmat(stream)}
        numeric = [key for key, (_, kind) in listed.items() if kind.startswith(_NUMERIC_CLASSES)]
        if name in listed and name not in numeric and listed[name][1] != "struct":
            raise ValueError(f"{name} is a {listed[name][1]}, not an array of numbers")
        # Structs are opened only if the other variables do not settle it.
        structs = [key for key, (_, kind) in listed.items() if kind == "struct"]
        if (name or usual) in numeric or (name is None and len(numeric) == 1):
            structs = []
        elif name is not None:
            structs = [key for key in structs if key == parts(name)[0]] or structs
        fields = dict(field for key in structs for field in _fields(key, _loaded(stream, path, key)))
        if (key := chosen([*numeric, *fields], name, usual)) in fields:
            found = fields[key]
            # MATLAB stores whole doubles as small integers, and lists no classes of fields.
            kind = "double" if found.dtype.kind in "iu" else ""
        else:
            shape, kind = listed[key]
            if kind != "sparse":
                require_room_for_array(shape, 4 if kind == "single" else 8)
            found = _loaded(stream, path, key)
    if scipy.sparse.issparse(found):
        return checked_sparse(found)
    wanted = bool if kind == "logical" else np.result_type(found, float) if kind == "double" else found.dtype
    return found.astype(np.dtype(wanted).newbyteorder("="), copy=False)


def _loaded(stream: IO[bytes], path: Path, key: str) -> Any:
    _require_no_crash(path, key)
    found = scipy.io.loadmat(stream, variable_names=[key], **SPARSE_AS_ARRAY)[key]
    if isinstance(found, str):  # SciPy puts its error message in the variable's place
        raise ValueError(f"it is damaged ({found})")
    return found


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The arrays of numbers in a struct, at any depth. Those of an array of structs count from 1."""
    if scipy.sparse.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc"):
        yield name, value
    elif isinstance(value, np.ndarray) and value.dtype.names:
        for place, record in enumerate(value.ravel("F"), 1):
            for field in value.dtype.names:
                yield from _fields(f"{name}{f'({place})' * (value.size > 1)}.{field}", record[field])


def _require_no_crash(path: Path, key: str) -> None:
    """One damaged type tag crashes SciPy's compiled reader, so another process tries the file first."""
    code = "import sys, scipy.io; scipy.io.loadmat(open(sys.argv[1], 'rb'), variable_names=sys.argv[2:])"
    trial = subprocess.run([sys.executable, "-P", "-c", code, path, key], capture_output=True)
    if trial.returncode not in (0, 1):  # an ordinary exception will come again, with its message
        raise ValueError(f"it is damaged, or too large: reading {key} crashes SciPy")
