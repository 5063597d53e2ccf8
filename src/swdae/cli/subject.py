"""The MODEL argument: a netlist or a file of matrices, behind one face."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, warn
from swdae._names import match_name
from swdae._quantities import format_quantity
from swdae.circuits.circuit import Circuit
from swdae.circuits.elements import Netlist
from swdae.circuits.gates import cycles
from swdae.circuits.parser import parse
from swdae.circuits.probes import read_probe
from swdae.cli.options import Many, by_name, pair, quantity
from swdae.files.models import Model, read_model
from swdae.files.schedules import in_modes_of, read_switching
from swdae.model.selection import with_outputs
from swdae.model.switching import Switching
from swdae.model.system import SwitchedSystem
from swdae.model.unknowns import with_unknowns

_MOST_DEFAULT_SAMPLES = 1_000_000
_MOST_SAMPLES = 200_000_000


class Subject:
    """A model file. For a netlist, `circuit` is made once the gates are known."""

    def __init__(self, path: Path, ideal: bool) -> None:
        self.path, self.ideal = path, ideal
        self.source: Model | Netlist = read_model(path) if path.suffix.lower() in (".toml", ".mat") else parse(path)
        self.files = list(self.source.files) if isinstance(self.source, Netlist) else [path]
        self.circuit: Circuit | None = None
        if ideal and isinstance(self.source, Model):
            warn("--ideal applies to netlists, and changes nothing in a model of matrices.")

    def set_gates(self, texts: Many, measured: Mapping[str, Any] | None = None) -> None:
        """Give the switches their timings: the --gate options, and any from measured channels."""
        if isinstance(self.source, Model):
            if texts:
                raise SwdaeError(
                    f"--gate {texts[0]}: a model of matrices has no switches. Give its schedule with --switching."
                )
            return
        self.circuit = Circuit(self.source, dict(map(pair, texts or ())) | dict(measured or {}))
        for notice in self.circuit.notices:
            warn(notice)

    def signal(self, name: str) -> str:
        """Spell a signal as the system will."""
        if isinstance(self.source, Netlist):
            return read_probe(name, self.source).name
        return match_name(
            name, dict.fromkeys([*self.source.system.outputs, *self.source.system.states]), "output or state"
        )

    def system(self, outputs: Sequence[str], unknowns: Many = None, commutate: bool = True) -> SwitchedSystem:
        """Give the system with these outputs, and with the --unknown options as further states."""
        if self.circuit:
            system = self.circuit.system(outputs, ideal=self.ideal, commutate=commutate)
        else:
            assert isinstance(self.source, Model)
            system = with_outputs(self.source.system, outputs)
        if not unknowns:
            return system
        matches = [re.fullmatch(r"offset\((.+)\)", name.strip(), re.IGNORECASE) for name in unknowns]
        inputs = [
            match_name(name, system.inputs, "input", "--unknown")
            for name, m in zip(unknowns, matches, strict=True)
            if not m
        ]
        offsets = [match_name(m[1], system.outputs, "measured signal", "--unknown") for m in matches if m]
        return with_unknowns(system, inputs=inputs, offsets=offsets)

    @property
    def outputs(self) -> list[str]:
        """The outputs that the file itself names."""
        return list(self.source.system.outputs) if isinstance(self.source, Model) else []

    def table(self, path: Path, end: float | None) -> Switching:
        """Read a --switching table. With no `end`, its last mode lasts as long as a typical one."""
        switching = read_switching(path, 1e300 if end is None else end)
        if end is None:
            typical = np.median(switching.durations[:-1]) if len(switching.durations) > 1 else 1.0
            switching = read_switching(path, switching._edges[-2] + typical)
        return self.spelled(switching, str(path))

    def spelled(self, switching: Switching, place: str) -> Switching:
        """Spell a table's modes as the model does."""
        return in_modes_of(self.source.system, switching, place) if isinstance(self.source, Model) else switching

    def commutates(self, switching: Switching) -> bool:
        """Whether the state must operate the diodes, as the schedule names none of them."""
        free = {element.name.lower() for element in self.circuit._free} if self.circuit else set()
        return not any(free.intersection(re.split(r"[\s+]+", str(label).lower())) for label in switching._labels)

    def own_switching(self, stop: float | None) -> Switching | None:
        """Give the model's schedule. None serves a system with one mode."""
        if self.circuit:
            return self.circuit.switching(stop)
        assert isinstance(self.source, Model)
        if self.source.switching is None and len(self.source.system.modes) > 1:
            raise SwdaeError(
                f"{self.path}: there is no schedule. Add a [switching] table to the model, or give --switching FILE."
            )
        return self.source.switching

    def initial_state(self, texts: Many, system: SwitchedSystem) -> Array:
        """Give the model's initial state, changed by the --initial options."""
        given = by_name(texts, system.states, "--initial", "state")
        if self.circuit:
            return self.circuit._start(given)
        assert isinstance(self.source, Model)
        return system._state_vector(
            given, "--initial", 0.0 if self.source.initial_state is None else self.source.initial_state
        )

    def run_times(self, table: Path | None, stop: str | None, step: str | None) -> tuple[Switching | None, Array]:
        """Give a simulation's schedule and sample times, from the options or else from the model."""
        end, interval = quantity(stop, "--stop"), quantity(step, "--step", positive=True)
        transient = self.source.transient if isinstance(self.source, Netlist) else None
        if end is None and transient and transient.stop:
            end = float(transient.stop)
        switching = self.table(table, end) if table else self.own_switching(end)
        start = switching.start if switching else 0.0
        if end is None:
            if switching is None or (self.circuit and not cycles(self.circuit._waveforms(False), 1.0) and not table):
                raise SwdaeError(f"{self.path}: the model does not say when to stop. Give --stop.")
            end = switching._edges[switching.lead] + 100 * switching.period if switching.period else switching.end
        if transient and transient.start < end:
            start = max(start, float(transient.start)) if transient.start else start
        if end <= start:
            raise SwdaeError(f"--stop must be after the start at {start:g}.")
        if interval is None:
            segments = switching._count(end) if switching else 1
            interval = (
                float(transient.step)
                if transient and transient.step
                else _round((end - start) / max(1000, 20 * segments))
            )
            if (end - start) / interval > 1.001 * _MOST_DEFAULT_SAMPLES:
                interval = (end - start) / _MOST_DEFAULT_SAMPLES
                warn(
                    f"The samples are {format_quantity(interval, 's')} apart, to keep them to a million. "
                    "Give --step for more."
                )
        count = (end - start) / interval
        if count > _MOST_SAMPLES:
            raise SwdaeError(f"--stop and --step make {count:.3g} samples, above the limit of {_MOST_SAMPLES}.")
        steps, rate = np.arange(int(count * (1 + 1e-12)) + 1), float(f"{1 / interval:.13g}")
        return switching, np.minimum(
            start + (steps / rate if abs(rate * interval - 1) < 1e-15 else steps * interval), end
        )


def _round(step: float) -> float:
    """Round down to 1, 2 or 5 times a power of ten."""
    digits, power = f"{step:.6e}".split("e")
    return float(f"{max(k for k in (1, 2, 5) if k <= float(digits))}e{power}")
