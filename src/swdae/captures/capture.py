"""Recorded signals."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType

import numpy as np

from swdae._arrays import Array, freeze_fields, frozen, real_array, real_number, whole_number
from swdae._errors import SwdaeError, warn
from swdae._faces import record_of
from swdae._names import find_name, match_name
from swdae._text import PathLike
from swdae.captures.clocks import unwrapped
from swdae.captures.columns import Columns, joined
from swdae.captures.edges import align, find_edges, holds_states
from swdae.captures.formats import read_columns
from swdae.captures.joining import name_by_file
from swdae.captures.request import Request
from swdae.model.driving.sources import PiecewiseLinear, generator_of
from swdae.model.schedules.rescheduling import renamed_modes
from swdae.model.schedules.switching import Switching
from swdae.model.times import check_times, usual_step

_OVER_RANGE = 9e37  # what instruments write for a sample off the screen


@dataclass(frozen=True, eq=False)
class Origin:
    """What a `Capture` knows of its file beyond the channels."""

    place: str = "The capture"
    """How errors name it."""
    modes: tuple[Array, Sequence[str]] | None = None
    """The times and entries of its `mode` column."""
    aliases: tuple[tuple[str, str], ...] = ()
    """Other names of channels, each with the channel's own."""
    is_timed: bool = True
    """False if the file has no times, so that its rows were merely given an interval."""


@dataclass(frozen=True, eq=False, repr=False)
class Capture:
    """Channels in SI units on one time axis in seconds. Index by name, in any letter case. NaN means not measured."""

    time: Array
    channels: Mapping[str, Array]
    units: Mapping[str, str] = field(default_factory=dict)
    _record: Origin = field(default_factory=Origin)

    def __post_init__(self) -> None:
        time = _owned(check_times(self.time, "time"))
        channels = {name: _owned(real_array(values, name, missing=True)) for name, values in self.channels.items()}
        for name, values in channels.items():
            if values.shape != time.shape:
                raise SwdaeError(f"The channel {name} has shape {values.shape}, but there are {len(time)} times.")
        freeze_fields(self, time=time, channels=MappingProxyType(channels), units=MappingProxyType(dict(self.units)))

    def __repr__(self) -> str:
        return (
            f"Capture({len(self.time)} samples from {self.time[0]:g} to {self.time[-1]:g} s of "
            f"{', '.join(self.channels)})"
        )

    def __getitem__(self, name: str) -> Array:
        return self.channels[channel_name(self, name)]

    def scaled(self, name: str, gain: float = 1.0, offset: float = 0.0) -> "Capture":
        """Replace a channel by gain × channel + offset."""
        values = self[name] * real_number(gain, "gain") + real_number(offset, "offset")
        return replace(self, channels={**self.channels, channel_name(self, name): values})

    def shifted(self, delay: float) -> "Capture":
        """Add `delay` to every time."""
        delay = real_number(delay, "delay")
        origin = self._record
        if origin.modes:
            times, names = origin.modes
            origin = replace(origin, modes=(times + delay, names))
        return replace(self, time=self.time + delay, _record=origin)

    def gates(
        self, *names: str, threshold: float | None = None, hysteresis: float | None = None, delay: float = 0.0
    ) -> tuple[PiecewiseLinear, ...]:
        """Turn measured gate channels into signals of 0 and 1, for ``read_netlist(gates=...)``.

        Parameters
        ----------
        names
            Channels, each inverted if it starts with ``!``. Edges of theirs within one sample become one instant.
            A channel of exact 0 and 1 holds states: each row has its own, and it changes midway between two rows.
        threshold, hysteresis
            A gate goes high above threshold + hysteresis and low below threshold − hysteresis. They default to the
            middle of each channel's two levels and a quarter of its swing.
        delay
            The driver's delay, which is added to every edge.
        """
        plain = [name.lstrip("!~") for name in names]
        found = [find_edges(self.time, self[name], name, threshold, hysteresis) for name in plain]
        aligned = [edges for _, edges in found]
        if not all(holds_states(self[name]) for name in plain):
            aligned = align(aligned, usual_step(self.time))
        signals = []
        for name, (first, _), edges in zip(names, found, aligned, strict=True):
            delayed = edges + delay
            times = np.append(min([self.time[0], *delayed[:1]]), delayed)
            inverted = name.startswith(("!", "~"))
            levels = (np.arange(len(times)) + first + inverted) % 2
            signals.append(PiecewiseLinear(times, levels, hold=True))
        return tuple(signals)

    def switching(
        self, gates: Sequence[PiecewiseLinear] = (), modes: Mapping[str, Hashable] | None = None
    ) -> Switching:
        """Give the schedule in the capture's `mode` column, or the one that `gates` make.

        With gates, a mode is named by their states, like ``"101"``, unless `modes` maps those names to others.
        """
        if not gates:
            if self._record.modes is None:
                raise SwdaeError(f"{self._record.place} has no column named mode.")
            times, names = self._record.modes
        else:
            times = np.unique(np.concatenate([self.time[:1], *(gate.time for gate in gates)]).clip(self.time[0]))
            states = np.column_stack([generator_of(gate).state(times, times[0])[:, 0] > 0.5 for gate in gates])
            names = ["".join("01"[state] for state in row) for row in states.tolist()]
        switching = Switching.from_times(times, names, end_of(self))
        if modes is None:
            return switching
        return renamed_modes(
            switching, lambda name: modes[match_name(name, modes, "pattern of the gates", self._record.place)]
        )


CaptureLike = PathLike | Sequence[PathLike] | Capture
"""A path, several paths to join, or a capture that has been read."""


def origin_of(capture: Capture) -> Origin:
    """Give the record behind a capture."""
    return record_of(capture)


def channel_name(capture: Capture, name: str) -> str:
    """Give the name that a channel has in the capture, from an alias or any letter case."""
    place = origin_of(capture).place
    names = channel_names(capture)
    if found := find_name(name, names, place):
        return names[found]
    return match_name(name, capture.channels, "column", place)


def channel_names(capture: Capture) -> dict[str, str]:
    """Give every name that a channel answers to, with the channel's own. No alias hides a channel."""
    names = {name: name for name in capture.channels}
    own = {name.casefold() for name in names}
    for alias, column in origin_of(capture).aliases:
        if column in capture.channels and alias.casefold() not in own:
            names[alias] = column
    return names


def end_of(capture: Capture) -> float:
    """Give a time a little after the last sample, which is thus no left limit."""
    return float(capture.time[-1] + usual_step(capture.time) / 2)


def _owned(array: Array) -> Array:
    if array.flags.writeable:
        return frozen(array.copy())
    return array


def read_capture(path: PathLike, *more: PathLike, interval: float | None = None, run: int | None = None) -> Capture:
    """Read an oscilloscope's or simulator's export: text, .raw, Parquet, .mat, .npz, a workbook or a scope's binary.

    Several files are joined on the union of their times. Where their channels have one name, the files name them,
    and the part in which the files' names differ is enough.

    Parameters
    ----------
    interval
        The time between samples, for a file that has no times.
    run
        Which run to read from a file that holds several, counting from 1.
    """
    return load_captures([path, *more], lambda _: None, interval, run)


def load_captures(
    paths: Sequence[PathLike],
    progress: Callable[[float], None],
    interval: float | None = None,
    run: int | None = None,
    needs_times: bool = True,
) -> Capture:
    """Do the work of `read_capture`, reporting each file's progress. Unless it `needs_times`, rows may be counted."""
    if interval is not None:
        interval = real_number(interval, "interval")
        if interval <= 0:
            raise SwdaeError(f"interval must be positive, not {interval:g}.")
    if run is not None:
        run = whole_number(run, "run", 1)
    spacing = interval
    if not needs_times:
        spacing = interval or 1.0
    requests = [Request(path, spacing, run, progress) for path in paths]
    parts = [_checked(read_columns(request), request.place) for request in requests]
    place = ", ".join(request.place for request in requests)
    is_timed = not any(request.used_interval for request in requests)
    if interval and is_timed:
        raise SwdaeError(f"{place}: the times are given there, so leave out --interval.")
    if run and run > 1 and not any(request.used_run for request in requests):
        raise SwdaeError(f"{place}: there is only one run, so there is no run {run}.")
    modes = next(((part.time[part.modes[0]], part.modes[1]) for part in parts if part.modes), None)
    name_by_file(parts, paths)
    whole = joined(parts)
    channels = {name: frozen(values) for name, values in whole.channels.items()}
    origin = Origin(place, modes, tuple(whole.aliases.items()), is_timed)
    return Capture(frozen(whole.time), channels, whole.units, origin)


def _checked(columns: Columns, place: str) -> Columns:
    if columns.time.ndim == 1 and (columns.time[1:] < columns.time[:-1]).any():
        columns.time = unwrapped(columns.time)
    columns.time = check_times(columns.time, f"{place}: time")
    if not columns.channels and not columns.modes:
        raise SwdaeError(f"{place}: there is a time column, but no channel.")
    for name, values in columns.channels.items():
        if (over := np.abs(values) > _OVER_RANGE).any():
            warn(f"{place}: {over.sum()} samples of {name} are over range, and count as not measured.")
            columns.channels[name] = np.where(over, np.nan, values)
    return columns
