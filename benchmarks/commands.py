"""The time and memory of whole commands."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

import swdae
from benchmarks.timing import Table

# A child's peak memory starts from its parent's, so a small process stands in between.
_MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def run(folder: str, *arguments: object, **environment: str) -> tuple[float, float]:
    """Give a command's seconds, and its peak memory in MB."""
    command = [sys.executable, "-c", _MEASURE, sys.executable, "-m", "swdae", *map(str, arguments)]
    start = time.perf_counter()
    peak = subprocess.run(command, cwd=folder, env=os.environ | environment, check=True, capture_output=True).stdout
    return time.perf_counter() - start, int(peak) / (1e6 if sys.platform == "darwin" else 1e3)


def measure(table: Table, netlist: Path) -> None:
    """Add the commands' rows."""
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
