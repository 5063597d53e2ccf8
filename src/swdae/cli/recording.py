"""Match a capture's columns to a model's outputs, inputs and gates."""

import re
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, listing, warn
from swdae._names import find_name, match_name
from swdae.circuits.elements import GROUND, Netlist
from swdae.circuits.timing import is_specification
from swdae.cli.options import Many, by_name, pair
from swdae.cli.subject import Subject
from swdae.files.captures import Capture
from swdae.model.sources import PiecewiseLinear
from swdae.model.switching import Switching, slack
from swdae.model.system import SwitchedSystem

_LEAD_PERIODS = 1000
"""How long the model runs before a capture that starts late."""


def calibrated(capture: Capture, scale: Many, offset: Many, shift: float | None) -> Capture:
    """Apply --scale, --offset and --shift."""
    gains, offsets = (
        by_name(texts, list(capture.channels), name, "column")
        for texts, name in ((scale, "--scale"), (offset, "--offset"))
    )
    for name in gains | offsets:
        capture = capture.scaled(name, gains.get(name, 1.0), offsets.get(name, 0.0))
    return capture.shifted(shift) if shift else capture


def measured_columns(subject: Subject, capture: Capture, texts: Many, taken: set[str]) -> dict[str, str]:
    """Give each measured signal's column: as --measure says, or else by name."""
    if texts:
        return {subject.signal(name): capture._column(column or name) for name, column in map(pair, texts)}
    if not isinstance(subject.source, Netlist):
        if not subject.outputs:
            raise SwdaeError(
                f"{subject.path}: the model has no outputs. Give it a matrix C, or name a state with --measure."
            )
        return {name: capture._column(name) for name in subject.outputs}
    columns = {}
    for column in capture.channels.keys() - taken:
        try:
            columns[subject.signal(column)] = column
        except SwdaeError:
            continue
    if not columns:
        raise SwdaeError(
            f"No column is named like a signal of the circuit. Say what was measured, like --measure "
            f'"i(L1)={next(iter(capture.channels), "CH1")}". The columns are: {listing(capture.channels)}.'
        )
    return dict(sorted(columns.items()))


def measured_inputs(
    system: SwitchedSystem, capture: Capture, texts: Many, taken: set[str], hold: bool
) -> dict[str, Any]:
    """Give the inputs that the capture holds: as --input says, or else by name. The model must give the rest."""
    columns = {name: find_name(name, capture.channels.keys() - taken) for name in system.inputs}
    columns |= {
        match_name(name, system.inputs, "input", "--input"): capture._column(column or name)
        for name, column in map(pair, texts or ())
    }
    inputs: dict[str, Any] = {}
    for name, column in columns.items():
        if column is None and name not in system.input_values:
            raise SwdaeError(
                f"{capture._source}: there is no column for the input {name!r}, and the model gives it no value. "
                f"The columns are: {listing(capture.channels)}."
            )
        if column is not None:
            known = ~np.isnan(values := capture[column])
            if not known.any():
                raise SwdaeError(f"{capture._source}: the column {column!r} of the input {name!r} is empty.")
            if name in system.input_values and not texts:
                warn(f"The input {name} is taken from the column {column!r}, not from the model.")
            inputs[name] = values if known.all() else PiecewiseLinear(capture.time[known], values[known], hold=hold)
    return inputs


def output_table(system: SwitchedSystem, capture: Capture, columns: Mapping[str, str]) -> Array:
    """Give the samples of every output, with NaN for those that are only probed."""
    values = np.full((len(capture.time), len(system.outputs)), np.nan)
    for name, column in columns.items():
        values[:, system.outputs.index(name)] = capture[column]
    return values


def gate_columns(subject: Subject, capture: Capture, texts: Many, taken: set[str]) -> tuple[dict[str, str], list[str]]:
    """Sort the --gate options into those that name a column and the rest.

    With no such option, a circuit's column counts if it is named after a switch, a gate source, or that source's node.
    """
    if not isinstance(subject.source, Netlist):
        return {text: text for text in texts or ()}, []
    netlist, columns, timings = subject.source, {}, []
    switches = [element.name for element in netlist.of("S")]
    for text in texts or ():
        name, value = pair(text)
        plain = (value or name).lstrip("!~")
        if value and (
            is_specification(plain) or (find_name(plain, switches) and not find_name(plain, capture.channels))
        ):
            timings.append(text)
        else:
            columns[name] = (value or name).removesuffix(plain) + capture._column(plain)
    if texts or capture._modes:
        return columns, timings
    controls = {node for element in netlist.of("S") if not element.is_diode for node in element.control} - {GROUND}
    aliases = {name: [name] for name in switches}
    for source in netlist.of("V"):
        if source.plus in controls and source.waveform.two_level:
            aliases[source.name] = [source.name, source.plus, f"v({source.plus})"]
    for name, words in aliases.items():
        if column := next(filter(None, (find_name(word, capture.channels.keys() - taken) for word in words)), None):
            columns[name] = column
            warn(f"The timing of {name} is taken from the column {column!r}, not from the netlist.")
    return columns, timings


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
    subject: Subject, capture: Capture, table: Path | None, gates: Mapping[str, PiecewiseLinear]
) -> Switching | None:
    """Take the schedule from --switching, else from the capture's gate channels or mode column, else from the model."""
    if table:
        switching: Switching | None = subject.table(table, capture._end)
    elif gates and subject.circuit:
        switching = subject.circuit.switching(capture._end, float(capture.time[0]))
    elif gates:
        switching = capture.switching(list(gates.values()), modes_of_gates(subject.system(subject.outputs), len(gates)))
    elif capture._modes:
        switching = subject.spelled(capture.switching(), capture._source)
    elif subject.circuit and not any(waveform.period != 0 for waveform in subject.circuit._waveforms(sources=True)):
        switching = subject.circuit.switching(capture._end, float(capture.time[0]))
    else:
        switching = subject.own_switching(max(capture._end, 1e-15))
    if switching and capture.time[0] < switching.start - slack(capture.time[0], switching.start):
        raise SwdaeError(
            f"{capture._source}: the first sample, at t = {capture.time[0]:.9g}, is before the schedule's start at "
            f"{switching.start:.9g}. Line the two up with --shift, or take the switching from gate "
            "channels with --gate."
        )
    return switching and switching._resumed(capture.time[0], _LEAD_PERIODS)
