"""The exported filter: its instructions and size on an emulated Cortex-M4, and its drift in single precision."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

import swdae
from benchmarks.timing import Table

SOURCES = Path(__file__).resolve().with_name("firmware")
STEP, PERIOD, STEPS = 1e-6, 60, 10**8
FILTER = swdae.KalmanFilter(0.05, 1000.0, 1.0)
_STRICT = ["-std=c99", "-O2", "-Wall", "-Wextra", "-Werror", "-pedantic"]
_CORTEX = [
    "-mcpu=cortex-m4",
    "-mthumb",
    "-mfloat-abi=hard",
    "-mfpu=fpv4-sp-d16",
    "-ffp-contract=fast",
    "-fno-math-errno",
]
_BOARD = [
    "-M",
    "mps2-an386",
    "-nic",
    "none",
    "-icount",
    "shift=0",
    "-display",
    "none",
    "-monitor",
    "none",
    "-serial",
    "none",
    "-semihosting",
]
_MOST_INSTRUCTIONS, _MOST_BYTES, _MOST_DRIFT = 600, 16_000, 0.1


def _output(folder: str, *command: object) -> str:
    done = subprocess.run(list(map(str, command)), cwd=folder, check=True, capture_output=True, text=True, timeout=600)
    return done.stdout + done.stderr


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
    _output(folder, "arm-none-eabi-gcc", *_STRICT, *_CORTEX, "-c", "observer.c")
    size = int(_output(folder, "arm-none-eabi-size", "observer.o").split()[9])
    link = ["-nostartfiles", "-T", SOURCES / "cortex_m4.ld", SOURCES / "cortex_m4.c", "observer.o", "-lm"]
    _output(folder, "arm-none-eabi-gcc", "-O2", *_CORTEX, "-I.", *link, "-o", "filter.elf")
    printed = _output(folder, "qemu-system-arm", *_BOARD, "-kernel", "filter.elf")
    numbers = list(map(int, printed.split()[-4:]))  # QEMU warns first that the board has no network
    for kind, count, millivolts in zip(("as in PWM", "of a new length"), numbers[::2], numbers[1::2], strict=True):
        if abs(millivolts / 1000 - voltage) > 0.05:
            raise SystemExit(f"The emulated filter gives {millivolts / 1000} V, but the truth is {voltage:.3f} V.")
        job, target = f"Exported filter, 3 states: a step {kind} and a sample", f"≤ {_MOST_INSTRUCTIONS}"
        table.row(job, f"{count} emulated instructions", "", "", target, count <= _MOST_INSTRUCTIONS)
    table.row("Exported filter: code and tables", f"{size / 1000:.1f} kB", "", "", "≤ 16 kB", size <= _MOST_BYTES)


def _drift(table: Table, folder: str) -> None:
    _output(folder, "cc", *_STRICT, "-I.", SOURCES / "drift.c", "observer.c", "reference.c", "-lm", "-o", "drift")
    early, late, deviations = map(float, _output(folder, "./drift", STEPS).split())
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
