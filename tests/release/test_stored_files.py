"""Files made by or for earlier releases keep their meaning.

A file with a commit in its name was written or read by that commit. Version 0.1.0 computed the other result tables.
"""

import csv
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_equal
from release import surface
from release.surface import SHARING, STORED

import swdae

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")


def table(path):
    with open(path, newline="") as file:
        names, *rows = csv.reader(file)
    return dict(zip(names, np.array(rows, float).T, strict=True))


def assert_same_table(found, stored):
    assert list(found) == list(stored)
    for name in stored:
        assert_allclose(found[name], stored[name], rtol=1e-8, atol=1e-10, err_msg=name)


def assert_converter(model):
    """Check what the TOML and the MATLAB file have in common."""
    system = model.system
    assert (system.states, system.inputs, system.outputs) == (
        ("iL", "vC"),
        ("vin", "ripple", "load"),
        ("vout", "isense"),
    )
    expected = {
        "on": [
            np.diag([220e-6, 47e-6]),
            [[0, -1], [1, -0.25]],
            [[1, 1, 0], [0, 0, -1]],
            [[0, 1], [1, 0]],
            [[0, 0, -0.125], [0, 0, 0]],
        ],
        "off": [np.eye(2), [[0, -4000], [20000, -5000]], np.zeros((2, 3)), np.zeros((2, 2)), np.zeros((2, 3))],
    }
    assert list(system.modes) == list(expected)
    for name, matrices in expected.items():
        for letter, matrix in zip("EABCD", matrices, strict=True):
            assert_allclose(getattr(system.modes[name], letter), matrix, rtol=1e-14, err_msg=f"{name}.{letter}")
    assert model.initial_state.tolist() == [0, 12]
    assert system.input_values["vin"] == 48
    assert model.switching.periodic


def test_a_toml_model_with_every_key():
    model = swdae.read_model(STORED / "model.toml")
    assert_converter(model)
    assert model.system.modes["on"].tolerance == 1e-11
    sine, lines = model.system.input_values["ripple"], model.system.input_values["load"]
    assert sine == swdae.Sine(2, 5000, 0.25, 0.5, 3e-6, 100)
    assert_allclose([lines.time, lines.values], [[0, 10e-6, 30e-6], [0, 1, 0.5]])
    assert (lines.hold, lines.period) == (True, 30e-6)
    switching = model.switching
    assert (tuple(switching.modes), switching.lead, switching.start) == (("off", "on", "off"), 1, 2e-6)
    assert_allclose(switching.durations, [1e-6, 5e-6, 15e-6])


def test_a_matlab_model_with_every_variable():
    model = swdae.read_model(STORED / "model.mat")
    assert_converter(model)
    assert dict(model.system.input_values) == {"vin": 48, "ripple": 0.5, "load": 1}
    assert tuple(model.switching.modes) == ("off", "on")
    assert_allclose(model.switching.durations, [15e-6, 5e-6])


@pytest.mark.parametrize(
    ("name", "twin"),
    [("simulated.csv",) * 2, ("estimated.csv",) * 2, ("estimated.parquet", "estimated.csv"), ("impulses.csv",) * 2],
)
def test_a_result_table_is_read_whole(name, twin):
    capture, stored = swdae.read_capture(STORED / name), table(STORED / twin)
    assert ["time", *capture.channels] == list(stored)
    assert_equal({"time": capture.time, **capture.channels}, stored)


@pytest.mark.parametrize("name", ["run.csv", "run.parquet"])
def test_a_stored_model_gives_its_stored_result(command, name):
    assert command(*surface.TABLES["simulate matrices"], name)[0] == 0
    found = table(name) if name.endswith(".csv") else pl.read_parquet(name).to_dict()
    assert_same_table(found, table(STORED / "simulated.csv"))


def test_the_exact_capture_is_still_what_the_netlist_gives():
    run = swdae.read_netlist(surface.NETLIST).simulate(np.arange(601) / 1e6, initial_state={"v(C1)": 140, "v(C2)": 470})
    capture = swdae.read_capture(STORED / "exact.parquet")
    assert_same_table({"time": run.time, "iload": run["i(L1)"]}, {"time": capture.time, **capture.channels})


def test_a_switching_table():
    switching = swdae.read_switching(STORED / "switching.csv", 4)
    assert (tuple(switching.modes), switching.start, switching.periodic) == (("drift", "snap") * 2, 0, False)
    assert_allclose(switching.durations, [0.5, 1, 1.75, 0.75])


def test_an_impulse_table_is_written_and_read(command):
    model = [STORED / "impulsive.toml", "--switching", STORED / "switching.csv"]
    assert (
        command("simulate", *model, "--stop", "4", "--step", "0.25", "-o", "run.csv", "--impulses", "weights.csv")[0]
        == 0
    )
    assert_same_table(table("weights.csv"), table(STORED / "impulses.csv"))

    # The samples show x1 alone. Only the weights of the impulse and of its derivative show x2 and x3.
    run = table("run.csv")
    pl.DataFrame({"time": run["time"], "y1": run["y1"]}).write_csv("capture.csv")
    options = [
        "--method",
        "smoother",
        "--noise",
        "1m",
        "--impulse-noise",
        "1m",
        "--initial-std",
        "100",
        "--process-noise",
        "0",
    ]
    assert (
        command("estimate", *model, "capture.csv", "--impulses", STORED / "impulses.csv", *options, "-o", "found.csv")[
            0
        ]
        == 0
    )
    found = table("found.csv")
    assert_allclose([found[name][0] for name in ("x1", "x2", "x3")], [1, 2, 3], rtol=1e-6)


@pytest.mark.parametrize("name", ["parts-00220a6.csv", "parts-00220a6.parquet", "parts-c841a7b.csv"])
def test_a_table_of_parts_sets_every_value(command, name):
    rows = pl.read_csv((STORED / name).with_suffix(".csv")).select("part", "value").rows()
    parts = [(part, value) for part, value in rows if "(" not in part]
    assert len(parts) == 7
    typed = [f"--set={part}={value}" for part, value in parts]
    other = SHARING.read_text()
    for old, new in {"DC 12": "DC 9", "10m": "5m", " 1u IC": " 3u IC", "2.2u": "1u", "a 20": "a 9"}.items():
        other = other.replace(old, new)
    Path("other.cir").write_text(other.replace("0 15", "0 30").replace("50m", "1"))
    assert command("simulate", "other.cir", "--set", STORED / name, "-o", "stored.csv")[0] == 0
    assert command("simulate", SHARING, *typed, "-o", "typed.csv")[0] == 0
    assert_same_table(table("stored.csv"), table("typed.csv"))


def test_a_table_of_parts_serves_an_estimate(command):
    """Only `estimate` reads the rows of the probes and the timing."""
    arguments = [SHARING, STORED / "sharing.csv", "--measure", "v(C2)", "--noise", "1m", "--tolerance", "0"]
    stored = STORED / "parts-c841a7b.csv"
    status, _, errors = command("estimate", *arguments, "--set", stored, "--parts", "parts.csv", "-o", "found.csv")
    assert status == 0, errors
    written, values = pl.read_csv("parts.csv"), dict(pl.read_csv(stored).select("part", "value").rows())
    assert written.columns[:4] == ["part", "stated", "value", "std"]
    stated = dict(written.select("part", "stated").rows())
    for part in ("C1", "R2", "gain(v(C2))"):
        assert stated[part] == pytest.approx(values[part], rel=1e-9), part


BOARD = ["--set=R1=4", "--set=C1=100u"]
SENSORS = ["--measure=v(out)=vout", "--sample=0,0.5", "--noise=vout=4.2m", "--tolerance=5%"]
TYPED = {
    "check": [*BOARD, *SENSORS, "--json"],
    "simulate": [*BOARD, "--probe=v(out)", "--stop=100u", "--step=5u", "--start=steady", "-o", "run.csv"],
    "export": [*BOARD, *SENSORS, "--duty=duty=d", "--name=buck", "--precision=double", "-o", "."],
}
"""What the stored config file says to each command."""


@pytest.mark.parametrize("name", TYPED)
def test_a_config_file_gives_what_its_options_give(command, monkeypatch, tmp_path, name):
    results = []
    for folder, options in {"stored": ["--config", "board-c841a7b.toml"], "typed": TYPED[name]}.items():
        (tmp_path / folder).mkdir()
        monkeypatch.chdir(tmp_path / folder)
        shutil.copy(STORED / "board-c841a7b.toml", ".")
        status, out, errors = command(name, STORED / "buck.cir", *options)
        assert status == 0, errors
        files = {path.name: path.read_text("utf-8") for path in Path().iterdir() if path.suffix in (".csv", ".c")}
        results.append(files or out)
    assert results[0] == results[1]
