"""The time and memory of whole commands."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import swdae
from benchmarks.timing import Table, agree, in_pairs

# A child's peak memory starts from its parent's, so a small process stands in between.
_MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)
_LIBRARIES = "import numpy, numba, scipy.linalg, polars"
_MOST_TIMES_THE_IMPORTS = 1.5


def run(folder: str, *arguments: object, **environment: str) -> tuple[float, float]:
    """Give a command's seconds, and its peak memory in MB."""
    command = [sys.executable, "-c", _MEASURE, sys.executable, "-m", "swdae", *map(str, arguments)]
    start = time.perf_counter()
    peak = subprocess.run(command, cwd=folder, env=os.environ | environment, check=True, capture_output=True).stdout
    return time.perf_counter() - start, int(peak) / (1e6 if sys.platform == "darwin" else 1e3)


def small_netlist(table: Table, name: str) -> None:
    """Time a whole simulation, beside the import of the libraries that it needs and beside ngspice."""
    netlist = Path(__file__).resolve().with_name(f"small-{name}.cir")
    with tempfile.TemporaryDirectory() as folder:
        result, raw = Path(folder, "run.csv"), Path(folder, "run.raw")
        # An installed package has its bytecode, and the command limits BLAS to one thread.
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "OPENBLAS_NUM_THREADS": "1"}
        process = partial(subprocess.run, env=environment, check=True, capture_output=True)
        simulate = partial(process, [sys.executable, "-m", "swdae", "simulate", netlist, "-o", result])
        imports = partial(process, [sys.executable, "-c", _LIBRARIES])
        ngspice = partial(process, ["ngspice", "-b", "-r", raw, netlist])
        job = f"`swdae simulate`, a small {name}, whole process"
        table.at_most(job, "importing the libraries", in_pairs(simulate, imports), _MOST_TIMES_THE_IMPORTS)
        beside_ngspice = in_pairs(simulate, ngspice)
        run, reference = swdae.read_capture(result), swdae.read_capture(raw)
        voltage = np.interp(run.time, reference.time, reference["v(out)"])
        agree("ngspice", voltage[:, None], run["v(C1)"][:, None], 0.01)
    table.at_most(job, "ngspice", beside_ngspice)


def measure(table: Table, netlist: Path) -> None:
    """Add the commands' rows."""
    for name in ("buck", "flyback"):
        small_netlist(table, name)
    with tempfile.TemporaryDirectory() as folder:
        cache = {"NUMBA_CACHE_DIR": f"{folder}/cache"}
        for job, arguments, limit in (
            ("`swdae --help`", "--help", 0.5),
            ("`swdae demo`, first run", "demo", 45),
            ("`swdae demo`", "demo", 5),
        ):
            seconds, _ = run(folder, arguments, **cache)
            table.row(job, f"{seconds:.2f} s", "", "", f"≤ {limit} s", seconds <= limit)
        times = np.arange(1, 10**7 + 1) / 1e6
        current = np.random.default_rng(0).normal(swdae.read_netlist(netlist).simulate(times)["i(L1)"], 0.05)
        pl.DataFrame({"time": times, "iload": current}).write_csv(f"{folder}/long.csv", float_precision=6)
        seconds, peak = run(
            folder, "estimate", netlist, "long.csv", "--measure", "i(L1)=iload", "-o", "long.parquet", **cache
        )
        job = "`swdae estimate`, 1e7 rows of CSV to Parquet"
        table.row(job, f"{seconds:.1f} s, {peak:.0f} MB", "", "", "≤ 30 s, 1 GB", seconds <= 30 and peak <= 1000)
        tolerances = "--tolerance", "10%", "--tolerance", "Vdc=0"
        seconds, peak = run(
            folder,
            "estimate",
            netlist,
            "long.csv",
            "--measure",
            "i(L1)=iload",
            *tolerances,
            "-o",
            "long.parquet",
            **cache,
        )
        met = seconds <= 90 and peak <= 1000
        table.row("The same with tolerances", f"{seconds:.1f} s, {peak:.0f} MB", "", "", "≤ 90 s, 1 GB", met)
