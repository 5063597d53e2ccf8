"""Named arrays in Parquet, MATLAB and NumPy files."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl
import scipy.io

from swdae._errors import SwdaeError
from swdae._text import PathLike, open_binary


@contextmanager
def _parsing(path: PathLike, kind: str) -> Iterator[Any]:
    """These libraries raise errors of many kinds on a damaged file."""
    with open_binary(path) as file:
        try:
            yield file
        except (SwdaeError, MemoryError):
            raise
        except (Exception, pl.exceptions.PanicException) as error:
            raise SwdaeError(
                f"{path}: cannot be read as {kind}: {str(error).splitlines()[0] if str(error) else 'it is damaged'}"
            ) from None


def read_parquet(path: PathLike) -> dict[str, np.ndarray]:
    """Give a Parquet file's columns. Nulls become NaN, and durations seconds."""
    with _parsing(path, "Parquet") as file:
        frame = pl.read_parquet(file)
        frame = frame.with_columns(
            pl.col(pl.Duration).dt.total_nanoseconds() / 1e9, pl.col(pl.Decimal, pl.Boolean).cast(pl.Float64)
        )
        return {column.name: column.to_numpy() for column in frame.iter_columns()}


def read_npz(path: PathLike) -> dict[str, np.ndarray]:
    """Give a .npz file's arrays. Pickled objects are refused."""
    with _parsing(path, "a NumPy .npz file") as file:
        archive = np.load(file, allow_pickle=False)
        if not hasattr(archive, "files") or not all(
            isinstance(archive[name], np.ndarray) for name in archive.files[:1]
        ):
            raise SwdaeError(f"{path}: this is not a .npz file of named arrays. Save a workbook as CSV.")
        return {name: np.asarray(archive[name]) for name in archive.files}


def read_mat(path: PathLike) -> dict[str, Any]:
    """Give a MATLAB file's variables, with the fields of structs among them. A struct array's fields become cells."""
    with _parsing(path, "a MATLAB file") as file:
        if file.read(10) == b"MATLAB 7.3":
            raise SwdaeError(f"{path}: MATLAB's version 7.3 files are not supported. Save it with: save(name, '-v7')")
        file.seek(0)
        variables = {name: value for name, value in scipy.io.loadmat(file).items() if not name.startswith("__")}
    found: dict[str, Any] = {}
    for name, value in variables.items():
        fields = getattr(value.dtype, "names", None)
        for key in fields or ():
            found[key if key not in found else f"{name}.{key}"] = value[key].item() if value.size == 1 else value[key]
        if not fields:
            found[name] = value
    return found
