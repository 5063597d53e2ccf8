"""Captures in MATLAB files, where each struct or matrix may have times of its own."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from swdae._errors import listing, warn
from swdae.captures.columns import Columns, joined
from swdae.captures.containers import load_mat
from swdae.captures.request import Request
from swdae.captures.vectors import from_vectors, starts_with_times, time_heading
from swdae.model.times import check_times


@dataclass
class _Group:
    """The arrays that share a time. `name` is their struct's, and is empty for the file's own variables."""

    name: str
    arrays: dict[str, np.ndarray] = field(default_factory=dict)


def recognises(head: bytes, suffix: str) -> bool:
    """Whether this is a MATLAB file."""
    return (head.startswith(b"MATLAB ") and b"MAT-file" in head[:30]) or suffix == ".mat"


def read(request: Request) -> Columns:
    """Read vectors, structs, and the arrays and structures that Simulink and PLECS save."""
    loose = _Group("")
    groups: list[_Group] = []
    for name, value in load_mat(request.path).items():
        _gather(name, value, loose, groups, request)
    if time_heading(loose.arrays, request):
        groups.insert(0, loose)
    elif len(groups) == 1:
        groups[0].arrays = loose.arrays | groups[0].arrays
    else:
        groups += _timed_matrices(loose, request)
        untimed = [name for name, array in loose.arrays.items() if array.size > 1]
        if groups and untimed:
            warn(f"{request.place}: these have no times of their own, and are left out: {listing(untimed)}.")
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
    if not isinstance(value, np.ndarray):
        return
    full_name = f"{parent}.{name}".lstrip(".")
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
