"""Whole jobs on one arm of a modular multilevel converter, from the file to the result, beside ngspice."""

import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import swdae
from benchmarks.timing import SLOW_PAIRS, Table, agree, alternate, in_pairs, spread, warm_seconds

TIME = np.arange(4001) * 10e-6
SENSORS, NOISE = ["v(n0)", "i(Larm)"], [0.5, 0.05]
SIZES = 8, 20, 50, 100
PLOT = Path(__file__).resolve().parents[1] / "docs" / "cost.svg"
_MOST_TIMES_NGSPICE, _MOST_MB, _MOST_VOLTS = 25, 1000, 0.3


def write_arm(folder: str, cells: int) -> Path:
    """Write an arm of half-bridge cells at about 100 V each, with phase-shifted carriers of 500 Hz."""
    voltages = np.random.default_rng(cells).uniform(88, 112, cells)
    nodes = [*(f"n{k}" for k in range(cells)), "0"]
    lines = [
        f"* An arm of {cells} cells",
        f"Vgrid grid 0 SIN({50 * cells} {42 * cells} 50)",
        "Vref ref 0 SIN(0.5 0.4 50 0 0 -4)",
        f"Rarm grid mid {0.19 * cells:g}",
        f"Larm mid n0 {0.6 * cells:g}m",
        *(f"X{k + 1} {nodes[k]} {nodes[k + 1]} ref cell shift={k} v0={voltages[k]:.1f}" for k in range(cells)),
        ".subckt cell top bottom ref shift=0 v0=100",
        f"Vtri tri 0 PWL(0 0 1m 1 2m 0) r=0 td={{shift*2m/{cells}}}",
        "Sin top plus ref tri cell",
        "Sby top bottom tri ref cell",
        "C plus bottom 3m IC={v0}",
        ".ends",
        ".model cell SW(VT=0 RON=5m ROFF=10Meg)",
        ".save v(n0) i(Larm) v(x1.plus) v(n1)",
        ".tran 10u 40m 0 2u UIC",
        ".end",
    ]
    path = Path(folder, f"arm-{cells}.cir")
    path.write_text("\n".join(lines))
    return path


def simulate(path: Path) -> swdae.Trajectory:
    return swdae.read_netlist(path).simulate(TIME, SENSORS)


def estimate(path: Path, outputs: np.ndarray) -> np.ndarray:
    circuit = swdae.read_netlist(path)
    observer = swdae.KalmanFilter(NOISE, 100.0)
    return swdae.estimate(circuit.system(SENSORS), circuit.switching(), TIME, outputs, observer=observer).states


def check(path: Path) -> bool:
    circuit = swdae.read_netlist(path)
    return swdae.detectability(circuit.system(SENSORS, commutate=False), circuit.pattern()).detectable


def _measured(warm_up: Callable[[], object], job: Callable[[], object]) -> tuple[float, float, object]:
    """Give a job's seconds, this process's peak memory in MB, and the result."""
    warnings.simplefilter("ignore")
    warm_up()
    start = time.perf_counter()
    result = job()
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / {"darwin": 1e6}.get(sys.platform, 1e3), result


def _alone(warm_up: Callable[[], object], job: Callable[[], object]) -> tuple[float, float, object]:
    """Measure in a process of its own. A fork server is small, so the peak is the job's."""
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply(_measured, (warm_up, job))


def measure(table: Table) -> None:
    """Add the arms' rows, and draw cost against size."""
    costs: dict[str, list[float]] = {"swdae, simulate": [], "ngspice, simulate": [], "swdae, filter": []}
    with tempfile.TemporaryDirectory() as folder:
        raw, small = Path(folder, "run.raw"), write_arm(folder, SIZES[0])
        warm_up = partial(estimate, small, simulate(small).outputs)
        for cells in SIZES:
            path = write_arm(folder, cells)
            ngspice = partial(subprocess.run, ["ngspice", "-b", "-r", raw, path], capture_output=True, check=True)
            times = in_pairs(partial(simulate, path), ngspice)
            run = simulate(path)
            _compare(run, swdae.read_capture(raw))
            table.at_most(f"Simulate an arm of {cells} cells", "ngspice", times, 1)
            outputs = np.random.default_rng(0).normal(run.outputs, NOISE)
            filtering, _, states = _alone(warm_up, partial(estimate, path, outputs))
            for series, seconds in zip(costs.values(), (*times.medians, filtering), strict=True):
                series.append(seconds)
        _large_row(table, f"Filter the arm of {cells} cells", warm_up, partial(estimate, path, outputs), ngspice)
        error = np.sqrt(np.mean((states - run.states)[len(TIME) // 2 :, :cells] ** 2))
        table.row("Its capacitors, over the last 20 ms", f"{error:.2f} V RMS", "", "", "≤ 0.3 V", error <= _MOST_VOLTS)
        if not check(path):
            raise SystemExit("The filter finds the arm's voltages, but the verdict says that they cannot be found.")
        _large_row(table, f"Check the arm of {cells} cells", warm_up, partial(check, path), ngspice)
    _draw(costs)


def _compare(run: swdae.Trajectory, theirs: swdae.Capture) -> None:
    """Compare the current and a cell's voltage. The arm's voltage jumps, so ngspice's steps blur it."""
    signals = theirs["i(larm)"], theirs["v(x1.plus)"] - theirs["v(n1)"]
    sampled = np.column_stack([np.interp(TIME, theirs.time, each) for each in signals])
    agree("ngspice", sampled, np.column_stack([run["i(Larm)"], run["v(X1.C)"]]), 0.002)


def _large_row(
    table: Table, name: str, warm_up: Callable[[], object], job: Callable[[], object], ngspice: Callable[[], object]
) -> None:
    peaks = []

    def seconds_alone() -> float:
        seconds, peak, _ = _alone(warm_up, job)
        peaks.append(peak)
        return seconds

    times = alternate(seconds_alone, partial(warm_seconds, ngspice), SLOW_PAIRS)
    met = times.within(_MOST_TIMES_NGSPICE) and max(peaks) <= _MOST_MB
    seconds, theirs = times.medians
    ours, peer = f"{seconds:.1f} s, {max(peaks):.0f} MB", f"ngspice's simulation, {theirs:.2f} s"
    table.row(name, ours, peer, f"{spread(times.ratios)} the time", f"≤ {_MOST_TIMES_NGSPICE}×, 1 GB", met)


def _draw(costs: dict[str, list[float]]) -> None:
    figure = Figure(figsize=(5.5, 3.2), layout="constrained")
    axes = figure.subplots()
    for name, seconds in costs.items():
        axes.loglog(SIZES, seconds, "o-", label=name)
    axes.set(xlabel="Cells in the arm", ylabel="Seconds, from the file to the result")
    axes.set_xticks(SIZES, map(str, SIZES))
    axes.set_xticks([], minor=True)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    figure.savefig(PLOT, metadata={"Date": None, "Creator": None})
