"""The exported filter: its instructions and size on an emulated Cortex-M4, and its drift in single precision."""

import tempfile
from pathlib import Path

import numpy as np

import swdae
from benchmarks.cortex import SOURCES, build_for_host, compile_observer, emulate, output
from benchmarks.timing import Table

STEP, PERIOD, STEPS = 1e-6, 60, 10**8
FILTER = swdae.KalmanFilter(0.05, 1000.0, 1.0)
_MOST_INSTRUCTIONS, _MOST_BYTES, _MOST_DRIFT = 600, 16_000, 0.1


def _write_samples(folder: str, system: swdae.SwitchedSystem, count: int) -> float:
    """Write gates and currents in steady state, with each edge on a sample. Give the last v(C1)."""
    high = (np.arange(PERIOD)[:, None] - [0, 20, 40]) % PERIOD < 27
    modes = [" ".join(f"S{k + 1}{'ba'[bit]}" for k, bit in enumerate(row)) for row in high.tolist()]
    switching = swdae.Switching(modes, [STEP] * PERIOD, periodic=True)
    run = swdae.simulate(system, switching, np.arange(count) * STEP, start="steady")
    masks = np.resize(high @ [1, 2, 4], count)
    Path(folder, "samples.h").write_text(
        f"#define SAMPLES {count}\n"
        f"static const unsigned char gates[] = {{{', '.join(map(str, masks))}}};\n"
        f"static const float currents[] = {{{', '.join(f'{value:.8e}f' for value in run['i(L1)'])}}};\n"
    )
    return float(run["v(C1)"][-1])


def _on_cortex(table: Table, folder: str, voltage: float) -> None:
    size = compile_observer(folder)
    numbers = emulate(folder, "steps.c")
    for kind, count, millivolts in zip(("as in PWM", "of a new length"), numbers[::2], numbers[1::2], strict=True):
        if abs(millivolts / 1000 - voltage) > 0.05:
            raise SystemExit(f"The emulated filter gives {millivolts / 1000} V, but the truth is {voltage:.3f} V.")
        job, target = f"Exported filter, 3 states: a step {kind} and a sample", f"≤ {_MOST_INSTRUCTIONS}"
        table.row(job, f"{count} emulated instructions", "", "", target, count <= _MOST_INSTRUCTIONS)
    table.row("Exported filter: code and tables", f"{size / 1000:.1f} kB", "", "", "≤ 16 kB", size <= _MOST_BYTES)


def _drift(table: Table, folder: str) -> None:
    build_for_host(folder, "drift", SOURCES / "drift.c", "observer.c", "reference.c")
    early, late, deviations = map(float, output(folder, "./drift", STEPS).split())
    table.row(
        "Exported filter: single against double precision, in the last tenth of 1e8 steps",
        f"{late:.2g} deviations",
        f"the first tenth, {early:.2g}",
        f"its deviations differ by {deviations:.1g}",
        f"≤ {_MOST_DRIFT}",
        max(late, deviations) <= _MOST_DRIFT,
    )


def measure(table: Table, netlist: Path) -> None:
    """Add the exported filter's rows, for the four-level flying-capacitor converter."""
    system = swdae.read_netlist(netlist).system(["i(L1)"])
    with tempfile.TemporaryDirectory() as folder:
        swdae.export_c(system, FILTER, folder, max_step=STEP)
        swdae.export_c(system, FILTER, folder, max_step=STEP, precision="double", name="reference")
        _on_cortex(table, folder, _write_samples(folder, system, 100 * PERIOD))
        _drift(table, folder)
