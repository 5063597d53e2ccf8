"""The options of `estimate_capture` and of its command, on simulated captures."""

from pathlib import Path

import numpy as np
import pytest
import scope
from scope import BUILT, PERIOD, Probe, assert_close_and_covered, assert_parts_covered

import swdae

CASE = Path(__file__).parents[2] / "cases" / "bench"
TIME = scope.times(5, 0.3)
OPTIONS = {"measure": {"i(L1)": "CH1"}, "gates": {"Vg": "PWM"}, "tolerance": scope.KNOWN_LOSSES}
LOSSES = [word for kind in scope.KNOWN_LOSSES for word in ("--tolerance", f"{kind}=0")]
ARGUMENTS = ("--measure", "i(L1)=CH1", "--gate", "Vg=PWM", *LOSSES, "-o", "out.csv")
VOLTS = 0.24
"""The supply's typical 2 % of the output's 12 V."""
FILTER = "Vin in 0 PULSE(0 10 0 1n 1n 0.5m 1m)\nR1 in a 10\nL1 a out 10m\nC1 out 0 10u\nR2 out 0 100"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("bench")


@pytest.fixture(scope="module")
def buck(folder):
    return scope.write_netlist(folder / "buck.cir")


@pytest.fixture(scope="module")
def true(folder):
    return scope.truth(folder, TIME, **BUILT)


@pytest.fixture(scope="module")
def capture(true):
    current, voltage = Probe(0.02, screen=8)(true["i(L1)"]), Probe(0.1)(true["v(out)"], seed=1)
    return swdae.Capture(TIME, {"CH1": current, "CH2": voltage, "PWM": scope.gate(TIME)})


@pytest.fixture(scope="module")
def table(folder, capture):
    return scope.write_capture(folder / "scope.csv", capture)


@pytest.fixture(scope="module")
def found(folder, buck, table):
    return scope.estimate(buck, table, compare={"v(out)": "CH2"}, parts=folder / "parts.csv", **OPTIONS)


def test_the_flying_capacitor_bench_case(command):
    gates = [word for k in (1, 2, 3) for word in ("--gate", f"Vg{k}=CH{k + 1}")]
    options = [
        "--measure",
        "i(L1)=CH1",
        "--scale",
        "CH1=10",
        *gates,
        "--gate-delay",
        "0.3u",
        "--tolerance",
        "Vdc=0",
        "--method",
        "smoother",
    ]
    files = CASE / "converter.cir", CASE / "capture.csv", "-o", "out.csv", "--parts", "fitted.csv"
    assert command("estimate", *files, *options)[0] == 0
    result, truth = swdae.read_capture("out.csv"), swdae.read_capture(CASE / "truth.csv")
    found = {name: np.interp(truth.time, result.time, result[name]) for name in result.channels}
    for name in ("v(C1)", "v(C2)"):
        errors = found[name] - truth[name]
        assert scope.rms(errors) < 0.8
        assert np.mean(np.abs(errors) <= 3 * found[f"std({name})"]) >= 0.95
    fitted = {row[0]: row for row in np.genfromtxt("fitted.csv", None, delimiter=",", names=True, encoding="utf-8")}
    for name, value in np.genfromtxt(CASE / "parts.csv", None, delimiter=",", names=True, encoding="utf-8"):
        assert abs(fitted[name]["value"] - value) <= 3 * fitted[name]["std"], name
    assert (fitted["Vdc"]["value"], fitted["Vdc"]["std"]) == (600, 0)


def test_the_comparison_is_that_of_the_result(found, capture):
    score, errors = found.comparison["v(out)"], found["v(out)"] - capture["CH2"]
    assert (score.rms, score.bias) == pytest.approx((scope.rms(errors), errors.mean()))
    assert score.noise == pytest.approx(0.1, rel=0.2)
    assert score.median_std == pytest.approx(np.median(found["std(v(out))"]))
    assert score.coverage == np.mean(np.abs(errors) <= 3 * np.hypot(found["std(v(out))"], score.noise))


def test_a_compared_channel_is_withheld(buck, capture, found):
    wrong = scope.estimate(buck, capture.scaled("CH2", 1.0, 5.0), compare={"v(out)": "CH2"}, **OPTIONS)
    np.testing.assert_allclose(wrong["v(out)"], found["v(out)"], atol=VOLTS / 100)
    assert wrong.comparison["v(out)"].coverage == 0
    assert "withheld column CH2" in " ".join(wrong.warnings)
    assert set(wrong.reasons) > set(found.reasons) and wrong.trust == "doubt"


def test_objects_serve_as_paths_do(buck, capture, found):
    steps = []
    given = scope.estimate(scope.read(buck), capture, progress=lambda step, done: steps.append(step), **OPTIONS)
    np.testing.assert_allclose(given.states, found.states, atol=VOLTS / 100)
    assert {"Fitting", "Estimating"} <= set(steps)


def test_the_command_gives_what_the_call_does(command, buck, table, found):
    status, *printed = command("estimate", buck, table, *ARGUMENTS, "--compare", "v(out)=CH2")
    assert status == 0
    result = swdae.read_capture("out.csv")
    for name in ("v(out)", "std(v(out))", "i(L1)"):
        np.testing.assert_allclose(result[name], found[name], rtol=1e-6)
    words = " ".join(" ".join(printed).split())
    for said in (*found.notes, str(found.comparison["v(out)"]), "stated fitted deviation determined"):
        assert " ".join(said.split()) in words
    assert f"Trust: {found.trust}." in words and words.index("Trust:") < words.index("rests on") < words.index(
        "stated fitted"
    )


def test_fitted_parts_go_back_into_simulate_and_estimate(command, folder, buck, table, found, true):
    given = "--set", folder / "parts.csv"
    assert (
        command("simulate", buck, *given, "--start", "steady", "--stop", "125u", "--step", "25n", "-o", "run.csv")[0]
        == 0
    )
    run = swdae.read_capture("run.csv")
    assert np.ptp(run["i(L1)"]) == pytest.approx(np.ptp(true["i(L1)"]), rel=0.04)  # as stated it is 13 % less

    assert command("estimate", buck, table, *ARGUMENTS, *given, "--probe", "v(out)", "--parts", "again.csv")[0] == 0
    assert_close_and_covered(swdae.read_capture("out.csv"), true, "v(out)", VOLTS)
    again = np.genfromtxt("again.csv", None, delimiter=",", names=True, encoding="utf-8")
    assert again["stated"][again["part"] == "L1"] == pytest.approx(found.parts["L1"].value)


@pytest.mark.parametrize(
    "arguments",
    [
        ["check", "--json"],
        [
            "study",
            "--noise",
            "0.01",
            "--runs",
            "2",
            "--workers",
            "1",
            "--stop",
            "1m",
            "--step",
            "20u",
            "--initial-std",
            "1",
        ],
    ],
)
def test_a_table_of_parts_serves_as_an_edit_does(command, write, folder, found, arguments):
    """The table has a part, and a probe's gain and the delays, which these commands have no use for.

    v(out) does not show i(L1), whose error therefore decays at R1 / L1.
    """
    rows = (folder / "parts.csv").read_text().splitlines()
    table = write("parts.csv", "\n".join(row for row in rows if row.startswith(("part,", "L1,", "gain(", "delay("))))

    def printed(inductance, *options):
        model = write("filter.cir", f"filter\nV1 in 0 10\nL1 in a {inductance}\nR1 a 0 1\nR2 in out 1\nC1 out 0 1m")
        status, output, _ = command(arguments[0], model, "--measure", "v(out)", *arguments[1:], *options)
        assert status == 0
        return output

    assert printed("10m", "--set", table) == printed(f"{found.parts['L1'].value:.12g}") != printed("10m")


def test_fitted_parts_keep_their_uncertainty_in_python(buck, found, true):
    clean = swdae.Capture(TIME, {"CH1": Probe(0.02)(true["i(L1)"]), "PWM": scope.gate(TIME)})
    again = scope.estimate(buck, clean, values=found.parts, probe=["v(out)"], **OPTIONS | {"tolerance": None})
    assert "deviations" in again.notes[0]
    assert again.parts["L1"].stated == pytest.approx(found.parts["L1"].value)
    assert_close_and_covered(again, true, "v(out)", VOLTS)


def test_from_and_to_cut_away_a_ruined_stretch(command, buck, capture, true):
    inside = (TIME >= PERIOD) & (TIME <= 4.5 * PERIOD)
    ruined = swdae.Capture(TIME, {"CH1": np.where(inside, capture["CH1"], 7.0), "PWM": capture["PWM"]})
    path = scope.write_capture(Path("ruined.csv"), ruined)
    assert command("estimate", buck, path, *ARGUMENTS, "--probe", "v(out)", "--from", "25u", "--to", "112.5u")[0] == 0
    result = swdae.read_capture("out.csv")
    np.testing.assert_allclose(result.time, TIME[inside])
    assert_close_and_covered(result, {"v(out)": true["v(out)"][inside]}, "v(out)", VOLTS)


def test_decimating_keeps_the_estimate_honest(folder, buck, capture):
    count = 7  # it divides neither the period nor the length
    found = scope.estimate(buck, capture, decimate=count, probe=["v(out)"], **OPTIONS)
    np.testing.assert_allclose(found.time, TIME[: len(TIME) // count * count].reshape(-1, count).mean(1))
    assert found.warnings == ()
    assert_close_and_covered(found, scope.truth(folder, found.time, **BUILT), "v(out)", VOLTS)
    assert_parts_covered(found, BUILT)


@pytest.fixture
def lowpass(netlist):
    """A filter with no switches, and its exact run."""
    circuit, time = netlist(FILTER), np.arange(800) * 5e-6 + 2.5e-6
    return circuit, circuit.simulate(time, ["v(out)", "v(in)"])


def test_exact_simulated_data_keeps_its_parts_exact(lowpass):
    circuit, run = lowpass
    channel = Probe(0.05)(run["v(out)"])
    found = swdae.estimate_capture(circuit, swdae.Capture(run.time, {"v(out)": channel}))
    assert found.notes[0].startswith("Parts: exact")
    assert not any(part.std for part in found.parts.values())
    plain = swdae.estimate(circuit.system(["v(out)"]), circuit.switching(run.time[-1]), run.time, {"v(out)": channel})
    np.testing.assert_allclose(found.states, plain.states, atol=1e-9)
    np.testing.assert_allclose(found.std, plain.std, rtol=1e-9)


@pytest.mark.parametrize("tolerance", [0, {"*": 0.1, "gain": 0, "offset": 0}], ids=["exact", "fitted"])
def test_noise_that_varies_by_sample(lowpass, tolerance):
    circuit, run = lowpass
    levels = np.where(np.arange(len(run.time)) % 40 < 20, 0.01, 3.0)
    capture = swdae.Capture(run.time, {"v(out)": run["v(out)"] + levels * Probe(1.0)(0 * levels)})
    found = swdae.estimate_capture(circuit, capture, noise={"v(out)": levels}, method="smoother", tolerance=tolerance)
    assert_close_and_covered(found, run, "v(out)", 0.01)  # no worse than one good sample
    assert np.std(found.innovations[20:] / found.innovation_std[20:]) == pytest.approx(1, abs=0.15)


def test_an_unknown_offset_is_constant_unless_asked_to_drift(lowpass):
    circuit, run = lowpass
    capture = swdae.Capture(run.time, {"v(out)": Probe(0.05, offset=0.7)(run["v(out)"])})
    options = {"unknown": ["offset(v(out))"], "method": "smoother"}
    found = swdae.estimate_capture(circuit, capture, **options)
    assert np.ptp(found["offset(v(out))"]) < 1e-6
    assert found["offset(v(out))"][0] == pytest.approx(0.7, abs=0.01)  # five deviations of the mean of 800 samples

    drift = {"offset(v(out))": 0.7 + 100 * run.time}
    capture = swdae.Capture(run.time, {"v(out)": Probe(0.05)(run["v(out)"] + drift["offset(v(out))"])})
    found = scope.estimate(circuit, capture, process_noise={"offset(v(out))": 1.0}, **options)
    assert_close_and_covered(found, drift, "offset(v(out))", 0.05)


def test_an_unknown_offset_on_a_measured_input(netlist):
    circuit, time = netlist(FILTER.replace("PULSE(0 10 0 1n 1n 0.5m 1m)", "SIN(5 5 500)")), np.arange(800) * 5e-6
    run = circuit.simulate(time, ["v(out)", "v(in)"])
    capture = swdae.Capture(time, {"CH1": Probe(0.05)(run["v(out)"]), "CH2": run["v(in)"] + 0.4})
    options = {"measure": {"v(out)": "CH1"}, "inputs": {"Vin": "CH2"}, "method": "smoother"}
    found = swdae.estimate_capture(circuit, capture, unknown=["offset(Vin)"], **options)
    np.testing.assert_allclose(found["offset(Vin)"], 0.4, atol=0.01)
    assert_close_and_covered(found, run, "i(L1)", 0.05 / np.sqrt(10e-3 / 10e-6))  # the noise over the impedance


def test_matrices_take_tolerances_by_state():
    def buck(inductance, capacitance):
        E, A, C = np.diag([inductance, capacitance]), [[-0.3, -1], [1, -0.1]], [[1, 0]]
        modes = {name: swdae.Mode(E=E, A=A, B=[[closed], [0]], C=C) for name, closed in (("on", 1), ("off", 0))}
        return swdae.SwitchedSystem(modes, ["iL", "vC"], ["vin"], ["y"], input_values={"vin": 24})

    schedule, time = swdae.Switching(["on", "off"], [PERIOD / 2] * 2, periodic=True), scope.times(20)
    run = swdae.simulate(buck(90e-6, 54e-6), schedule, time, initial_state={"vC": 5})
    capture = swdae.Capture(time, {"y": Probe(0.02)(run["y"])})
    options = {"switching": schedule, "method": "smoother"}
    found = swdae.estimate_capture(buck(100e-6, 50e-6), capture, tolerance={"iL": 0.2, "vC": 0.2}, **options)
    assert_parts_covered(found, {"E(iL)": 0.9, "E(vC)": 1.08})
    assert found.parts["E(iL)"].determined
    assert found.parts["E(vC)"].determined
    assert_close_and_covered(found, run, "vC", 0.02 * np.sqrt(90 / 54))  # the noise times the impedance
    assert scope.estimate(buck(100e-6, 50e-6), capture, **options).notes[0].startswith("Parts: exact")


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--tolerance", "L9=10%"], "L9"),
        (["--tolerance", "-10"], "5%"),
        (["--tolerance", "C=-5%"], "tolerance"),
        (["--tolerance", "C=nan"], "tolerance"),
        (["--set", "Rlod=5"], "Rload"),
        (["--set", "L1=big"], "big"),
        (["--set", "L1=0"], "positive"),
        (["--set", "gain(i(L1))=0"], "gain(i(L1))"),
        (["--set", "clock(error)=-1"], "clock(error)"),
        (["--set", "missing.csv"], "missing.csv"),
        (["--start", "cold"], "steady"),
        (["--start", "steady", "--initial-std", "1"], "--initial-std"),
        (["--compare", "v(out)=CH1"], "not measured"),
        (["--compare", "v(out)=CH7"], "CH7"),
        (["--compare", "v(nowhere)=CH2"], "nowhere"),
        (["--from", "1"], "The capture runs from"),
        (["--from", "50u", "--to", "20u"], "--from"),
        (["--decimate", "0"], "--decimate"),
        (["--decimate", "400"], "fewer than two"),
        (["--parts", "out.csv"], "out.csv"),
        (["--unknown", "offset(v(nowhere))"], "nowhere"),
    ],
)
def test_bad_options_are_refused(command, buck, table, arguments, said):
    status, _, errors = command("estimate", buck, table, *ARGUMENTS, *arguments)
    assert status == 2
    assert said in " ".join(errors.split())
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"method": "best"}, "smoother"),
        ({"values": 3}, "values"),
        ({"tolerance": "wide"}, "tolerance"),
        ({"noise": {"CH1": np.ones(7)}}, "500"),
        ({"between": 1e-5}, "between"),
        ({"between": (0, 1, 2)}, "between"),
        ({"decimate": 2.5}, "decimate"),
    ],
)
def test_bad_keywords_are_refused(buck, capture, options, said):
    with pytest.raises(swdae.SwdaeError, match=said):
        scope.estimate(buck, capture, **OPTIONS | options)


def test_a_capture_or_model_of_another_type_is_refused(buck, capture):
    with pytest.raises(swdae.SwdaeError, match="swdae.Capture"):
        scope.estimate(buck, np.zeros((5, 2)))
    with pytest.raises(swdae.SwdaeError, match="model"):
        scope.estimate(42, capture)


@pytest.mark.parametrize(("process", "drift"), [({"v(C1)": 0}, 3 / np.sqrt(1e-3)), ({"Vin": 7}, 7)])
def test_an_unknowns_movement_is_its_process_noise_unless_that_is_given(command, write, lowpass, process, drift):
    circuit, run = lowpass
    capture = swdae.Capture(run.time, {"v(out)": run["v(out)"]})
    found = scope.estimate(circuit, capture, unknown="vin=3/1m", noise=0.05, process_noise=process, tolerance={"*": 0})
    assert found.observer.process_std["Vin"] == pytest.approx(drift)
    options = [f"--process-noise={name}={level}" for name, level in process.items()]
    options += ["--unknown", "Vin=3/1m", "--noise", "v(out)=0.05", "--max-step", "5u"]
    assert command("export", write("filter.cir", f"filter\n{FILTER}"), *options, "-o", "c")[0] == 0
    assert f"Vin={drift:g}V" in Path("c/observer.h").read_text("utf-8")
