import json
import os
import re
import subprocess
import sys
import warnings

import numpy as np
import polars as pl
import pytest
import scipy.signal
from support import CASES, FLYING, rms, table

import swdae

CONVERTER, CAPTURE, SHARING = FLYING / "converter.cir", FLYING / "capture.csv", CASES / "charge-sharing"
FROM_MATRICES = (FLYING / "model.toml", CAPTURE, "--switching", FLYING / "switching.csv")
FROM_NETLIST = (CONVERTER, CAPTURE, "--measure", "i(L1)=iload")
EXAMPLE_2 = """
[modes.a]
A = [[0, 0, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 1, -1]]
[modes.b]
E = [[0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
A = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 1, -1]]
C = [[0, 1, 0, 0]]
[switching]
modes = ["a", "b"]
durations = [1, 1]
periodic = true
"""


def voltage_error(path, first=3000):
    frame = pl.read_parquet(path) if path.endswith("parquet") else pl.read_csv(path)
    return rms((frame["v(C1)", "v(C2)"].to_numpy() - table(FLYING / "truth.csv")[:, 1:3])[first:]).max()


@pytest.mark.parametrize(
    ("arguments", "first", "limit"),
    [
        ((*FROM_MATRICES, "--method", "interval"), 3000, 1.5),
        ((*FROM_MATRICES, "--noise", "iload=0.05"), 3000, 0.3),
        (FROM_MATRICES, 3000, 0.3),
        ((*FROM_MATRICES, "--method", "smoother"), 0, 0.3),
        ((*FROM_NETLIST, "--noise", "iload=50m"), 3000, 0.3),
        ((*FROM_NETLIST, "--ideal", "--method", "smoother", "--outliers", "5"), 0, 1.0),
        ((*FROM_NETLIST, "--method", "interval"), 3000, 1.5),
    ],
)
def test_flying_capacitor(command, arguments, first, limit):
    status, out, err = command("estimate", *arguments, "-o", "out.csv")
    assert (status, out) == (0, "")
    assert voltage_error("out.csv", first) < limit
    assert ("std(v(C1))" in pl.read_csv("out.csv").columns) == ("noise" in err) == ("interval" not in arguments)


def test_an_unknown_source_is_estimated_in_parts_to_parquet(command, monkeypatch):
    monkeypatch.setattr("swdae.observers.estimate.CHUNK", 1000)
    assert command("estimate", *FROM_NETLIST, "--unknown", "vdc", "--probe", "v(sw)", "-o", "out.parquet")[0] == 0
    assert pl.read_parquet("out.parquet")["Vdc"][-1] == pytest.approx(600, abs=0.5)
    assert voltage_error("out.parquet") < 0.5


def test_spikes_give_the_voltages_before_the_first_closing(command):
    options = ("--measure", "i(Vsense)=ilink", "--ideal", "--spike-width", "300n", "--method", "smoother")
    assert command("estimate", SHARING / "circuit.cir", SHARING / "capture.csv", *options, "-o", "out.csv")[0] == 0
    assert np.abs(table("out.csv")[9:190:10, 1:3] - table(SHARING / "truth.csv")[:19, 1:]).max() < 0.5


def test_a_mode_column_with_samples_only_at_the_switches(command, write):
    system = swdae.read_model(CASES / "buck.toml").system
    time = 0.035 + np.append(0, np.cumsum(np.random.default_rng(0).uniform(15e-6, 30e-6, 199)))
    run = swdae.simulate(
        system, swdae.Switching.from_times(time, ["on", "off"] * 100, 1), time, initial_state=[5, 20, 0]
    )
    pl.DataFrame({"Time": time, "MODE": ["ON", "off "] * 100, "Vo": run["vo"]}).write_csv("in.csv")
    assert command("estimate", CASES / "buck.toml", "in.csv", "--method", "interval", "-o", "out.csv")[0] == 0
    assert rms((table("out.csv")[:, 1] - run["iL"])[40:]) < 1e-6


@pytest.mark.parametrize(
    "arguments",
    [
        (CONVERTER, "--measure", "i(L1)=CH4", *(f"--gate=Vg{k}=CH{k}" for k in (1, 2, 3))),
        (CONVERTER, "--measure", "i(L1)=CH4", *(f"--gate=S{k}{s}CH{k}" for k in (1, 2, 3) for s in ("a=", "b=!"))),
        (FLYING / "model.toml", "--measure", "iload=CH4", *(f"--gate=CH{k}" for k in (1, 2, 3))),
    ],
)
def test_negative_start_and_noisy_ringing_gates(command, arguments):
    """The gates lead the switches by 200 ns, and ring at 3 MHz. The current probe gives 0.1 V per ampere."""
    random, time, fine = np.random.default_rng(0), np.arange(20_000, 60_000) * 50e-9, np.arange(0, 3e-3, 5e-9)
    truth = swdae.read_netlist(CONVERTER).simulate(time, initial_state=[140, 470, 0])
    omega = 2 * np.pi * 3e6
    ringing = scipy.signal.bilinear([omega**2], [1, 0.5 * omega, omega**2], 1 / 5e-9)
    columns = {"Time (ms)": time * 1e3 - 2}
    for k in (1, 2, 3):
        drive = 12.0 * ((fine + 266e-9 - 20e-6 * (k - 1)) % 60e-6 < 27e-6)
        columns[f"CH{k}"] = random.normal(np.interp(time, fine, scipy.signal.lfilter(*ringing, drive)), 0.4)
    pl.DataFrame(columns | {"CH4": random.normal(truth["i(L1)"], 0.05) / 10}).write_csv("scope.csv")
    status, _, err = command(
        "estimate",
        arguments[0],
        "scope.csv",
        *arguments[1:],
        "--scale",
        "CH4=10",
        "--gate-delay",
        "200n",
        "-o",
        "out.csv",
    )
    assert status == 0, err
    assert table("out.csv")[0, 0] == -1e-3
    assert rms((table("out.csv")[:, 1:3] - truth.states[:, :2])[20_000:]).max() < 0.5


def test_simulate_then_estimate_through_impulses(command, write):
    write("m.toml", EXAMPLE_2)
    assert (
        command("simulate", "m.toml", "--stop", "40", "--initial", "x3=2", "--impulses", "kicks.csv", "-o", "run.csv")[
            0
        ]
        == 0
    )
    for method in ("interval", "kalman"):
        assert (
            command("estimate", "m.toml", "run.csv", "--impulses", "kicks.csv", "--method", method, "-o", "out.csv")[0]
            == 0
        )
        assert table("out.csv")[-1, 3:5] == pytest.approx([2, 2], abs=1e-4)
    assert "do not trust x3, x4" in command("estimate", "m.toml", "run.csv", "--method", "interval", "-o", "out.csv")[2]
    assert command("check", "m.toml")[0] == 0
    assert command("check", "m.toml", "--no-impulses")[0] == 1


def test_simulate_a_netlist(command):
    assert command("simulate", CONVERTER, "--probe", "v(out)", "-o", "run.csv")[0] == 0
    run = pl.read_csv("run.csv")
    assert (run.columns, len(run), run["time"][-1]) == (["time", "v(C1)", "v(C2)", "i(L1)", "v(out)"], 6001, 6e-3)
    assert run["v(out)"].to_numpy() == pytest.approx(12 * run["i(L1)"].to_numpy())


def test_check(command):
    assert command("check", CONVERTER, "--measure", "i(L1)", "--ideal")[0] == 0
    five = ("check", FLYING / "five-level-half-duty.cir", "--measure", "i(L1)")
    status, out, _ = command(*five, "--ideal", "--json")
    assert (status, json.loads(out)["undetectable"]) == (1, ["v(C1) + v(C3)"])
    assert "not in practice" in command(*five)[1]
    sets = json.loads(command("check", five[1], "--ideal", "--choose", "--json")[1])["sensor_sets"]["detectable"]
    assert sorted(each["outputs"] for each in sets) == [["v(C1)"], ["v(C3)"]]


def test_check_says_that_a_diodes_pattern_is_simulated(command, write):
    write("a.cir", "title\nV1 in 0 SIN(0 10 50)\nD1 in out d\nC1 out 0 1m\nR1 out 0 100\n.model d D\n")
    status, out, err = command("check", "a.cir", "--measure", "i(V1)", "--report", "r.html")
    assert status == 0
    assert "holds for the simulated pattern" in out
    assert "Diode D1: modelled as" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("estimate", CONVERTER, CAPTURE, "--measure", "i(L1)=current"), "unknown column 'current'. Known: iload"),
        (("estimate", CONVERTER, CAPTURE), "--measure"),
        (("estimate", CASES / "buck.toml", CAPTURE), "no schedule"),
        (("estimate", *FROM_NETLIST, "--shift", "-1m"), "before the schedule's start.*--shift"),
        (("estimate", *FROM_NETLIST, "--noise", "iload=loud"), "--noise: 'loud' is not a number"),
        (("estimate", *FROM_NETLIST, "--noise", "other=1"), "unknown measured column 'other'"),
        (("estimate", *FROM_NETLIST, "--noise", "iload=-1"), "must be positive"),
        (("estimate", *FROM_NETLIST, "--switching", FLYING / "switching.csv"), "unknown mode 's000'"),
        (("estimate", *FROM_NETLIST, "--report", "out.csv"), "must not overwrite"),
        (("estimate", *FROM_NETLIST, "--report", "nowhere/r.html"), "does not exist"),
        (("estimate", CONVERTER, "missing.csv"), "missing.csv: no such file"),
        (("simulate", CONVERTER, "--step", "0"), "--step must be positive"),
        (("simulate", CONVERTER, "--step", "1f"), "above the limit"),
        (("simulate", CONVERTER, "--probe", "v(nowhere)"), "unknown node"),
        (("simulate", CAPTURE), "not a SPICE netlist"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(command, arguments, message):
    status, out, err = command(*arguments, "-o", "out.csv")
    assert (status, out, os.listdir()) == (2, "", [])
    assert re.search(f"Error: .*{message}", err)


def test_an_input_is_never_overwritten(command, write, tmp_path):
    write("main.cir", "title\n.include part.inc\n.tran 1 1\n")
    write("part.inc", "R1 a 0 1\nC1 a 0 1\n")
    os.link("main.cir", "alias.csv")
    for target in ("main.cir", "./part.inc", "alias.csv"):
        assert "must not overwrite" in command("simulate", "main.cir", "-o", target)[2]
    assert (tmp_path / "part.inc").read_text() == "R1 a 0 1\nC1 a 0 1\n"


@pytest.mark.parametrize(
    ("failure", "status"), [(OSError(28, "No space left on device"), 2), (KeyboardInterrupt(), 130)]
)
def test_a_full_disk_or_an_interrupt_keeps_the_old_result(command, write, monkeypatch, failure, status):
    old = write("out.csv", "old")

    def fail(self, file, **options):
        file.write(b"time,v(C1)\n0,")
        raise failure

    monkeypatch.setattr(pl.DataFrame, "write_csv", fail)
    assert command("estimate", *FROM_NETLIST, "-o", "out.csv")[0] == status
    assert (os.listdir(), old.read_text()) == (["out.csv"], "old")


def test_users_names_stay_text(command, write, tmp_path):
    hostile = "<script>$\\\\frac{$</script>"
    write("m.toml", f'states = ["=1+1", "{hostile}"]\n[modes."<b>"]\nA = [[0, 1], [-1, 0]]\nC = [[1, 0]]\n')
    time = np.linspace(0, 100, 400_000)
    pl.DataFrame({"time": time, "y1": np.random.default_rng(0).normal(np.sin(time), 0.1)}).write_csv("in.csv")
    assert command("estimate", "m.toml", "in.csv", "--noise", "0.1", "-o", "out.csv", "--report", "r.html")[0] == 0
    page = (tmp_path / "r.html").read_text()
    assert (tmp_path / "out.csv").read_text().startswith("time,'=1+1,")
    assert swdae.read_capture("out.csv")["=1+1"][-1] == pytest.approx(np.sin(100), abs=0.01)
    assert "&lt;script&gt;" in page
    assert not re.search(r"<script|<b>|https?:|src=\"(?!data:)", page)
    assert "swdae estimate m.toml in.csv" in page
    assert len(page) < 3e6


@pytest.mark.parametrize("name", ["flying-capacitor", "example-1", "example-2", "mmc-arm", "charge-sharing"])
def test_demos(command, tmp_path, name):
    from swdae.examples.demos import DEMOS

    status, out, _ = command("demo", name, "--out", "here", "--report", "r.html")
    assert (status, "first guess" in out) == (0, True)
    assert (tmp_path / "here" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    scene = DEMOS[name]().scene
    assert np.abs(scene.result.states - scene.truth.states)[-1].max() < 0.01 * np.abs(scene.truth.states).max()


def test_the_pfc_demo_finds_the_current_of_a_board_with_wrong_parts():
    from swdae.examples.demos import DEMOS

    with warnings.catch_warnings(action="ignore", category=swdae.SwdaeWarning):
        scene = DEMOS["pfc"]().scene
    assert np.sqrt(np.mean((scene.result["i(L1)"] - scene.withheld["i(L1)"])[1000:] ** 2)) < 0.15


def test_the_bench_demo_covers_its_truth():
    from swdae.examples.demos import DEMOS

    scene = DEMOS["bench-buck"]().scene
    errors = scene.result.states - scene.truth.states
    assert scene.result.start == "steady"
    assert (np.abs(errors) < 3 * scene.result.std).all()
    assert rms(errors[:, 1]) < 0.1 * np.ptp(scene.truth["i(L1)"])


def test_help_imports_nothing_heavy():
    script = "import sys, swdae.cli.app; print({'numpy', 'numba', 'polars', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"


def test_a_capture_that_starts_long_after_the_schedule(command):
    assert command("estimate", *FROM_NETLIST, "--shift", "6000", "--process-noise", "300", "-o", "out.csv")[0] == 0
    assert table("out.csv")[0, 0] == pytest.approx(6000.000001, abs=1e-9)
    assert voltage_error("out.csv") < 3
