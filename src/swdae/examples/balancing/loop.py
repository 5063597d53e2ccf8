"""Close the loop: the plant's current goes to the exported C, and its estimate to a controller of the three duties."""

import tempfile
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import numpy as np

from swdae._arrays import Array
from swdae.examples.balancing.firmware import Firmware, build, find_compiler
from swdae.examples.balancing.plant import PERIOD, TRIGGERS, SimulatedConverter
from swdae.export.from_options import export_observer

TITLE = "A flying-capacitor converter with wrong parts, balanced by the exported C with no capacitor sensor"
NETLIST = (files("swdae.examples.balancing") / "converter.cir").read_text("utf-8")
CAPACITORS = ("v(C1)", "v(C2)")
SHARES = np.array([1 / 3, 2 / 3])
"""Of the supply, at which the capacitors are balanced."""
WAITING_PERIODS = 40
"""The controller lets the estimate converge from its zero guess first."""
_PERIODS, _MEAN_DUTY = 400, 0.45
_CURRENT_NOISE, _SUPPLY_NOISE = 0.02, 0.3
_TOLERANCE = 0.1
_SUPPLY_TIMES, _SUPPLY_LEVELS = (12e-3, 13e-3), (600.0, 540.0)
_GAIN = 0.005
"""Duty for each volt of imbalance. At 21 A and 100 µF, a period then takes away a twentieth of the imbalance."""
_MOST_DIFFERENCE = 0.05
"""Between the duties of two cells, so that balancing barely disturbs the load."""


@dataclass(frozen=True)
class ClosedLoopRun:
    """A row for each period. `samples` and `states` have a row for each of its triggers in turn."""

    supply: Array
    duties: Array
    samples: Array
    states: Array
    estimate: Array
    deviations: Array

    @property
    def time(self) -> Array:
        """Of each period's last trigger, for which the estimate holds."""
        return PERIOD * (np.arange(len(self.supply)) + TRIGGERS[-1])

    @property
    def voltages(self) -> Array:
        """The true ones of the capacitors, at `time`."""
        return self.states[:, -1, : len(CAPACITORS)]

    @property
    def targets(self) -> Array:
        return np.outer(self.supply, SHARES)

    def log(self) -> dict[str, Array]:
        """Give the columns that the firmware would log, and the truth."""
        time = PERIOD * np.add.outer(np.arange(len(self.supply)), TRIGGERS)
        duties = np.repeat(self.duties, len(TRIGGERS), axis=0)
        names = ("time", "d1", "d2", "d3", "iL", "vin", "vC1_true", "vC2_true")
        columns = (time.ravel(), *duties.T, *np.vstack(list(self.samples)).T, *np.vstack(list(self.states)).T[:2])
        return dict(zip(names, columns, strict=True))


def run_both() -> tuple[ClosedLoopRun, ClosedLoopRun]:
    """Export and compile the update. Give a run with balancing, and one with equal duties."""
    compiler = find_compiler()
    # Windows cannot delete a library that is loaded.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        netlist = folder / "balancing.cir"
        netlist.write_text(NETLIST, "utf-8")
        _export(netlist, folder)
        library = build(compiler, folder)
        return _run(SimulatedConverter(netlist), Firmware(library), _GAIN), _run(
            SimulatedConverter(netlist), Firmware(library), 0.0
        )


def _export(netlist: Path, folder: Path) -> None:
    export_observer(
        netlist,
        folder,
        measure=["i(L1)"],
        inputs=["Vin"],
        duty=["d1", "d2", "d3"],
        sample=TRIGGERS.tolist(),
        noise={"i(L1)": _CURRENT_NOISE},
        tolerance=_TOLERANCE,
    )


def _run(plant: SimulatedConverter, firmware: Firmware, gain: float) -> ClosedLoopRun:
    random, duties, rows = np.random.default_rng(1), np.full(3, _MEAN_DUTY), []
    for period in range(_PERIODS):
        supply = float(np.interp(period * PERIOD, _SUPPLY_TIMES, _SUPPLY_LEVELS))
        states = plant.run_period(duties, supply)
        currents = random.normal(states[:, -1], _CURRENT_NOISE)
        supplies = random.normal(supply, _SUPPLY_NOISE, len(TRIGGERS))
        samples = np.column_stack([currents, supplies])
        estimate, deviations = (each[: len(CAPACITORS)] for each in firmware.update(duties, samples))
        rows.append((supply, duties, samples, states, estimate, deviations))
        if period >= WAITING_PERIODS:
            duties = _balancing_duties(SHARES * supplies[-1] - estimate, gain)
    return ClosedLoopRun(*map(np.array, zip(*rows, strict=True)))


def _balancing_duties(shortfalls: Array, gain: float) -> Array:
    """A capacitor charges while the cell on its supply's side conducts longer than the cell on its load's side."""
    differences = np.clip(gain * shortfalls, -_MOST_DIFFERENCE, _MOST_DIFFERENCE)
    offsets = np.append(0.0, np.cumsum(differences))
    return _MEAN_DUTY + offsets - offsets.mean()
