"""The load, what an estimate rests on, needs, and spoiled samples."""

import numpy as np
import pytest

import swdae
from swdae.fitting.model.parameters import Parameter
from swdae.fitting.solving.objective import Solution
from swdae.fitting.uncertainty.reliability import Reliability
from swdae.jobs.estimating.matching.spoiled import without_spoiled
from tests.jobs.test_moving_values import BOARD, BUCK, buck_log

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")
MODEL = BUCK.replace("Rload out 0 {load}", "Rx out 0 4")
FROM_VOLTAGE = BOARD | {"measure": {"v(out)": "v"}, "noise": 3e-3}


@pytest.fixture(scope="module")
def log():
    return buck_log()


@pytest.mark.parametrize("factor", [0.6, 1.6])
def test_a_wrong_load_is_covered_and_named(write, log, factor):
    found = swdae.estimate_capture(
        write("b.cir", MODEL), log, **FROM_VOLTAGE, values={"Rx": 4 * factor}, compare={"i(L1)": "i"}
    )
    assert found.comparison["i(L1)"].coverage > 0.85
    assert "Rx" in found.rests_on["i(L1)"] and not found.rests_on["v(C1)"]
    assert found.trust == "doubt"
    assert any(note.startswith("Load: Rx") for note in found.notes)


def test_a_tolerance_makes_the_load_known_and_only_the_needed_signals_count(write, log):
    model = write("b.cir", MODEL)
    known = swdae.estimate_capture(model, log, **FROM_VOLTAGE, tolerance={"Rx": 0.01}, need={"i(L1)": 0.3})
    assert (known.trust, known.passes) == ("good", True)
    assert not any(note.startswith("Load") for note in known.notes)
    assert swdae.estimate_capture(model, log, **FROM_VOLTAGE, need={"v(out)": 0.5}).trust == "good"


def test_an_unmet_need_sets_the_exit_status(write, command, log, tmp_path):
    np.savetxt(
        tmp_path / "log.csv", np.c_[log.time, log["duty"], log["v"]], delimiter=",", header="time,duty,v", comments=""
    )
    options = "estimate", write("b.cir", MODEL), "log.csv", "--measure", "v(out)=v", "--duty", "duty", "--shift", "0"
    status, _, err = command(*options, "--need", "i(L1)=0.3", "-o", "a.csv")
    assert status == 1 and err.count("The need for i(L1) within 300 mA is not met") == 1
    assert command(*options, "--need", "i(L1)=0.3", "--tolerance", "Rx=1%", "-o", "b.csv")[0] == 0


def test_check_keeps_a_current_sensor_unless_the_load_is_known(write):
    board = {"measure": "v(out)", "sample": 0.25, "noise": 3e-3, "need": {"i(L1)": 0.6}}
    assert not swdae.check(write("b.cir", MODEL), **board).passes
    assert swdae.check(write("b.cir", MODEL), **board, tolerance={"Rx": 0.05}).passes
    beside = write("c.cir", MODEL + "Iload out 0 0\n")
    assert not any(note.startswith("Load") for note in swdae.check(beside, **board, unknown="Iload").verdict.notes)


def frozen(values):
    return np.where(np.arange(len(values)) > 700, values[700], values)


def glitched(values):
    return values + 9.0 * (np.arange(len(values)) == 900)


def stale(values):
    return np.repeat(values[::5], 5)


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (frozen, "frozen"),
        (glitched, "glitch"),
        (stale, "every 5 rows"),
        (lambda values: np.minimum(values, 3.0), "clips at 3"),
    ],
)
def test_spoiled_samples_are_left_out(write, log, spoil, fault):
    spoiled = swdae.Capture(log.time, {"duty": log["duty"], "v": log["v"], "i": spoil(log["i"]), "true": log["i"]})
    found = swdae.estimate_capture(write("b.cir", MODEL), spoiled, **BOARD, compare={"i(L1)": "true"})
    assert found.comparison["i(L1)"].rms < 0.03
    assert [fault in note for note in found.notes if note.startswith("Left out")] == [True]


def test_sound_samples_stay(write, log):
    assert not any("Left out" in note for note in swdae.estimate_capture(write("b.cir", MODEL), log, **BOARD).notes)


def test_a_clipped_input_does_not_bend_a_resistance(write):
    random, time = np.random.default_rng(0), np.arange(1200) * 0.1
    current = np.convolve(np.repeat(random.uniform(0, 150, 60), 20), 0.4 * 0.6 ** np.arange(30))[:1200]
    charge = np.append(0, np.cumsum(current[1:] + current[:-1]) * 0.05)
    columns = {"V": random.normal(50 - charge / 5e3 - 0.03 * current, 0.01), "I": np.minimum(current, 100)}
    model = write("p.cir", "pack\nCq q 0 5k IC=50\nR0 q t 20m\nIl t 0 10\n")
    found = swdae.estimate_capture(
        model, swdae.Capture(time, columns), measure={"v(t)": "V"}, inputs={"Il": "I"}, tolerance={"R0": 1}
    )
    assert found.parts["R0"].value == pytest.approx(0.03, rel=0.03)


def test_a_short_misfit_widens_the_bars_where_it_is(write, log):
    burst = np.zeros(len(log.time))
    burst[1000:1060] = 0.1
    disturbed = swdae.Capture(log.time, {"duty": log["duty"], "v": log["v"], "i": log["i"] + burst})
    found = swdae.estimate_capture(
        write("b.cir", MODEL), disturbed, **BOARD, tolerance=0, process_noise={"*": 0, "i(L1)": 2}
    )
    std = found["std(i(L1))"]
    assert std[1030] > 2 * std[600] and std[1600] < 1.5 * std[600]
    assert found.trust != "bad", found.reasons


def test_the_reliability_of_a_mean_of_two_is_its_closed_form():
    """The signal is the first value, and the sum of both is measured exactly. So half of an error stays, and shows."""
    values = [Parameter(name, "R", 1.0, 0.01) for name in "ab"]
    solution = Solution(np.zeros(2), 0.0, np.array([[0.5, -0.5], [-0.5, 0.5]]))
    reliability = Reliability(values, solution, 1)
    reliability.add(solution.factor[None, :1])
    assert reliability.effects()[0] == pytest.approx(dict.fromkeys("ab", 0.5 * 4.1 / np.sqrt(0.5)))


def test_the_top_code_of_a_coarse_channel_is_no_rail():
    random = np.random.default_rng(0)
    codes = random.choice([14.7, 14.9, 15.1], 2000, p=[0.1, 0.6, 0.3])
    exported = codes - 1e-11 * random.integers(1, 60, 2000) * ((codes < 15) | (random.random(2000) < 0.2))
    capture = swdae.Capture(np.arange(2000.0), {"v": exported})
    kept, notes = without_spoiled(capture, {"v(out)": "v"}, [], False)
    assert not notes and np.array_equal(kept["v"], exported)
