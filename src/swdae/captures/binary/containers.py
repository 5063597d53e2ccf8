"""Named arrays in Parquet, MATLAB and NumPy files."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl
import scipy

from swdae._errors import SwdaeError
from swdae._text import PathLike, open_binary
from swdae.captures.binary.mat73 import load_mat73


@contextmanager
def parsing(path: PathLike, kind: str) -> Iterator[Any]:
    """Open a file for a library, which may raise errors of many kinds if it is damaged."""
    with open_binary(path) as file:
        try:
            yield file
        except (SwdaeError, MemoryError):
            raise
        except (Exception, pl.exceptions.PanicException) as error:
            cause = str(error).partition("\n")[0] or "it is damaged"
            raise SwdaeError(f"{path}: cannot be read as {kind}: {cause}") from None


def read_parquet(path: PathLike) -> dict[str, np.ndarray]:
    """Give a Parquet file's columns. Nulls become NaN, and times of day become dates."""
    with parsing(path, "Parquet") as file:
        frame = pl.read_parquet(file).with_columns(
            pl.col(pl.Time).cast(pl.Int64).cast(pl.Datetime("ns")),
            pl.col(pl.Decimal, pl.Boolean).cast(pl.Float64),
        )
        return {column.name: column.to_numpy() for column in frame.iter_columns()}


def read_npz(path: PathLike) -> dict[str, np.ndarray]:
    """Give a .npz file's arrays, or a .npy file's one. Pickled objects are refused."""
    with parsing(path, "a NumPy .npz file") as file:
        archive = np.load(file, allow_pickle=False)
        if isinstance(archive, np.ndarray):
            return {"CH": archive}
        arrays = {name: archive[name] for name in archive.files}
        if not all(isinstance(array, np.ndarray) for array in arrays.values()):
            raise SwdaeError(f"{path}: this is not a .npz file of named arrays.")
        return arrays


def load_mat(path: PathLike) -> dict[str, Any]:
    """Give the variables of a MATLAB file of any version, in the forms of `scipy.io.loadmat`."""
    with parsing(path, "a MATLAB file") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
        file.seek(0)
        if is_hdf5:
            return load_mat73(file, path)
        return {name: value for name, value in scipy.io.loadmat(file).items() if not name.startswith("__")}


def read_mat(path: PathLike) -> dict[str, Any]:
    """Give a MATLAB file's variables, with the fields of structs among them. A struct array's fields become cells."""
    found: dict[str, Any] = {}
    for name, value in load_mat(path).items():
        fields = value.dtype.names or ()
        if not fields:
            found[name] = value
        for field in fields:
            key, contents = field, value[field]
            if key in found:
                key = f"{name}.{field}"
            if value.size == 1:
                contents = contents.item()
            found[key] = contents
    return found
