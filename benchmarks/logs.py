"""The time and memory of an estimate from a long log of a firmware."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import polars as pl

import swdae
from benchmarks.commands import run
from benchmarks.timing import Table

PERIOD, DEAD_TIME, ROWS = 5e-6, 50e-9, 10**7
_REPEAT = 500
"""The duty goes round once in so many periods, and so does the simulated converter's steady state."""
_MOST_SECONDS, _MOST_MEGABYTES, _MOST_ERROR = 90, 1000, 0.1


def _one_round(netlist: Path) -> dict[str, np.ndarray]:
    duty = np.round(0.5 + 0.02 * np.sin(2 * np.pi * np.arange(_REPEAT) / _REPEAT), 5)
    middles = np.arange(_REPEAT) + 0.5
    edges = PERIOD * np.append(0.0, np.column_stack([middles - duty / 2, middles + duty / 2]))
    times, span = np.append(edges, _REPEAT * PERIOD), _REPEAT * PERIOD
    gate = swdae.PiecewiseLinear(times, np.append(np.arange(len(edges)) % 2, 0), hold=True, period=span)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", swdae.SwdaeWarning)
        circuit = swdae.read_netlist(netlist, gates={"Vg": gate}, dead_time=DEAD_TIME)
    settled = circuit.simulate(PERIOD * np.arange(19 * _REPEAT, 20 * _REPEAT), ["v(out)"])
    return {"duty": duty, "vout": settled["v(out)"], "current": settled["i(L1)"]}


def measure(table: Table, netlist: Path) -> None:
    """Add the row of a simulated buck's log, with a row for each period."""
    one_round, random = _one_round(netlist), np.random.default_rng(0)
    columns = {
        "time": np.arange(ROWS) * PERIOD,
        "duty": np.resize(one_round["duty"], ROWS),
        "vout": random.normal(np.resize(one_round["vout"], ROWS), 4e-3),
        "vin": random.normal(24, 8e-3, ROWS),
    }
    with tempfile.TemporaryDirectory() as folder:
        pl.DataFrame(columns).write_csv(Path(folder, "log.csv"), float_precision=6)
        del columns
        options = "--measure v(out)=vout --input Vin=vin --duty duty=duty --dead-time 50n --unknown Iload=3/1m"
        arguments = ["estimate", netlist, "log.csv", *options.split(), "-o", "estimate.csv"]
        run(folder, *arguments, "--to", 1e-3)  # so that nothing is left to compile
        seconds, megabytes = run(folder, *arguments)
        last = pl.scan_csv(Path(folder, "estimate.csv")).select("i(L1)").tail(_REPEAT).collect().to_numpy()[:, 0]
    error = float(np.sqrt(np.mean((last - one_round["current"]) ** 2)))
    if error > _MOST_ERROR:
        raise SystemExit(f"At the end of the long log, the current is {error:.2g} A off.")
    table.row(
        "`swdae estimate`, a log of 1e7 rows with a duty and dead time",
        f"{seconds:.0f} s, {megabytes:,.0f} MB",
        "",
        "",
        f"≤ {_MOST_SECONDS} s, 1 GB",
        seconds <= _MOST_SECONDS and megabytes <= _MOST_MEGABYTES,
    )
