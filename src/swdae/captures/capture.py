"""Recorded signals."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import MappingProxyType

import numpy as np

from swdae._arrays import Array, freeze_fields, frozen, real_array, real_number
from swdae._errors import SwdaeError, warn
from swdae._names import match_name
from swdae._text import PathLike, open_binary
from swdae.captures import containers
from swdae.captures.columns import Columns, from_vectors
from swdae.captures.delimited import read_delimited
from swdae.captures.edges import align, find_edges
from swdae.captures.rawfile import is_raw, read_raw
from swdae.model.sources import PiecewiseLinear
from swdae.model.switching import Switching, check_times

_OVER_RANGE = 9e37  # what instruments write for a sample off the screen


@dataclass(frozen=True, eq=False, repr=False)
class Capture:
    """Channels in SI units on one time axis in seconds. Index by name, in any letter case. NaN means not measured."""

    time: Array
    channels: Mapping[str, Array]
    units: Mapping[str, str] = field(default_factory=dict)
    _modes: tuple[Array, Sequence[str]] | None = None
    _source: str = "The capture"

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
        return self.channels[self._column(name)]

    def _column(self, name: str) -> str:
        return match_name(name, self.channels, "column", self._source)

    @property
    def _step(self) -> float:
        steps = np.diff(self.time[:100_000])
        return float(np.median(steps[steps > 0])) if steps.any() else 1e-9 * (abs(self.time[0]) or 1.0)

    @property
    def _end(self) -> float:
        """A little after the last sample, which is thus no left limit."""
        return float(self.time[-1] + self._step / 2)

    def scaled(self, name: str, gain: float = 1.0, offset: float = 0.0) -> "Capture":
        """Replace a channel by gain × channel + offset."""
        values = self[name] * real_number(gain, "gain") + real_number(offset, "offset")
        return replace(self, channels={**self.channels, self._column(name): values})

    def shifted(self, delay: float) -> "Capture":
        """Add `delay` to every time."""
        delay = real_number(delay, "delay")
        return replace(self, time=self.time + delay, _modes=self._modes and (self._modes[0] + delay, self._modes[1]))

    def gates(
        self, *names: str, threshold: float | None = None, hysteresis: float | None = None, delay: float = 0.0
    ) -> tuple[PiecewiseLinear, ...]:
        """Turn measured gate channels into signals of 0 and 1, for ``read_netlist(gates=...)``.

        Parameters
        ----------
        names
            Channels, each inverted if it starts with ``!``. Edges of theirs within one sample become one instant.
        threshold, hysteresis
            A gate goes high above threshold + hysteresis and low below threshold − hysteresis. They default to the
            middle of each channel's two levels and a quarter of its swing.
        delay
            The driver's delay, which is added to every edge.
        """
        plain = [name.lstrip("!~") for name in names]
        found = [find_edges(self.time, self[name], name, threshold, hysteresis) for name in plain]
        signals = []
        for name, (first, _), edges in zip(names, found, align([edges for _, edges in found], self._step), strict=True):
            times = np.append(min([self.time[0], *edges[:1] + delay]), edges + delay)
            signals.append(
                PiecewiseLinear(times, (np.arange(len(times)) + first + name.startswith(("!", "~"))) % 2, hold=True)
            )
        return tuple(signals)

    def switching(
        self, gates: Sequence[PiecewiseLinear] = (), modes: Mapping[str, Hashable] | None = None
    ) -> Switching:
        """Give the schedule in the capture's `mode` column, or the one that `gates` make.

        With gates, a mode is named by their states, like ``"101"``, unless `modes` maps those names to others.
        """
        if not gates:
            if self._modes is None:
                raise SwdaeError(f"{self._source} has no column named mode.")
            times, names = self._modes
        else:
            times = np.unique(np.concatenate([self.time[:1], *(gate.time for gate in gates)]).clip(self.time[0]))
            states = np.column_stack([gate._state(times, times[0])[:, 0] > 0.5 for gate in gates])
            names = ["".join("01"[state] for state in row) for row in states.tolist()]
        switching = Switching.from_times(times, names, self._end)
        if modes is None:
            return switching
        return switching._renamed(lambda name: modes[match_name(name, modes, "pattern of the gates", self._source)])


def _owned(array: Array) -> Array:
    return frozen(array.copy()) if array.flags.writeable else array


def read_capture(path: PathLike, *more: PathLike) -> Capture:
    """Read an oscilloscope's or simulator's export: delimited text, .raw, Parquet, .mat or .npz.

    Several files are joined on the union of their times. Where their channels have one name, the files name them.
    """
    return load_captures([path, *more], lambda _: None)


def load_captures(paths: Sequence[PathLike], progress: Callable[[float], None]) -> Capture:
    """Do the work of `read_capture`, reporting each file's progress."""
    captures = [_checked(_read(path, progress), str(path)) for path in paths]
    if len(captures) == 1:
        return captures[0]
    time, step = captures[0].time, min(capture._step for capture in captures)
    if not all(len(each.time) == len(time) and np.abs(each.time - time).max() < 1e-3 * step for each in captures):
        time = np.unique(np.concatenate([capture.time for capture in captures]))
        time = time[np.diff(time, append=np.inf) > 1e-3 * step]
    names = [name for capture in captures for name in capture.channels]
    channels, units = {}, {}
    for path, capture in zip(paths, captures, strict=True):
        rows = slice(None) if time is captures[0].time else np.searchsorted(time, capture.time)
        for old, values in capture.channels.items():
            stem = Path(path).stem
            name = old if names.count(old) == 1 else stem if len(capture.channels) == 1 else f"{stem}.{old}"
            if name in channels:
                raise SwdaeError(f"{path}: the channel {name} comes twice. Give the files different names.")
            channels[name], units[name] = np.full(len(time), np.nan), capture.units.get(old, "")
            channels[name][rows] = values
    modes = next((capture._modes for capture in captures if capture._modes), None)
    return Capture(time, channels, units, modes, ", ".join(map(str, paths)))


def _read(path: PathLike, progress: Callable[[float], None]) -> Columns:
    with open_binary(path) as file:
        head = file.read(4096)
    suffix = Path(path).suffix.lower()
    if is_raw(head):
        return read_raw(path)
    if head.startswith(b"PAR1") or suffix == ".parquet":
        return from_vectors(containers.read_parquet(path), str(path))
    if (head.startswith(b"MATLAB ") and b"MAT-file" in head[:30]) or suffix == ".mat":
        return from_vectors({name: np.asarray(value) for name, value in containers.read_mat(path).items()}, str(path))
    if suffix in (".npz", ".npy"):
        return from_vectors(containers.read_npz(path), str(path))
    return read_delimited(path, progress)


def _checked(columns: Columns, place: str) -> Capture:
    time = check_times(columns.time, f"{place}: time")
    if not columns.channels and not columns.modes:
        raise SwdaeError(f"{place}: there is a time column, but no channel.")
    for name, values in columns.channels.items():
        if (over := np.abs(values) > _OVER_RANGE).any():
            warn(f"{place}: {over.sum()} samples of {name} are over range, and count as not measured.")
            values[over] = np.nan
        frozen(values)
    modes = columns.modes and (time[columns.modes[0]], columns.modes[1])
    return Capture(frozen(time), columns.channels, columns.units, modes, place)
