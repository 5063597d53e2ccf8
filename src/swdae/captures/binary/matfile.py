"""Captures in MATLAB files, where each struct or matrix may have times of its own."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from swdae._errors import SwdaeError, listing, warn
from swdae.captures.binary.containers import load_mat
from swdae.captures.binary.mat73 import SAVE_AS_ARRAYS
from swdae.captures.binary.vectors import from_vectors, rises, starts_with_times, text_of, time_heading
from swdae.captures.columns import Columns, joined
from swdae.captures.request import Request
from swdae.captures.units import clock_unit, split_heading
from swdae.model.times import check_times

_TEKTRONIX = ("data", "time", "waveformSource", "horizontalUnits", "verticalUnits")
_TEKTRONIX_NOTES = ("model", "waveformType", "sampleInterval", "recordLength", "zeroIndex")
# A number or a word that is no unit marks which arrays a time belongs to.
_MARKED_TIME = re.compile(
    r"(?i)(?:time|zeit|tout|(?-i:t))(\d+|_(?!(?:[mun]?s|m?sec\w*|m|min\w*|h|hr|hours?|days?)$)\w+)"
)


@dataclass
class _Group:
    """The arrays that share a time. `name` is their struct's, and is empty for the file's own variables."""

    name: str
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    objects: list[str] = field(default_factory=list)
    """Instances of MATLAB's classes, whose contents only MATLAB can read."""


def recognises(head: bytes, suffix: str) -> bool:
    """Whether this is a MATLAB file."""
    return (head.startswith(b"MATLAB ") and b"MAT-file" in head[:30]) or suffix == ".mat"


def read(request: Request) -> Columns:
    """Read vectors, structs, and the arrays and structures that Simulink and PLECS save."""
    loose = _Group("")
    groups: list[_Group] = []
    for name, value in load_mat(request.path).items():
        _gather(name, value, loose, groups, request)
    _notice_objects([loose, *groups], request.place)
    if set(_TEKTRONIX) <= loose.arrays.keys():
        return _tektronix(loose.arrays, request)
    groups += _marked_times(loose, request)
    if time_heading(loose.arrays, request):
        groups.insert(0, loose)
    elif len(groups) == 1:
        request.leave_out(name for name in loose.arrays if name in groups[0].arrays)
        groups[0].arrays = loose.arrays | groups[0].arrays
    else:
        groups += _timed_matrices(loose, request)
        if groups and loose.arrays:
            warn(f"{request.place}: these have no times of their own, and are left out: {listing(loose.arrays)}.")
    groups = groups or [loose]
    parts = [from_vectors(group.arrays, request) for group in groups]
    counts = Counter(name for part in parts for name in part.channels)
    for group, part in zip(groups, parts, strict=True):
        part.time = check_times(part.time, f"{request.place}: {group.name or 'time'}")
        if group.name:
            _qualify(part, group.name, counts)
    return joined([part for part in parts if part.channels or part.modes] or parts[:1])


def _gather(name: str, value: Any, outer: _Group, groups: list[_Group], request: Request, parent: str = "") -> None:
    """Add a variable to the group around it, or start a group for a struct that has times."""
    full_name = f"{parent}.{name}".lstrip(".")
    if not isinstance(value, np.ndarray):
        request.leave_out([full_name])
        return
    if isinstance(value, scipy.io.matlab.MatlabOpaque | scipy.io.matlab.MatlabFunction):
        outer.objects.append(_described(full_name, value))
        return
    if not value.dtype.names:
        if name in outer.arrays:
            name = full_name
        outer.arrays[name] = value
        return
    for number, struct in enumerate(value.ravel(order="F"), 1):
        place = full_name
        if value.size > 1:
            place += str(number)
        fields = {key: struct[key] for key in value.dtype.names if isinstance(struct[key], np.ndarray)}
        request.leave_out(f"{place}.{key}" for key in value.dtype.names if key not in fields)
        if _has_fields(fields.get("X"), "Data") and _has_fields(fields.get("Y"), "Data", "Name"):
            groups += _rasters(place, fields.pop("X"), fields.pop("Y"), request)
            request.leave_out(f"{place}.{key}" for key in fields)
            continue
        if {"values", "dimensions"} <= fields.keys():
            # One of the signals in Simulink's "structure with time".
            label = "".join(map(str, np.ravel(fields.get("label", "")))).strip()
            fields = {label or f"CH{number}": np.squeeze(fields["values"])}
        group = outer
        if time_heading(fields, request):
            group = _Group(place)
            groups.append(group)
        for key, array in fields.items():
            _gather(key, array, group, groups, request, place)


def _tektronix(arrays: dict[str, np.ndarray], request: Request) -> Columns:
    """Read one channel, whose name and units are variables beside it."""
    source, axis, unit = (text_of(arrays.pop(key)) for key in _TEKTRONIX[2:])
    if axis != "s":
        raise SwdaeError(f"{request.place}: the horizontal axis is in {axis}, but must be time in seconds.")
    found = from_vectors({name: array for name, array in arrays.items() if name not in _TEKTRONIX_NOTES}, request)
    if unit in ("V", "A", "W"):
        found.units["data"] = unit
    found.aliases[source] = "data"
    return found


def _described(name: str, value: np.ndarray) -> str:
    """Give an object's name and class, which SciPy may keep in its first and third fields."""
    if value.dtype.names != ("s0", "s1", "s2", "arr"):
        return name
    own_name, _, kind, _ = value.flat[0]
    return f"{own_name.decode('latin-1') or name} ({kind.decode('latin-1')})"


def _notice_objects(groups: list[_Group], place: str) -> None:
    objects = [name for group in groups for name in group.objects]
    if not objects:
        return
    message = f"{place}: objects of MATLAB or Simulink cannot be read: {listing(objects)}. {SAVE_AS_ARRAYS}"
    if not any(array.size > 1 for group in groups for array in group.arrays.values()):
        raise SwdaeError(message)
    warn(message)


def _has_fields(value: np.ndarray | None, *names: str) -> bool:
    return value is not None and set(names) <= set(value.dtype.names or ())


def _rasters(place: str, axes: np.ndarray, signals: np.ndarray, request: Request) -> list[_Group]:
    """Read a recording of dSPACE, where each signal of Y gives the number of its times in X."""

    def text(record: np.void, key: str) -> str:
        if key not in (record.dtype.names or ()):
            return ""
        return text_of(np.asarray(record[key]))

    groups = [
        _Group(f"{place}.X{number}", {f"time [{text(axis, 'Unit') or 's'}]": axis["Data"]})
        for number, axis in enumerate(axes.ravel(), 1)
    ]
    counts = Counter(text(signal, "Name") for signal in signals.ravel())
    for number, signal in enumerate(signals.ravel(), 1):
        name = text(signal, "Name")
        if not name or counts[name] > 1:
            name = f"{text(signal, 'Path') or f'Y{number}'}/{name}".rstrip("/")
        raster = [1] * (len(groups) == 1)
        if _has_fields(signals, "XIndex"):
            raster = np.ravel(signal["XIndex"]).tolist()
        heading = f"{name} [{text(signal, 'Unit')}]"
        if split_heading(heading)[1] is None:
            heading = name
        arrays = next((group.arrays for k, group in enumerate(groups, 1) if raster == [k]), None)
        if arrays is None or heading in arrays:
            request.leave_out([f"{place}.Y({number})"])
        else:
            arrays[heading] = signal["Data"]
    return groups


def _marked_times(loose: _Group, request: Request) -> list[_Group]:
    """Take out each vector like ``time5`` or ``t_a``, with the arrays whose names end alike."""
    arrays, groups = loose.arrays, []
    plain = time_heading(arrays, request)
    times = {
        name: match[1]
        for name in arrays
        if name != plain and not clock_unit(name) and (match := _MARKED_TIME.fullmatch(name)) and rises(arrays[name])
    }
    for name, mark in times.items():
        ending = re.compile(rf".*(?<!\d){mark}" if mark.isdigit() else f".*{mark}")
        partners = [other for other in arrays if other not in times and other != plain and ending.fullmatch(other)]
        partners = [other for other in partners if arrays[name].size in arrays[other].shape]
        is_letter = name == f"t{mark}"  # which might be a temperature
        is_alone = plain is None and len(times) == 1 and mark.isdigit()
        if not (partners or is_alone) or (is_letter and (plain or request.interval)):
            continue
        if is_letter:
            warn(f"{request.place}: no vector is named time, so {name} is taken as a time in seconds.")
        groups.append(_Group("", {"time": arrays.pop(name)} | {other: arrays.pop(other) for other in partners}))
    return groups


def _timed_matrices(loose: _Group, request: Request) -> list[_Group]:
    """Take out the matrices that start with their times, if there are several."""
    names = [name for name, array in loose.arrays.items() if starts_with_times(array)]
    if len(names) <= 1 or request.interval:
        return []
    return [_Group(name, {name: loose.arrays.pop(name)}) for name in names]


def _qualify(part: Columns, struct: str, counts: Counter[str]) -> None:
    """Put the struct's name before each channel's where that is not unique, and else allow it."""
    for name in list(part.channels):
        qualified = f"{struct}.{name}"
        if counts[name] == 1:
            part.aliases[qualified] = name
        else:
            part.channels[qualified] = part.channels.pop(name)
            part.units[qualified] = part.units.pop(name)
