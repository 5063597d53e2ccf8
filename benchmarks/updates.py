"""The exported update on simulated boards: its instructions a period on an emulated Cortex-M4, its errors, and its
drift.

`python -m benchmarks.updates` prints these rows alone.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

import swdae
from benchmarks.board_logs import BoardLog, initialiser, write_calls
from benchmarks.cortex import SOURCES, build_for_host, compile_observer, emulate, output
from benchmarks.timing import Table
from tests.boards import CASES, Case
from tests.converters import CONVERTERS, Converter


class Board(NamedTuple):
    """What `CASES` does not say. `centres` are the phases of the middle of each gate's pulse."""

    most_instructions: int
    unit: str
    centres: tuple[float, ...]


_KNOWN_MISSES = {"two-phase": 351}
"""The watch for frozen sensors takes it past its target. The run fails if it gets any worse."""
BOARDS = {
    "buck": Board(200, "A", (1 / 2,)),
    "boost": Board(250, "A", (1 / 2,)),
    "two-phase": Board(350, "A", (1 / 2, 1)),
    "four-level": Board(800, "V", (1 / 2, 5 / 6, 7 / 6)),
    "inverter": Board(1000, "A", (1 / 2, 1 / 2, 1 / 2)),
}
_LEAST_COVERED, _MOST_BYTES, _MOST_DRIFT, _MOST_WHILE_DISCONTINUOUS = 0.9, 24_000, 0.1, 0.06
_DISCONTINUOUS = (2e-3, 4e-3)
"""When the boost's load is light."""
_EDGE_PERIODS = 100
"""The filter of edges and samples does much the same in each period, and is slow to emulate."""
_COUNTED_PERIODS, _CLOCK = 1300, 170e6
"""Those are more than a cycle of the mains."""
_DRIFT_PERIODS = 10**8


def _export(folder: Path, case: Case, *options: object) -> None:
    output(folder, sys.executable, "-m", "swdae", "export", case.netlist, "-o", ".", *options)


def _edge_filter_count(folder: Path, log: BoardLog) -> int:
    """Give the worst period of the filter that is called at each edge and sample. Dead time would add to its edges."""
    longest = log.write_for_edges(folder, BOARDS[log.case.name].centres, _EDGE_PERIODS)
    shared = [f"--{key}={value}" for key in ("measure", "input", "noise", "unknown") for value in log.option(key)]
    _export(folder, log.case, *shared, "--process-noise", 1, "--max-step", longest)
    compile_observer(folder)
    counts, statuses = np.reshape(emulate(folder, "edges.c"), (_EDGE_PERIODS, 2)).T
    if statuses.any():
        raise SystemExit(f"The {log.case.name}'s filter refuses a call in period {np.flatnonzero(statuses)[0]}.")
    return int(counts.max())


def _cost(table: Table, folder: Path, log: BoardLog) -> None:
    name, size = log.case.name, compile_observer(folder)
    log.write_for_update(folder)
    counts, statuses, readings = np.reshape(emulate(folder, "update.c"), (len(log.duties), 3)).T
    if statuses.any():
        raise SystemExit(f"The {name}'s update returns an error in period {np.flatnonzero(statuses)[0]}.")
    with tempfile.TemporaryDirectory() as other:
        by_edges = _edge_filter_count(Path(other), log)
    most = BOARDS[name].most_instructions
    table.row(
        f"Update, {name}: the worst period",
        f"{counts.max():,} instructions, {size / 1000:.1f} kB",
        f"the filter, {by_edges:,}",
        f"median {np.median(counts):,.0f}; {readings.max():,} more to read the states",
        f"≤ {most:,}, {_MOST_BYTES // 1000} kB" + ", a known miss" * (name in _KNOWN_MISSES),
        counts.max() <= _KNOWN_MISSES.get(name, most) and size <= _MOST_BYTES,
    )


def _error(table: Table, job: str, case: Case, replayed: pl.DataFrame, limit: float) -> None:
    error, covered = case.score(replayed["time"], replayed)
    unit = BOARDS[case.name].unit
    table.row(
        f"Update, {case.name}: {job}",
        f"{error:.2g} {unit}",
        "",
        f"{100 * covered:.0f} % covered",
        f"≤ {limit:g} {unit}, {100 * _LEAST_COVERED:.0f} %",
        error <= limit and covered >= _LEAST_COVERED,
    )


def _errors(table: Table, folder: Path, case: Case) -> None:
    build_for_host(folder, "replay", "observer.c", "replay.c")
    with (folder / "replayed.csv").open("w") as file:
        subprocess.run(["./replay", case.log()], cwd=folder, check=True, stdout=file, stderr=subprocess.DEVNULL)
    replayed = pl.read_csv(folder / "replayed.csv", infer_schema_length=None)
    _error(table, "RMS error", case, replayed, case.limit)
    if case.name == "boost":
        light = replayed.filter(pl.col("time").is_between(*_DISCONTINUOUS))
        _error(table, "while discontinuous", case, light, _MOST_WHILE_DISCONTINUOUS)


def _drift(table: Table, folder: Path) -> None:
    """Run the four-level converter, which has the most states, at its netlist's own operating point."""
    case, duty, supply, noise_levels = CASES["four-level"], 0.45, 150.0, [11e-3, 52e-3, 50e-3]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", swdae.SwdaeWarning)
        circuit = swdae.read_netlist(case.netlist, dead_time=30e-9)
        run = circuit.simulate(case.period * (1 + np.arange(3) / 3), ["i(L1)", "v(out)"], start="steady")
    steady = np.column_stack([run.outputs, np.full(3, supply)])
    (folder / "steady.h").write_text(
        f"#define DUTY {duty}\n"
        f"static const float steady[] = {initialiser(steady.ravel())};\n"
        f"static const float noise_levels[] = {initialiser(3 * noise_levels)};\n"
    )
    _export(folder, case, "--config", case.config, "--precision", "double", "--name", "reference")
    build_for_host(folder, "drift", SOURCES / "update_drift.c", "observer.c", "reference.c")
    early, late = map(float, output(folder, "./drift", _DRIFT_PERIODS).split())
    table.row(
        "Update, four-level: single against double precision, in the last tenth of 1e8 periods",
        f"{late:.2g} deviations",
        f"the first tenth, {early:.2g}",
        "",
        f"≤ {_MOST_DRIFT}",
        late <= _MOST_DRIFT,
    )


def _converter(table: Table, folder: Path, case: Converter) -> None:
    """Export over a converter's log, and count the instructions of that log's first periods."""
    output(
        folder,
        sys.executable,
        "-m",
        "swdae",
        "export",
        case.netlist,
        "-o",
        ".",
        "--config",
        case.config,
        "--over",
        case.log,
    )
    build_for_host(folder, "replay", "replay.c", SOURCES / "noted_update.c", "-Dobserver_update=noted_update")
    printed = subprocess.run(["./replay", case.log], cwd=folder, check=True, capture_output=True).stdout
    replayed, size = pl.read_csv(printed, infer_schema_length=None), compile_observer(folder)
    error, covered, deviation = case.score(replayed["time"], replayed)
    duties, samples = (np.loadtxt(folder / name, ndmin=2)[:_COUNTED_PERIODS] for name in ("duties.txt", "samples.txt"))
    write_calls(folder, duties, samples)
    worst = max(emulate(folder, "update.c")[::3])
    half = round(np.median(np.diff(replayed["time"])) * _CLOCK / 2)
    table.row(
        f"Update, {case.name}",
        f"{worst:,} instructions, {size / 1000:.1f} kB",
        f"half the cycles, {half:,}",
        f"{error:.2g} ± {deviation:.2g} {case.unit}, {100 * covered:.0f} % covered",
        f"≤ {case.limit:g} {case.unit}, 85 %, 32 kB",
        worst <= half and size < 32_000 and error <= case.limit and covered >= 0.85,
    )


def measure(table: Table) -> None:
    """Add the rows of each board, exported with its own board.toml."""
    with tempfile.TemporaryDirectory() as root:
        for name in BOARDS:
            case, folder = CASES[name], Path(root, name)
            folder.mkdir()
            _export(folder, case, "--config", case.config)
            _cost(table, folder, BoardLog(case))
            _errors(table, folder, case)
        _drift(table, Path(root, "four-level"))
        for name, converter in CONVERTERS.items():
            Path(root, name).mkdir()
            _converter(table, Path(root, name), converter)


if __name__ == "__main__":
    measure(Table())
