"""The scoreboard on real converters: `python -m benchmarks.hardware [CAPTURES] [--rows START ...]`.

CAPTURES is a folder with a copy of the measurements that docs/reference/results.md names. Each row estimates one
channel from another. Its verdict is the one that would be given without the withheld channel.
"""

import argparse
import re
import time
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import swdae
from swdae._quantities import parse_quantity
from swdae.captures.capture import channel_name, load_captures
from swdae.jobs.estimating.result import CaptureEstimate
from swdae.jobs.estimating.run import poorly_covered

NETLISTS = Path(__file__).parent / "netlists"
CAPTURES = Path(__file__).parents[2] / "shared" / "public" / "hardware"
PROBE_ERROR = 0.03
"""Of its peak, for the gain, offset and lag of the withheld channel's probe."""
HEADING = ("Capture", "Measured", "Withheld", "Signal", "Error", "Model alone", "Bar", "Covered", "Trust", "Time")


@dataclass(frozen=True)
class Case:
    """A capture, its netlist, and the column of each signal. With two signals, each is estimated from the other.

    If some signals are `measured`, the last of the others is estimated from those alone. A `calibration` is the file,
    and the options, from which the board's values come.
    """

    name: str
    netlist: str
    columns: dict[str, str]
    options: dict[str, Any] = field(default_factory=dict)
    files: tuple[str, ...] = ()
    measured: tuple[str, ...] = ()
    calibration: tuple[str, dict[str, Any]] | None = None


class Row(NamedTuple):
    """One direction of a case."""

    case: Case
    measured: tuple[str, ...]
    withheld: str | None

    def __str__(self) -> str:
        return f"{self.case.name}:{' '.join(self.measured)}"


class Figures(NamedTuple):
    """How an estimate compares with its withheld channel. The sizes are RMS."""

    signal: float
    error: float
    alone: float
    bar: float
    covered: float
    unit: str

    def cells(self) -> list[str]:
        sizes = [f"{float(f'{size:.2g}'):g} {self.unit}" for size in (self.signal, self.error, self.alone, self.bar)]
        return [*sizes, f"{100 * self.covered:.0f} %"]


class Score(NamedTuple):
    """A row's result. It has no `figures` if no channel is withheld."""

    figures: Figures | None
    trust: str
    reasons: tuple[str, ...]
    seconds: float

    def cells(self) -> list[str]:
        figures = self.figures.cells() if self.figures else [""] * 5
        return [*figures, self.trust, f"{self.seconds:.1f} s"]


BOARD: dict[str, Any] = {"gates": {"Vg": "2"}, "gate_delay": 0.3e-6, "scale": {"3": 2}}
BOARD_COLUMNS = {"v(out)": "1", "i(L1)": "3"}
LOOSE_SUPPLY = {"values": {"Vin": 20}, "tolerance": {"Vin": 0.3}}
ISOLATED = {"gates": {"Vg": "1"}, "scale": {"3": 2}}
SLOW = {"gates": {"Vg": "!gate"}, "scale": {"iL": 10}}
DAB_COLUMNS = {"i(L1)": "CH3", "i(Vs)": "CH4"}
C2000 = {"inputs": {"Vin": "Vin"}, "duty": {"duty": "u"}, "duty_lag": 1, "dead_time": 50e-9, "start": "rest"}
C2000_COLUMNS = {"v(out)": "Vo", "i(L1)": "IL_avg"}
C2000_LOGS = ("c2000-closed-loop.csv",), ("v(out)",), ("c2000-open-loop.csv", C2000)
TWIST = {"inputs": {"Vin": "V_high_filt"}, "duty": {"duty": "duty_cycle"}, "sample": 0, "every": 60, "dead_time": 1e-7}
HEATERS = {
    "inputs": {"Vq1": "Heater 1", "Vq2": "Heater 2"},
    "tolerance": dict.fromkeys(("Cth", "Rth", "R12", "G1", "G2"), 1.0),
}
CASES = [
    Case("buck-40k", "buck", BOARD_COLUMNS, BOARD),
    Case("buck-40k, Vin = 20 V ± 30 %", "buck", BOARD_COLUMNS, BOARD | LOOSE_SUPPLY, ("buck-40k.csv",)),
    Case("buck-100k", "buck", BOARD_COLUMNS, BOARD),
    Case("buck-light", "buck", BOARD_COLUMNS, BOARD | {"values": {"Rload": 100}}),
    Case("boost-40k", "boost", BOARD_COLUMNS, BOARD | {"gates": {"Vg": "!2"}}),
    Case("start-up", "start-up", {"v(out)": "1", "i(L1)": "2"}),
    Case("flyback", "flyback", {"v(s)": "2", "i(D1)": "3"}, ISOLATED),
    Case("forward", "forward", {"v(d)": "2", "i(L1)": "3"}, ISOLATED),
    Case("slow-buck", "slow-buck", {"v(out)": "vout", "i(L1)": "iL"}, SLOW),
    Case("slow-boost", "slow-boost", {"i(L1)": "iL", "v(out)": "vout"}, SLOW),
    Case("dab, tank", "dab-tank", DAB_COLUMNS, {"inputs": {"V1": "CH1", "V2": "CH2"}}, ("dab.csv",)),
    Case("dab", "dab", DAB_COLUMNS, {"gates": {"Vg1": "CH1", "Vg2": "CH2"}}),
    Case("kicker", "kicker", {"i(L1)": "CH1", "v(top)": "CH2"}, {"scale": {"CH1": 100}}),
    Case(
        "cllc",
        "cllc",
        {"i(Lrp)": "cllc-ch2", "i(Lrs)": "cllc-ch1"},
        {"tolerance": {"Rload": 0.3}},
        ("cllc-ch1.mat", "cllc-ch2.mat"),
    ),
    Case("rectifier", "rectifier", {"v(a,b)": "CH1", "i(Ls)": "CH2"}, {}, ("rectifier-ch1.csv", "rectifier-ch2.csv")),
    Case("rectifier-ac", "rectifier", {"v(out)": "CH1"}, {}, ("rectifier-ac-ch1.csv",)),
    Case("c2000, as stated", "c2000", C2000_COLUMNS, C2000, *C2000_LOGS[:2]),
    Case("c2000, calibrated", "c2000", C2000_COLUMNS, C2000 | {"tolerance": {"Rload": 0.01}}, *C2000_LOGS),
    Case("c2000, any load", "c2000", C2000_COLUMNS, C2000 | {"tolerance": {"Rload": 1.0}}, *C2000_LOGS),
    Case(
        "twist",
        "twist",
        {"v(v1)": "V1_low_value", "v(v2)": "V2_low_value", "i(L1)": "I1_low_value"},
        TWIST | {"tolerance": {"Rload": 1.0}},
        measured=("v(v1)", "v(v2)"),
    ),
    Case(
        "tclab",
        "tclab",
        {"v(t1)": "Temperature 1 (degC)", "v(t2)": "Temperature 2 (degC)"},
        HEATERS,
        ("tclab.txt",),
        ("v(t1)",),
    ),
    Case(
        "leaf",
        "leaf",
        {"v(t)": "Voltage", "v(soc)": "soc"},
        {"inputs": {"Iin": "Current"}, "tolerance": {"R": 0.5, "C1": 0.5, "Cq": 0.05}},
        ("leaf-2c.csv",),
        ("v(t)",),
    ),
]


def _load_of(case: Case) -> float | None:
    """Give the resistance of a case's Rload, if it has one and its options do not speak of it."""
    found = re.search(r"^Rload \S+ \S+ (\S+)", (NETLISTS / f"{case.netlist}.cir").read_text(), re.MULTILINE)
    if not found or "Rload" in case.options.get("tolerance", {}):
        return None
    return case.options.get("values", {}).get("Rload") or parse_quantity(found[1], "Rload")


def _with(case: Case, option: str, value: float, label: str = "") -> Case:
    options = case.options | {option: case.options.get(option, {}) | {"Rload": value}}
    return replace(case, name=case.name + label, options=options, files=case.files or (f"{case.name}.csv",))


WRONG_LOADS = [
    _with(case, "values", factor * load, f", load × {factor}")
    for case in CASES
    if (load := _load_of(case)) and "tolerance" not in case.options
    for factor in (0.6, 1.6)
]
"""Under default options. Every other case gives its load's tolerance."""
CASES = [_with(case, "tolerance", 0.05) if _load_of(case) else case for case in CASES] + WRONG_LOADS
ROWS = [
    Row(case, measured, next((name for name in reversed(case.columns) if name not in measured), None))
    for case in CASES
    for measured in ([case.measured] if case.measured else [(name,) for name in case.columns])
]


def path_of(name: str, folder: Path) -> Path:
    """Find a capture in the folder, or a log in the folder `logs` beside it."""
    return folder / name if (folder / name).exists() else folder.parent / "logs" / name


def estimate(row: Row, folder: Path, **changes: Any) -> CaptureEstimate:
    """Estimate a row, with its capture in this folder."""
    case, measured, withheld = row
    netlist, options = NETLISTS / f"{case.netlist}.cir", case.options | changes
    if case.calibration:
        name, own = case.calibration
        options["values"] = swdae.calibrate(netlist, path_of(name, folder), measure=case.columns, **own)
    channels = {"measure": {name: case.columns[name] for name in measured}}
    if withheld:
        channels["compare"] = {withheld: case.columns[withheld]}
    return swdae.estimate_capture(netlist, _paths(case, folder), **channels, **options)


def _paths(case: Case, folder: Path) -> list[Path]:
    return [path_of(name, folder) for name in case.files or [f"{case.name}.csv"]]


def score(row: Row, folder: Path) -> Score:
    """Estimate a row, and compare it with its withheld channel."""
    case, _, withheld = row
    began = time.process_time()
    found = estimate(row, folder)
    seconds = time.process_time() - began

    from_withheld = poorly_covered(found.comparison)
    reasons = tuple(reason for reason in found.reasons if reason not in from_withheld)
    trust = found.trust if reasons else "good"
    if not withheld:
        return Score(None, trust, reasons, seconds)
    capture = load_captures(_paths(case, folder), lambda _: None, needs_times=False)
    column, comparison = case.columns[withheld], found.comparison[withheld]
    channel = capture[channel_name(capture, column)] * case.options.get("scale", {}).get(column, 1)
    reach = 3 * np.hypot(found[f"std({withheld})"], comparison.noise) + PROBE_ERROR * np.nanmax(np.abs(channel))
    covered = np.mean(np.abs(found[withheld] - channel) <= reach, where=~np.isnan(channel))
    sizes = np.sqrt(np.nanmean(channel**2)), comparison.rms, comparison.rms_alone, 3 * comparison.rms_std
    return Score(Figures(*sizes, covered, comparison.unit), trust, reasons, seconds)


def parser_of(description: str) -> argparse.ArgumentParser:
    """Give a parser for the folder and the rows."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("captures", nargs="?", type=Path, default=CAPTURES, metavar="CAPTURES")
    parser.add_argument("--rows", nargs="+", default=[""], metavar="START", help="How CAPTURE:MEASURED begins.")
    return parser


def chosen_rows(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> list[Row]:
    """Check the folder, and give the rows that were asked for."""
    if not arguments.captures.is_dir():
        parser.error(f"{arguments.captures} is no folder. Name the one that holds the captures.")
    rows = [row for row in ROWS if str(row).startswith(tuple(arguments.rows))]
    if not rows:
        parser.error(f"No row begins so. The captures are: {'; '.join(case.name for case in CASES)}.")
    return rows


def main() -> None:
    parser = parser_of(__doc__)
    parser.add_argument("--reasons", action="store_true", help="Print the reasons for each verdict.")
    arguments = parser.parse_args()
    rows = chosen_rows(parser, arguments)
    warnings.simplefilter("ignore")
    print(f"| {' | '.join(HEADING)} |\n{'|---' * len(HEADING)}|")
    for row in rows:
        try:
            found = score(row, arguments.captures)
        except swdae.SwdaeError as error:
            found = Score(None, "refused", (str(error),), 0.0)
        print(
            f"| {' | '.join([row.case.name, ', '.join(row.measured), row.withheld or '', *found.cells()])} |",
            flush=True,
        )
        if arguments.reasons:
            print("".join(f"    {reason}\n" for reason in found.reasons), end="", flush=True)


if __name__ == "__main__":
    main()
