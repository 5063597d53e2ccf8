"""Export an update, build its `replay` with the host's compiler, and run logs through it."""

import subprocess

import numpy as np
import polars as pl

import swdae

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-Werror", "-pedantic"]
SANITISERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]


def exported(folder, netlist, **options):
    (folder / "board.cir").write_text(netlist)
    return swdae.export_observer(folder / "board.cir", folder, **options)


def run_replay(folder, log, flags=SANITISERS):
    if not (folder / "replay").exists():
        command = ["cc", *STRICT, *flags, "observer.c", "replay.c", "-lm", "-o", "replay"]
        subprocess.run(command, cwd=folder, check=True)
    if isinstance(log, dict):
        pl.DataFrame(log).write_csv(folder / "log.csv")
        log = "log.csv"
    return subprocess.run(["./replay", log], cwd=folder, capture_output=True, text=True)


def replayed(folder, log, flags=SANITISERS):
    done = run_replay(folder, log, flags)
    assert done.returncode == 0, done.stderr
    return pl.read_csv(done.stdout.encode(), infer_schema_length=None)


def assert_close_and_covered(table, name, truth, limit, first=60):
    error = (table[name].to_numpy() - truth)[first:]
    assert np.sqrt(np.mean(error**2)) < limit
    assert np.mean(np.abs(error) <= 3 * table[f"std({name})"].to_numpy()[first:]) >= 0.9
