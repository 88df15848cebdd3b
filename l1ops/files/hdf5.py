"""HDF5, and MATLAB's version 7.3 on top of it, through h5py. Links to other files are not followed."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from l1ops.files.binary import checked_sparse
from l1ops.files.extras import optional
from l1ops.files.memory import require_room_for_array, require_room_for_sparse
from l1ops.files.names import chosen
from l1ops.kernels.jit import Array

_MARK = b"\x89HDF\r\n\x1a\n"
_COMPLEX_FIELDS = ("real", "imag"), ("r", "i"), ("re", "im")
_NUMERIC_CLASSES = (b"double", b"single", b"logical", b"int", b"uint")


def is_hdf5(start: bytes) -> bool:
    return any(start.startswith(_MARK, place) for place in (0, 512, 1024, 2048))


def read_hdf5(path: Path, name: str | None, usual: str) -> Any:
    with optional("h5py", "HDF5 and MATLAB 7.3 files").File(path, "r") as file:
        items: dict[str, Any] = {}
        file.visititems(items.__setitem__)
        sparse = {key for key, item in items.items() if "MATLAB_sparse" in item.attrs}
        arrays = {
            key.replace("/", ".") if "MATLAB_class" in item.attrs else key: item
            for key, item in items.items()
            if (key in sparse or _is_numeric(item)) and key.rpartition("/")[0] not in sparse and key[0] != "#"
        }
        item = arrays[chosen(arrays, name, usual)]
        if "MATLAB_sparse" in item.attrs:
            return _sparse(item)
        if "MATLAB_class" not in item.attrs:
            return _unpacked(_values(item), item.attrs)
        if item.attrs.get("MATLAB_empty"):  # it then holds its own shape
            return np.zeros((0, 0))
        # MATLAB's arrays lie by columns.
        return _values(item).T.astype(bool) if _class_of(item) == b"logical" else _values(item).T


def _class_of(item: Any) -> bytes:
    found = item.attrs.get("MATLAB_class", b"double")
    return found.encode() if isinstance(found, str) else bytes(found)


def _is_numeric(item: Any) -> bool:
    if getattr(item, "shape", None) is None or not _class_of(item).startswith(_NUMERIC_CLASSES):
        return False
    return item.dtype.kind in "biufc" or item.dtype.names in _COMPLEX_FIELDS


def _values(dataset: Any) -> Array:
    if dataset.is_virtual or dataset.external:
        raise ValueError(
            f"the values of {dataset.name} lie in other files: copy them into one, as h5repack does"
        )
    require_room_for_array(dataset.shape, dataset.dtype.itemsize if dataset.dtype.kind in "fcV" else 8)
    values = np.asarray(dataset[()])
    if names := values.dtype.names:
        return values[names[0]] + 1j * values[names[1]]
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def _unpacked(values: Array, attributes: Any) -> Array:
    """netCDF packs floats into integers, and marks the missing ones."""
    marks = [attributes[key] for key in ("_FillValue", "missing_value") if key in attributes]
    if marks and (missing := np.isin(values, np.hstack(marks))).any():
        values = np.where(missing, np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        values = values * np.squeeze(attributes.get("scale_factor", 1.0)) + np.squeeze(
            attributes.get("add_offset", 0.0)
        )
    return values


def _sparse(group: Any) -> Any:
    """One with no entries has neither rows nor values."""
    members = {key: group[key] for key in group if type(group.get(key, getlink=True)).__name__ == "HardLink"}
    starts = _values(members["jc"]).ravel().astype(np.int64)
    shape = int(group.attrs["MATLAB_sparse"]), starts.size - 1
    require_room_for_sparse(shape, int(starts[-1]))
    rows, values = (
        _values(members[key]).ravel() if key in members else np.zeros(0) for key in ("ir", "data")
    )
    return checked_sparse(scipy.sparse.csc_array((values, rows.astype(np.int64), starts), shape))
