"""MATLAB's version 7.3, which is HDF5 with every array's axes reversed."""

from typing import Any, BinaryIO

import numpy as np
import scipy

from swdae._errors import SwdaeError, warn
from swdae._text import PathLike
from swdae.captures.request import optional_library

SAVE_AS_ARRAYS = (
    "Save plain arrays, such as time = x.Time and v = x.Data, or set Simulink's save format to Array or "
    "Structure With Time."
)


def load_mat73(file: BinaryIO, path: PathLike) -> dict[str, Any]:
    """Give the variables in the forms of `scipy.io.loadmat`."""
    h5py = optional_library("h5py", path, "MATLAB's version 7.3")
    seen: set[Any] = set()
    with h5py.File(file, "r") as root:
        return {name: _value(root[name], path, seen) for name in root if not name.startswith("#")}


def _value(node: Any, path: PathLike, seen: set[Any]) -> Any:
    kind = np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item()
    if "MATLAB_object_decode" in node.attrs:
        warn(f"{path}: {node.name.lstrip('/')} is a MATLAB {kind}, which cannot be read. {SAVE_AS_ARRAYS}")
        return np.empty((0, 0))
    if "MATLAB_sparse" in node.attrs:
        return _sparse(node, path)
    if _is_group(node) or node.dtype == object:
        # Containers that share their contents can stand for more values than any memory holds.
        if node.id in seen:
            raise SwdaeError(f"{path}: a cell or struct is shared by several others, which MATLAB never writes.")
        seen.add(node.id)
    if _is_group(node):
        return _struct(node, path, seen)
    if node.attrs.get("MATLAB_empty"):
        return np.empty((0, 0))
    array = _array(node, path).T
    if kind == "char":
        return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in array])
    if array.dtype != object:
        return array
    cells = np.empty(array.shape, object)
    for index in np.ndindex(array.shape):
        cells[index] = _value(node.file[array[index]], path, seen)
    return cells


def _is_group(node: Any) -> bool:
    return hasattr(node, "keys")


def _array(node: Any, path: PathLike) -> np.ndarray:
    if node.external or node.is_virtual:
        raise SwdaeError(f"{path}: {node.name.lstrip('/')} keeps its data in another file, which MATLAB never does.")
    array = np.asarray(node[()])
    if array.dtype.names == ("real", "imag"):
        return array["real"] + 1j * array["imag"]
    return array


def _sparse(group: Any, path: PathLike) -> Any:
    starts = np.ravel(_array(group["jc"], path))
    shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
    if "data" not in group:
        return scipy.sparse.csc_matrix(shape)
    entries, rows = (np.ravel(_array(group[name], path)) for name in ("data", "ir"))
    matrix = scipy.sparse.csc_matrix((entries, rows, starts), shape)
    matrix.check_format()
    return matrix


def _struct(group: Any, path: PathLike, seen: set[Any]) -> np.ndarray:
    """In an array of structs, each field is a cell array that has no class."""
    fields = {name: _value(group[name], path, seen) for name in group}
    record = [(name, object) for name in fields]
    is_array = bool(fields) and not any("MATLAB_class" in group[name].attrs or _is_group(group[name]) for name in group)
    if not is_array:
        return np.array([[tuple(fields.values())]], record)
    structs = np.empty(next(iter(fields.values())).shape, record)
    for name, cells in fields.items():
        structs[name] = cells
    return structs
