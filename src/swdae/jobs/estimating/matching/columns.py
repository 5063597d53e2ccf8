"""Match a capture's columns to a model's outputs, inputs and gates."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from swdae._arrays import Array, real_number
from swdae._errors import SwdaeError, listing, warn
from swdae._names import find_name, match_name
from swdae.captures.capture import Capture, channel_name, channel_names, end_of, origin_of
from swdae.circuits.circuit import network_of
from swdae.circuits.gates.timing import is_specification
from swdae.jobs.estimating.matching.input_noise import input_noise, without_noise, would_bias
from swdae.jobs.given_schedule import read_table, spelled
from swdae.jobs.settings import Settings, SwitchingLike, by_name, names_in, pairs_in
from swdae.jobs.user_model import UserModel
from swdae.model.driving.sources import PiecewiseLinear
from swdae.model.schedules.rescheduling import resumed
from swdae.model.schedules.switching import Switching
from swdae.model.system import SwitchedSystem
from swdae.model.times import usual_step
from swdae.options.given import NumbersByName, Pairs
from swdae.spice.elements import GROUND, Netlist

_LEAD_PERIODS = 1000
"""How long the model runs before a capture that starts late."""
_MOST_JUDGED = 2**17
"""So many of an input's samples show its noise to a percent."""
_SAME_TIME = 1e-6
"""Of a sample interval. A sample this near to --from or --to misses it by rounding alone."""
_EARLIEST_STOP = 1e-15
"""A schedule needs some length, even for a capture that ends before time zero."""


def calibrated(
    capture: Capture, scale: NumbersByName | None, offset: NumbersByName | None, shift: float | None
) -> tuple[Capture, dict[str, float]]:
    """Apply --scale, --offset and --shift. Give the gains too."""
    gains = by_name(scale, channel_names(capture), "--scale", "column")
    offsets = by_name(offset, channel_names(capture), "--offset", "column")
    for name in gains | offsets:
        capture = capture.scaled(name, gains.get(name, 1.0), offsets.get(name, 0.0))
    if shift:
        capture = capture.shifted(shift)
    return capture, gains


def cut(capture: Capture, start: float | None, stop: float | None) -> Capture:
    """Keep the samples from `start` to `stop`, both included."""
    if start is None and stop is None:
        return capture
    time, margin = capture.time, usual_step(capture.time) * _SAME_TIME
    first, last = 0, len(time)
    if start is not None:
        first = int(np.searchsorted(time, real_number(start, "--from") - margin))
    if stop is not None:
        last = int(np.searchsorted(time, real_number(stop, "--to") + margin))
    if last - first < 2:
        raise SwdaeError(
            f"--from and --to leave fewer than two samples. The capture runs from {time[0]:.6g} to {time[-1]:.6g} s."
        )
    channels = {name: values[first:last] for name, values in capture.channels.items()}
    return replace(capture, time=time[first:last], channels=channels)


def measured_columns(user_model: UserModel, capture: Capture, given: Pairs | None, taken: set[str]) -> dict[str, str]:
    """Give each measured signal's column: as --measure says, or else by name."""
    if given:
        return {user_model.signal(name): channel_name(capture, column) for name, column in pairs_in(given).items()}
    if not user_model.is_netlist:
        if not user_model.outputs:
            raise SwdaeError(
                f"{user_model.name}: the model has no outputs. Give it a matrix C, or name a state with --measure."
            )
        columns = {name: channel_name(capture, name) for name in user_model.outputs}
        return {name: column for name, column in columns.items() if column not in taken} or columns
    columns = {}
    for column in capture.channels.keys() - taken:
        try:
            columns[user_model.signal(column)] = column
        except SwdaeError:
            continue
    if not columns:
        raise SwdaeError(
            f"No column is named like a signal of the circuit. Say what was measured, like --measure "
            f'"i(L1)={next(iter(capture.channels), "CH1")}". The columns are: {listing(capture.channels)}.'
        )
    return dict(sorted(columns.items()))


def input_columns(system: SwitchedSystem, capture: Capture, given: Pairs | None, taken: set[str]) -> dict[str, str]:
    """Give the inputs that the capture holds: as --input says, or else by name. The model must give the rest."""
    columns = {name: find_name(name, capture.channels.keys() - taken) for name in system.inputs}
    for name, column in pairs_in(given).items():
        columns[match_name(name, system.inputs, "input", "--input")] = channel_name(capture, column)
    found = {}
    for name, column in columns.items():
        if column is None and name not in system.input_values:
            raise SwdaeError(
                f"{origin_of(capture).place}: there is no column for the input {name!r}, "
                "and the model gives it no value. "
                f"The columns are: {listing(capture.channels)}."
            )
        if column is not None:
            if np.isnan(capture[column]).all():
                raise SwdaeError(f"{origin_of(capture).place}: the column {column!r} of the input {name!r} is empty.")
            if name in system.input_values and not given:
                warn(f"The input {name} is taken from the column {column!r}, not from the model.")
            found[name] = column
    return found


def note_unused_sources(user_model: UserModel, spare: set[str]) -> None:
    """Say if a column is named after a source, but is used neither as an input nor as a gate."""
    if not isinstance(user_model.source, Netlist):
        return
    sources = [element.name for element in user_model.source.of("V")]
    for column in sorted(spare):
        if name := find_name(column, sources):
            warn(f"The column {column!r} is named like the source {name}, but is not used. See --gate and --input.")


class InputSamples(NamedTuple):
    """A measured input, and the deviation of the noise that is left in its samples."""

    samples: Array | PiecewiseLinear
    noise: float


def input_samples(capture: Capture, column: str, hold: bool, outputs: Array, noise: float | None) -> InputSamples:
    """Take an input's `noise` out if it would bias a fit. It is found if it is None. Bridge any missing samples."""
    known = ~np.isnan(capture[column])
    values = capture[column] if known.all() else capture[column][known]
    is_stated = noise is not None
    if noise is None:
        noise = input_noise(values[:_MOST_JUDGED], outputs[np.flatnonzero(known)[:_MOST_JUDGED]])
    if would_bias(values[:_MOST_JUDGED], noise):
        if not is_stated:
            warn(
                f"The input column {column} has noise of about {noise:.2g} RMS, which is filtered out. "
                f"If the circuit was driven by it, give --noise {column}=0."
            )
        values, noise = without_noise(values, noise), 0.0
    if known.all():
        return InputSamples(values, noise)
    return InputSamples(PiecewiseLinear(capture.time[known], values, hold=hold), noise)


def sort_gates(
    user_model: UserModel, capture: Capture, settings: Settings, taken: set[str]
) -> tuple[dict[str, str], dict[str, Any]]:
    """Sort the gates into those that name a column and those that give a timing.

    With none given, a circuit's column counts if it is named after a switch, a gate source, or that source's node.
    """
    netlist = user_model.source
    if not isinstance(netlist, Netlist):
        given = settings.gates
        if isinstance(given, Mapping):
            given = given.values()
        return {text: text for text in names_in(given)}, {}
    columns, timings = {}, {}
    switches = [element.name for element in netlist.of("S")]
    for name, value in pairs_in(settings.gates).items():
        plain = ""
        if isinstance(value, str):
            plain = value.lstrip("!~")
        follows_switch = value != name and find_name(plain, switches) and not find_name(plain, capture.channels)
        if not plain or is_specification(plain) or follows_switch:
            timings[name] = value
        else:
            columns[name] = value.removesuffix(plain) + channel_name(capture, plain)
    is_commanded = settings.gates or settings.commands or user_model.own_gates
    if is_commanded or settings.switching is not None or origin_of(capture).modes:
        return columns, timings
    return _gates_by_name(netlist, capture, taken), {}


def _gates_by_name(netlist: Netlist, capture: Capture, taken: set[str]) -> dict[str, str]:
    controls = {node for element in netlist.of("S") if not element.is_diode for node in element.control} - {GROUND}
    aliases = {element.name: [element.name] for element in netlist.of("S")}
    for source in netlist.of("V"):
        if source.plus in controls and source.waveform.two_level:
            aliases[source.name] = [source.name, source.plus, f"v({source.plus})"]
    columns = {}
    for name, words in aliases.items():
        matches = (find_name(word, capture.channels.keys() - taken) for word in words)
        if column := next(filter(None, matches), None):
            columns[name] = column
            warn(f"The timing of {name} is taken from the column {column!r}, not from the netlist.")
    return columns


def modes_of_gates(system: SwitchedSystem, count: int) -> dict[str, Hashable]:
    """Give each pattern of the gates the mode whose name ends in it. For one gate, "on" and "off" serve too."""
    modes = {}
    for mode in system.modes:
        name = {"on": "1", "off": "0"}.get(str(mode).lower(), str(mode))
        if match := re.fullmatch(rf"(?:.*\D)?([01]{{{count}}})", name):
            modes[match[1]] = mode
    if not modes:
        raise SwdaeError(
            f"To follow {count} gate channels, the modes' names must end in their states, like "
            f"'s{'01' * count:.{count}}'. "
            f"They are: {listing(system.modes)}."
        )
    return modes


def find_schedule(
    user_model: UserModel, capture: Capture, table: SwitchingLike | None, gates: Mapping[str, PiecewiseLinear]
) -> tuple[Switching | None, bool]:
    """Take the schedule from --switching, else from the capture's gate channels or mode column, else from the model.

    Also say whether it is in the capture's own time, so that no shift is to be looked for.
    """
    circuit, first, end = user_model.circuit, float(capture.time[0]), end_of(capture)
    if table is not None:
        return resumed(read_table(user_model, table, end), first, _LEAD_PERIODS), True
    if circuit and (gates or network_of(circuit).has_recorded_gates):
        return circuit.switching(end, first), True
    if gates:
        return capture.switching(list(gates.values()), modes_of_gates(user_model.matrices, len(gates))), True
    if origin_of(capture).modes:
        return spelled(user_model, capture.switching(), origin_of(capture).place), True
    if circuit and not any(waveform.period != 0 for waveform in network_of(circuit).waveforms(sources=True)):
        return circuit.switching(end, first), True
    own = user_model.own_switching(max(end, _EARLIEST_STOP))
    if own is None:
        return None, True
    return resumed(own, first, _LEAD_PERIODS), not (circuit or own.periodic)
