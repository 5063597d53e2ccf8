"""Pick the time and the channels from named arrays."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from swdae._arrays import Array, Integers
from swdae._errors import SwdaeError, listing, warn
from swdae.captures.columns import Columns, base_of, to_si
from swdae.captures.request import Request
from swdae.captures.stamps import StampClock
from swdae.captures.units import LETTER, WORD, clock_unit, split_heading, time_rank

Arrays = Mapping[str, np.ndarray]

_NUMBERS = "fiub"  # NumPy's kinds of real numbers
_TYPED_TIMES = "mM"  # and of durations and dates
_SECOND = np.timedelta64(1, "s")


def from_vectors(arrays: Arrays, request: Request) -> Columns:
    """Read arrays that share one time. Whatever is not used is recorded in the request."""
    heading = time_heading(arrays, request)
    if heading is not None:
        others = {name: array for name, array in arrays.items() if name != heading}
        return _on_time(_seconds(arrays[heading], heading, request.place), others, request)
    tables = {name: _upright(array) for name, array in arrays.items() if _is_table(array)}
    lengths = [array.size for array in arrays.values() if _is_vector(array) and array.dtype.kind in _NUMBERS]
    count = max([*lengths, *map(len, tables.values())], default=0)
    scalars = {name.lower(): float(array.item()) for name, array in arrays.items() if _is_scalar(array)}
    if {"tstart", "tinterval"} <= scalars.keys():
        time = np.arange(count) * scalars["tinterval"] + scalars["tstart"]
        others = {name: array for name, array in arrays.items() if name.lower() not in ("tstart", "tinterval")}
        return _on_time(time.astype(float), others, request)
    timed = [name for name, table in tables.items() if starts_with_times(table)]
    if len(timed) == 1 and request.interval is None:
        return _from_table(timed[0], arrays, request)
    if count <= 1:
        raise SwdaeError(f"{request.place}: there is no vector of samples. The file has: {listing(arrays)}.")
    cause = f"there is no vector of numbers named time. The file has: {listing(arrays)}"
    time = request.take_interval(cause) * np.arange(count, dtype=float)
    for name in timed:
        warn(f"{request.place}: {name}.1 rises like a time, but with --interval it is read as a channel.")
    return _on_time(time, arrays, request)


def text_of(array: np.ndarray) -> str:
    """Give the text in an array of characters, or nothing."""
    if array.dtype.kind != "U":
        return ""
    return "".join(array.ravel()).strip()


def time_heading(arrays: Arrays, request: Request) -> str | None:
    """Give the name of the vector that most surely holds the times."""

    def rank(heading: str) -> tuple[int, bool, bool]:
        name, kind = split_heading(heading)[0], arrays[heading].dtype.kind
        if kind in _TYPED_TIMES:
            return max(time_rank(name), LETTER), False, True
        return time_rank(name), kind in _NUMBERS, name.lower() != "x"

    def is_candidate(heading: str) -> bool:
        array = arrays[heading]
        if not _is_vector(array) or (heading.lower() == "x" and request.interval):
            return False
        if array.dtype.kind in _NUMBERS + _TYPED_TIMES:
            return rank(heading)[0] > 0
        return rank(heading)[0] == WORD and array.size > 1 and isinstance(array.flat[0], str)

    def preference(heading: str) -> tuple[bool, bool, bool, bool]:
        sureness, numbers, more_than_x = rank(heading)
        text = arrays[heading].dtype.kind not in _NUMBERS + _TYPED_TIMES
        return sureness == WORD and not text, more_than_x, numbers, not text

    clocks = (name for name, array in arrays.items() if clock_unit(name) and rises(array))
    return max(filter(is_candidate, arrays), key=preference, default=next(clocks, None))


def rises(array: np.ndarray) -> bool:
    """Whether this is a vector of numbers that could be times."""
    if not _is_vector(array) or array.dtype.kind not in _NUMBERS:
        return False
    values = np.ravel(array)
    return bool((values[1:] >= values[:-1]).all() and values[-1] > values[0])


def starts_with_times(array: np.ndarray) -> bool:
    """Whether this is a matrix as Simulink and PLECS save them, with the times in its first column or row."""
    if not _is_table(array):
        return False
    steps = np.diff(_upright(array)[:, 0].astype(float))
    mostly_rising = 2 * np.count_nonzero(steps) >= len(steps)
    return bool((steps >= 0).all() and mostly_rising)


def _from_table(name: str, arrays: Arrays, request: Request) -> Columns:
    table = _upright(arrays[name])
    others = {other: array for other, array in arrays.items() if other != name}
    square = table.shape[0] == table.shape[1]
    if square or any(array.size >= len(table) for array in others.values()):
        warn(f"{request.place}: no vector is named time, so the times are taken from the start of the matrix {name}.")
    channels = {f"CH{k}": table[:, k] for k in range(1, table.shape[1])}
    return _on_time(table[:, 0].astype(float), channels | others, request)


def _is_vector(array: np.ndarray) -> bool:
    return array.size > 0 and array.size == max(array.shape, default=0)


def _is_scalar(array: np.ndarray) -> bool:
    return array.size == 1 and array.dtype.kind in _NUMBERS


def _is_table(array: np.ndarray) -> bool:
    return array.dtype.kind in _NUMBERS and array.ndim == 2 and min(array.shape) > 1


def _upright(table: np.ndarray) -> np.ndarray:
    """Give a row for each sample, of which there are more than channels."""
    if table.shape[0] < table.shape[1]:
        return table.T
    return table


def _seconds(array: np.ndarray, heading: str, place: str) -> Array:
    """Convert times. A type's own unit counts for more than the heading's, and dates count from the first."""
    times = np.ravel(array)
    if times.dtype.kind == "M":
        return (times - times[0]) / _SECOND
    if times.dtype.kind == "m":
        return times / _SECOND
    if times.dtype.kind not in _NUMBERS:
        text = pl.Series([str(cell).strip() for cell in times])
        times = text.cast(pl.Float64, strict=False).to_numpy()
        if np.isnan(times).all():
            return StampClock(place).seconds(text)
    unit = split_heading(heading)[1] or clock_unit(heading)
    if unit and unit.base != "s":
        raise SwdaeError(f"{place}: {heading!r} must be in s, ms, µs, ns or ps.")
    return to_si(times.astype(float), unit)


def _on_time(time: Array, arrays: Arrays, request: Request) -> Columns:
    found = Columns(time, {})
    for heading, vector in _vectors_of(len(time), arrays, request).items():
        name, unit = split_heading(heading)
        if name in found.channels:
            name = heading
        if name.lower() == "mode":
            found.modes = _changes(vector)
        elif vector.dtype.kind == "m":
            found.channels[name], found.units[name] = vector / _SECOND, "s"
        elif vector.dtype.kind in _NUMBERS:
            found.channels[name], found.units[name] = to_si(vector.astype(float), unit), base_of(unit)
        else:
            request.leave_out([heading])
    return found


def _vectors_of(length: int, arrays: Arrays, request: Request) -> dict[str, np.ndarray]:
    """Give the vectors of this length, and the columns of such matrices as ``y.1``, ``y.2`` and so on."""
    vectors = {}
    for name, array in arrays.items():
        if _is_vector(array) and array.size == length:
            vectors[name] = np.ravel(array)
        elif _is_table(array) and length in array.shape:
            columns = array
            if len(array) == length:
                columns = array.T
            vectors |= {f"{name}.{k}": column for k, column in enumerate(columns, 1)}
        elif _is_vector(array) and array.size > 1:
            request.leave_out([f"{name} ({array.size} values, not {length})"])
        else:
            request.leave_out([name])
    return vectors


def _changes(labels: np.ndarray) -> tuple[Integers, list[str]]:
    """Give the rows at which a column changes, and its values there."""
    if labels.dtype == object:
        # MATLAB wraps each cell in an array of its own.
        labels = np.array(["".join(map(str, np.ravel(cell))) for cell in labels])
    rows = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
    return rows, [str(label).strip() for label in labels[rows].tolist()]
