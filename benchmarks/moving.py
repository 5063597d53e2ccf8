"""How the time of an estimate with unknown values grows with the rows."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import swdae
from benchmarks.timing import Table

_BUCK = """buck
Vin in 0 24
Vg g 0 PULSE(0 1 0 1n 1n 4.999u 10u)
S1 in sw g 0 up
S2 sw 0 0 g dn
L1 sw out Flux=47u*8*atan(x/8) Rser=25m
C1 out 0 220u Rser=30m
Rload out 0 4
.model up SW(VT=0.5 RON=15m ROFF=1Meg)
.model dn SW(VT=-0.5 RON=15m ROFF=1Meg)
"""
ROWS, _MOST_RATIO = 8000, 10


def _seconds(netlist: Path, rows: int) -> float:
    times, random = (np.arange(rows) + 0.2) * 2.5e-6, np.random.default_rng(0)
    run = swdae.read_netlist(netlist, values={"C1.Rser": 0.05}).simulate(times, ["v(out)"], start="steady")
    log = swdae.Capture(times, {"i": random.normal(run["i(L1)"], 5e-3), "v": random.normal(run["v(out)"], 3e-3)})
    began = time.process_time()
    found = swdae.estimate_capture(
        netlist, log, measure={"i(L1)": "i", "v(out)": "v"}, shift=0, unknown=["C1.Rser=50m/20m", "C1=50u/20m"]
    )
    if abs(found["C1.Rser"][-1] - 0.05) > 0.01:
        raise SystemExit("The capacitor's resistance was not followed.")
    return time.process_time() - began


def measure(table: Table) -> None:
    """Add the row of a simulated buck with a saturating core and an ageing capacitor."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", swdae.SwdaeWarning)
        netlist = Path(folder, "buck.cir")
        netlist.write_text(_BUCK)
        _, short, long = (_seconds(netlist, rows) for rows in (ROWS // 10, ROWS, 10 * ROWS))  # the first compiles
    table.row(
        "Two unknown values and a saturating core, 80,000 rows",
        f"{long:.1f} s",
        f"8,000 rows: {short:.1f} s",
        f"{long / short:.1f}",
        f"≤ {_MOST_RATIO}",
        long <= _MOST_RATIO * short,
    )
