"""The exported C, built by the host's compiler and replayed beside the Python filter."""

import csv
import io
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import FLYING, assemble, random_system

import swdae
from swdae.examples.paper import example_2

pytestmark = [
    pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler"),
    pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning"),
]
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-Werror", "-pedantic"]
SANITISERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
PRECISIONS = ["single", "double"]
BUCK = """
Vin in 0 24
Vg g 0 PULSE(0 1 0 1n 1n 4u 10u)
S1 in sw g 0 sw
D1 0 sw diode
L1 sw out 100u
C1 out 0 10u
R1 out 0 5
.model sw SW(VT=0.5 RON=20m ROFF=10Meg)
.model diode D(Ron=20m Vfwd=0.5)
.tran 1u 2m
"""


def build(folder, main="replay.c", name="observer", *flags):
    subprocess.run(["cc", *STRICT, *flags, "-I.", f"{name}.c", main, "-lm", "-o", "program"], cwd=folder, check=True)
    return folder / "program"


def replay(program, *files):
    done = subprocess.run([program, *files], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    names, *rows = csv.reader(io.StringIO(done.stdout))
    return dict(zip(names, np.array(rows, float).T, strict=True))


def save(path, columns):
    with open(path, "w", newline="", encoding="utf-8") as file:
        cells = [np.asarray(column).tolist() for column in columns.values()]
        csv.writer(file).writerows([list(columns), *zip(*cells, strict=True)])
    return path


def assert_agree(ours, python, precision, after):
    late = python.time >= after
    for name in (*python.system.states, *python.system.outputs):
        value, std = python[name][late], python[f"std({name})"][late]
        allowed = {"single": 0.1 * std + 1e-6 * np.abs(value).max(), "double": 1e-9}[precision]
        assert (np.abs(ours[name][late] - value) <= allowed).all(), name
        assert (np.abs(ours[f"std({name})"][late] - std) <= allowed).all(), name


def side_by_side(folder, system, switching, time, observer, precision, max_step, start=None, inputs=None, holes=False):
    """Simulate a noisy capture, and give what replay and the Python filter make of it."""
    random = np.random.default_rng(0)
    run = swdae.simulate(system, switching, time, initial_state=start, inputs=inputs)
    outputs = random.normal(run.outputs, observer.measurement_std)
    if holes:
        outputs[random.random(outputs.shape) < 0.2] = np.nan
    files = [
        save(
            folder / "capture.csv", {"time": time, **dict(zip(system.outputs, outputs.T, strict=True))} | (inputs or {})
        ),
        save(folder / "switching.csv", {"time": run.events.time, "mode": run.events.modes}),
    ]
    impulses = None
    if observer.impulse_std:
        impulses = swdae.Impulses(run.impulses.time, random.normal(run.impulses.weights, observer.impulse_std))
        orders = range(impulses.weights.shape[1])
        weights = {y + "'" * j: impulses.weights[:, j, k] for j in orders for k, y in enumerate(system.outputs)}
        files.append(save(folder / "impulses.csv", {"time": impulses.time, **weights}))
    swdae.export_c(system, observer, folder, max_step=max_step, precision=precision)
    if "_WEIGHTS" not in (folder / "observer.h").read_text():
        files = files[:2]
    python = swdae.estimate(system, switching, time, outputs, inputs=inputs, impulses=impulses, observer=observer)
    return replay(build(folder), *files), python


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize(("model", "process"), [("converter.cir", 0), ("model.toml", 1)])
def test_flying_capacitor(command, tmp_path, model, process, precision):
    noise = ["--initial-std", 5000, "--process-noise", process]  # a prior 1e5 times the noise
    measure = ["--measure", "i(L1)=iload"] * model.endswith(".cir")
    options = [*measure, "--noise", "iload=0.05", *noise]
    assert (
        command("export", FLYING / model, "-o", "out", *options, "--max-step", "1u", "--precision", precision)[0] == 0
    )
    ours = replay(
        build(tmp_path / "out", "replay.c", "observer", "-O2"), FLYING / "capture.csv", FLYING / "switching.csv"
    )
    switching = swdae.read_switching(FLYING / "switching.csv", 1.0)
    if measure:
        system = swdae.read_netlist(FLYING / model).system(["i(L1)"])
        modes = [" ".join(f"S{k}{'ba'[int(mode[k])]}" for k in (1, 2, 3)) for mode in switching.modes]
        switching = swdae.Switching(modes, switching.durations)
    else:
        system = swdae.read_model(FLYING / model).system
    capture = swdae.read_capture(FLYING / "capture.csv")
    observer = swdae.KalmanFilter(0.05, 5000.0, process)
    python = swdae.estimate(system, switching, capture.time, capture["iload"], observer=observer)
    assert list(ours) == ["time", *python.to_pandas()]
    assert_agree(ours, python, precision, 1e-3)


@pytest.mark.parametrize("precision", PRECISIONS)
def test_a_changing_duty_with_missing_samples(tmp_path, precision):
    text = (FLYING / "converter.cir").read_text()
    for k in (1, 2, 3):
        carrier = f"Vc{k} c{k} 0 PULSE(0 1 {20 * (k - 1)}u 29.9u 29.9u 0.2u 60u)\nBg{k} g{k} 0 V=v(duty) > v(c{k})"
        text = re.sub(f"Vg{k} .*", carrier, text)
    (tmp_path / "swept.cir").write_text(text.replace(".tran", "Vduty duty 0 PWL(0 0.1 3m 0.9)\n.tran"))
    switching = swdae.read_netlist(tmp_path / "swept.cir").switching()
    assert len(set(switching.modes)) == 8
    system = swdae.read_netlist(FLYING / "converter.cir").system(["i(L1)", "v(p1,n2)"])
    observer, time = swdae.KalmanFilter([0.05, 3.0], 1000.0, {"v(C1)": 5.0}, gate=3.0), np.arange(1, 2000) * 1.5e-6
    ours, python = side_by_side(tmp_path, system, switching, time, observer, precision, 1e-6, [140, 470, 0], holes=True)
    assert_agree(ours, python, precision, 1e-3)


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("process", [0.0, 0.01])
def test_the_second_example_with_its_impulses(tmp_path, precision, process):
    system, switching = example_2()
    observer = swdae.KalmanFilter(0.01, 10.0, process, impulse_std=0.01)
    time = np.sort(np.append(np.arange(1, 200) / 10, 7.0))
    ours, python = side_by_side(tmp_path, system, switching, time, observer, precision, 0.25, [1, 2, 3, 4])
    assert ours["x3"][-1] == pytest.approx(3, abs=0.1)  # which shows in the impulses alone
    assert_agree(ours, python, precision, 0)


@pytest.mark.parametrize("seed", range(4))
def test_random_descriptor_systems(tmp_path, seed):
    system, switching = assemble(*random_system(seed, inputs=1, outputs=2)[:2])
    system = swdae.SwitchedSystem(system.modes, input_values={"u1": 0.7})
    observer, time = swdae.KalmanFilter(0.1, 2.0, 0.1, impulse_std=0.1), np.linspace(0.01, 2 * switching.period, 60)
    ours, python = side_by_side(tmp_path, system, switching, time, observer, "double", 0.2)
    for name in (*system.states, *system.outputs):
        for column in (name, f"std({name})"):
            assert ours[column] == pytest.approx(python[column], abs=1e-9 * max(1, np.abs(python[column]).max()))


def test_a_diode_in_continuous_conduction_and_a_measured_input(tmp_path, netlist):
    circuit, time = netlist(BUCK), np.arange(1, 1000) * 1e-6
    inputs = {"Vin": 24 + 2 * np.sin(2e3 * time)}
    system, observer = circuit.system(["v(out)"]), swdae.KalmanFilter(0.02, 30.0, 3.0)
    switching = swdae.simulate(system, circuit.switching(), time, inputs=inputs, initial_state=[9, 1.5]).switching
    scheduled = circuit.system(["v(out)"], commutate=False)
    ours, python = side_by_side(tmp_path, scheduled, switching, time, observer, "single", 1e-6, [9, 1.5], inputs)
    assert_agree(ours, python, "single", 2e-5)


def test_a_snubber_takes_doublings(tmp_path, netlist):
    circuit = netlist(BUCK.replace("D1 0 sw diode", "S2 sw 0 0 g low\nRs sw s 10\nCs s 0 1n\n.model low SW(VT=-0.5)"))
    system, observer = circuit.system(["v(out)"]), swdae.KalmanFilter(0.02, 30.0, 3.0)
    ours, python = side_by_side(
        tmp_path, system, circuit.switching(), np.arange(1, 500) * 1e-6, observer, "single", 1e-6
    )
    assert "doublings" in (tmp_path / "observer.c").read_text()
    assert_agree(ours, python, "single", 5e-5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("R1 out 0 5", "R1 out 0 200", "do not decide D1.*part of the time.*continuous conduction"),
        ("R1 out 0 5", "R1 out 0 5\nCs sw 0 10p", "too stiff for single precision.*--ideal.*--precision double"),
        ("Vg g 0 PULSE(0 1 0 1n 1n 4u 10u)", "Bg g 0 V=i(L1) < 1 + (v(g) > 0.5)", "state operates S1.*--gate"),
    ],
)
def test_refusals_give_the_cause_and_the_remedy(tmp_path, netlist, old, new, message):
    system = netlist(BUCK.replace(old, new)).system(["v(out)"])
    with pytest.raises(swdae.SwdaeError, match=message):
        swdae.export_c(system, swdae.KalmanFilter(0.02, 10.0), tmp_path / "out", max_step=1e-6)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("observer", "options", "message"),
    [
        (swdae.KalmanFilter(), {}, "cannot fit its noise.*i.L1."),
        (swdae.KalmanFilter(0.05, 1.0, None), {}, "--process-noise"),
        (swdae.KalmanSmoother(0.05, 1.0), {}, "Only a KalmanFilter"),
        (swdae.KalmanFilter(0.05, 1e20), {}, "single precision allows"),
        (swdae.KalmanFilter(0.05, 1.0), {"max_step": 0}, "max_step must be positive"),
        (swdae.KalmanFilter(0.05, 1.0), {"precision": "half"}, "unknown precision"),
        (swdae.KalmanFilter(0.05, 1.0), {"name": "replay"}, "cannot serve"),
    ],
)
def test_bad_settings(tmp_path, observer, options, message):
    system = swdae.read_netlist(FLYING / "converter.cir").system(["i(L1)"])
    with pytest.raises(swdae.SwdaeError, match=message):
        swdae.export_c(system, observer, tmp_path, **{"max_step": 1e-6} | options)


def test_separate_gate_sources(tmp_path, netlist):
    """Exact complements in a half bridge are one gate. With dead time they are two, and no diode is decided by both."""
    lower = "S2 sw 0 h 0 sw\nVh h 0 PULSE(1 0 0 1n 1n 4u 10u)"
    observer = swdae.KalmanFilter(0.02, 10.0)
    swdae.export_c(netlist(BUCK.replace("D1 0 sw diode", lower)).system(["v(out)"]), observer, tmp_path, max_step=1e-6)
    assert "Vg: high closes S1; low closes S2" in (tmp_path / "observer.h").read_text()
    dead = netlist(BUCK + lower.replace("(1 0 0 1n 1n 4u", "(0 1 4.2u 1n 1n 5.6u"))
    swdae.export_c(dead.system(["v(out)"]), observer, tmp_path, max_step=1e-6)
    assert "OBSERVER_GATE_VH 2u" in (tmp_path / "observer.h").read_text()


def test_too_many_gates(tmp_path, netlist):
    loads = "".join(f"S{k} out n{k} g{k} 0 sw\nR{k} n{k} 0 99\nV{k} g{k} 0 1\n" for k in range(2, 12))
    with pytest.raises(swdae.SwdaeError, match="11 independent gates make 2048 modes, above the limit of 1024"):
        swdae.export_c(netlist(BUCK + loads).system(["v(out)"]), swdae.KalmanFilter(1, 1), tmp_path, max_step=1e-6)


def test_bad_calls_change_nothing_and_nothing_is_global(tmp_path):
    system = swdae.read_netlist(FLYING / "converter.cir").system(["i(L1)"])
    swdae.export_c(system, swdae.KalmanFilter(0.05, 1000.0, 1.0), tmp_path, max_step=1e-6)
    program = build(tmp_path, Path(__file__).with_name("calls.c"), "observer", *SANITISERS)
    assert subprocess.run([program], capture_output=True, text=True, check=True).stdout == ""
    source = (tmp_path / "observer.c").read_text()
    assert re.findall("#include (.*)", source) == ['"observer.h"', "<float.h>", "<math.h>"]
    assert not re.search(r"static (?!const|inline|INLINE|void|int has_|observer_status)|alloc", source)


@pytest.mark.parametrize("level", ["-O3", "-Os"])
def test_optimised_builds_give_no_warning(tmp_path, level):
    swdae.export_c(example_2()[0], swdae.KalmanFilter(1, 1, 1, 1), tmp_path, max_step=1.0)
    assert build(tmp_path, "replay.c", "observer", level, "-Wshadow").exists()


def test_users_names_stay_text(tmp_path):
    names = ["a */ b /* ??/", 'é"\\', "=1+1", "a-b", "A B"]
    mode = swdae.Mode(A=-np.eye(5), C=np.ones(5))
    system = swdae.SwitchedSystem({"x*/\n#error": mode, "X error": mode}, names, outputs=["%s%n, y"])
    swdae.export_c(system, swdae.KalmanFilter(1.0, 1.0), tmp_path, max_step=0.1, name="my filter/../2")
    files = (
        save(tmp_path / "c.csv", {"time": [0.1], "%s%n, y": [1]}),
        save(tmp_path / "s.csv", {"time": [0], "mode": ["X error"]}),
    )
    found = replay(build(tmp_path, "replay.c", "my_filter_2"), *files)
    assert list(found)[1:7] == [*names[:2], "'=1+1", *names[3:], "%s%n, y"]


def test_fitted_values_and_the_command_are_recorded(command, write, tmp_path):
    parts = write("parts.csv", "part,stated,value,std\nC1,22e-6,20.5e-6,1e-7\n")
    options = ["--noise", "i(L1)=0.05", "--set", parts, "--unknown", "Vdc", "--name", "cells"]
    assert command("export", FLYING / "converter.cir", "-o", "a/b", *options)[0] == 0
    header = (tmp_path / "a/b/cells.h").read_text()
    assert all(text in header for text in ("C1=2.05e-05", "Vdc=600V", "Command: swdae export", "CELLS_STATE_VDC"))
    done = subprocess.run([build(tmp_path / "a/b", "replay.c", "cells"), parts, parts], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (2, f"{parts}, line 1: there is no column named time\n")


def test_sensors_that_are_blind_on_the_models_timing_get_a_notice(command):
    options = ["-o", "out", "--noise", "i(L1)=0.05", "--ideal"]
    assert "Not detectable" in command("export", FLYING / "five-level-half-duty.cir", *options)[2]
    assert "etectable" not in command("export", FLYING / "converter.cir", *options)[2]
