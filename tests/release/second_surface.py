"""Observe what the second release added, in the form that second/interface.json records.

That file holds what commit 00220a6 gave, less the entries that equal the first release's. It and second/parts.* were
written by `python -m release.second_surface`, with that commit's sources and tests/ on PYTHONPATH. Never record them
again from later code: a difference means that someone's program has broken.
"""

import contextlib
import json
import shutil
import subprocess
import tempfile

import polars as pl
from release import surface
from release.surface import SHARING, STORED

import swdae

SECOND = surface.HERE / "second"
CAPTURE = STORED / "sharing.csv"
BLIND_SWEEP = [SECOND / "bridge.cir", "--measure", "v(a,b)", "--sweep", "L2=0.8m:1.2m:5", "--choose"]
CHECKS = {**surface.CHECKS, "sweep": BLIND_SWEEP}

_ESTIMATE = ["estimate", SHARING, CAPTURE, "--measure", "v(C2)", "--noise", "1m"]
FIT = [*_ESTIMATE, "--tolerance", "0", "--tolerance", "R2=20%", "--set", "R2=16"]
"""The capture was simulated with 15 ohms."""
TABLES = {
    "fit": [*FIT, "--compare", "v(C1)=v(C1)", "-o"],
    "parts": [*FIT, "-o", "found.csv", "--parts"],
    "steady start": ["simulate", SHARING, "--start", "steady", "-o"],
}
_FILTER = ["--noise", "1m", "--initial-std", "10", "--process-noise", "1", "--impulse-noise", "1m", "--ideal"]
EXPORT = ["export", SHARING, "--measure", "v(C2)", "--measure", "i(Vsense)", "--input", "Vin", *_FILTER, "-o", "."]


def objects():
    """Make one object of each kind that the new functions return."""
    found = swdae.estimate_capture(
        SHARING, CAPTURE, measure=["v(C2)"], compare=["v(C1)"], noise=1e-3, tolerance={"*": 0, "R2": 0.2}
    )
    swept = swdae.sweep(SECOND / "bridge.cir", "L2", 0.8e-3, 1.2e-3, measure=["v(a,b)"], points=5)
    return {
        "Estimate of a capture": found,
        "Parts": found.parts,
        "Part": found.parts["R2"],
        "Comparison": found.comparison["v(C1)"],
        "Sweep": swept,
        "Blind": swept.blind[0],
        "Verdict of a sweep": swept.verdicts[0],
    }


def firmware_numbers(command, precision):
    """Build firmware.c on a new export. Give the numbers on each line that it prints, by the line's first word."""
    status, _, errors = command(*EXPORT, "--precision", precision)
    assert status == 0, errors
    strict = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
    subprocess.run(["cc", *strict, "-I.", SECOND / "firmware.c", "observer.c", "-lm", "-o", "firmware"], check=True)
    printed = subprocess.run(["./firmware"], check=True, capture_output=True, text=True).stdout
    return {label: [float(number) for number in numbers] for label, *numbers in map(str.split, printed.splitlines())}


def channels(name):
    """Give the last value under each name that a stored capture's channels have."""
    return {column: float(values[-1]) for column, values in swdae.read_capture(SECOND / name).channels.items()}


def _changed(now, before):
    return {name: entry for name, entry in now.items() if name not in before or entry != before[name]}


def _record(command):
    first = json.loads((surface.HERE / "interface.json").read_text("utf-8"))
    checks = {name: command("check", *arguments, "--json") for name, arguments in CHECKS.items()}
    documents = {name: surface.json_types(json.loads(out)) for name, (_, out, _) in checks.items()}
    members = {name: surface.members(value) for name, value in (surface.objects() | objects()).items()}
    for name in ("parts.csv", "parts.parquet"):
        assert command(*TABLES["parts"], name)[0] == 0
        shutil.copy(name, SECOND / name)
    return {
        "names": _changed(surface.names(), first["names"]),
        "objects": _changed(members, first["objects"]),
        "commands": _changed(surface.commands(), first["commands"]),
        "check --json": _changed(documents, first["check --json"]),
        "check statuses": {name: status for name, (status, _, _) in checks.items()},
        "columns": {name: columns(command, name) for name in TABLES},
        "channels": {path.name: channels(path.name) for path in sorted(SECOND.glob("capture-*.csv"))},
        "firmware": {precision: firmware_numbers(command, precision) for precision in ("single", "double")},
    }


def columns(command, name):
    status, _, errors = command(*TABLES[name], "table.csv")
    assert status == 0, errors
    return pl.read_csv("table.csv").columns


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), surface.quiet():
        print(surface._layout(_record(surface._command)))
