from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from boards import BATTERY, CASES, WINDING

import swdae
from swdae.accuracy.words import band

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")


@pytest.mark.parametrize("dead_time", [{"dead-time": 0.2}, {"dead-time": 10e-9}, {"delay": 0.002}])
def test_the_bucks_gain_and_dead_time_follow_its_mean_voltages(dead_time):
    case = CASES["buck"]
    tolerance = {"gain(vout)": 0.005} | dead_time
    causes = swdae.check(case.netlist, config=case.config, tolerance=tolerance).accuracy["i(L1)"].causes
    resistance, swing = 0.035, 24 + 2 * 0.8
    output = 12 - 3 * resistance - swing * 50e-9 / 5e-6
    assert causes["gain(v(out))"] == pytest.approx(0.005 * output / resistance / np.sqrt(3), rel=0.01)
    assert causes["dead-time"] == pytest.approx(10e-9 / 5e-6 * swing / resistance / np.sqrt(3), rel=0.01)


def test_noise_and_movement_are_those_of_the_scalar_riccati_equation():
    system = swdae.SwitchedSystem(swdae.Mode(A=[[-1e3]], B=[[0.0]], C=[[0.0]], D=[[1.0]]), input_values={"u1": 5.0})
    schedule = swdae.Switching([0], [1e-3], periodic=True)
    found = swdae.check(system, switching=schedule, sample=0, noise=0.3, tolerance=0, unknown={"u1": (2.0, 0.1)})
    added, noise = 2.0**2 / 0.1 * 1e-3, 0.3**2
    assert found.accuracy["u1"].std == pytest.approx(np.sqrt((np.sqrt(added**2 + 4 * added * noise) - added) / 2))


def test_the_chosen_process_noise_beats_its_neighbours(write):
    def check(**options):
        return swdae.check(write("w.cir", WINDING), measure="i(L1)", sample=0.3, noise=0.5, **options).accuracy

    best = check()
    level = best.process_noise["i(L1)"]
    assert best["i(L1)"].std < min(check(process_noise=factor * level)["i(L1)"].std for factor in (0, 0.3, 3, 100))


def studied(model, runs, **options):
    with ThreadPoolExecutor(1) as executor:
        return swdae.study(model, runs=runs, executor=executor, **options)


@pytest.mark.parametrize(("name", "runs"), [("buck", 120), ("boost", 30), ("two-phase", 20), ("inverter", 20)])
def test_a_study_agrees_with_the_accuracy(name, runs):
    case = CASES[name]
    accuracy = swdae.check(case.netlist, config=case.config).accuracy
    found = studied(case.netlist, runs, config=case.config, stop=600 * case.period)
    assert not found.failures and found.coverage.mean() > 0.95
    for signal in case.truth:
        assert 1 / 1.5 < found.rms[signal] / accuracy[signal].std < 1.5


def test_they_agree_on_averaged_samples_in_every_third_period_and_on_means(write):
    options = {"measure": "i(L1)", "sample": 0.5, "every": 3, "average": 1e-4, "noise": 0.02, "probe": ["mean(i(L1))"]}
    accuracy = swdae.check(write("w.cir", WINDING), **options).accuracy
    found = studied(write("w.cir", WINDING), 60, stop=10e-3, **options)
    for signal in ("i(L1)", "mean(i(L1))"):
        assert found.rms[signal] == pytest.approx(accuracy[signal].std, rel=0.2)


def test_the_command_sends_a_board_to_other_processes(command):
    case = CASES["boost"]
    status, out, _ = command(
        "study", case.netlist, "--config", case.config, "--runs", 2, "--workers", 1, "--stop", "1m"
    )
    assert status == 0 and "in 2 simulated runs" in out and "failed" not in out


def test_a_battery_is_judged_at_its_stated_charge(write):
    tolerance = {"*": 0, "gain": 0.01}
    found = swdae.check(write("cell.cir", BATTERY), measure=["v(p)"], sample=0, noise=1e-3, tolerance=tolerance)
    terminal = 3.2 + 0.8 - 2 * 0.03
    assert found.accuracy["v(Csoc)"].std == pytest.approx(0.01 * terminal / np.sqrt(3), rel=0.01)


def test_a_step_of_the_supply_does_not_take_the_period_from_the_triggers(write):
    stepped = write("stepped.cir", WINDING.replace("Vb p 0 24", "Vb p 0 PWL(0 20 1m 20 1.1m 24)"))
    found = swdae.check(stepped, measure=["i(L1)"], sample=0.3, dead_time=1e-6)
    assert found.verdict.detectable and found.verdict.period == pytest.approx(50e-6)


def test_a_current_that_is_off_at_the_triggers_gets_a_note(write):
    found = swdae.check(write("winding.cir", WINDING), measure=["i(L1)"], probe=["i(S1)"], sample=0.8, noise=0.01)
    assert "where i(S1) is zero" in found.accuracy.notes[-1]


def test_a_sweep_tells_each_signal_at_its_own_worst(write):
    board = {"measure": ["i(L1)"], "probe": ["v(b)"], "sample": 0.9, "noise": 1e-3, "tolerance": {"*": 0, "gain": 0.01}}
    along = swdae.sweep(write("winding.cir", WINDING), "duty", 0.1, 0.3, points=5, **board).accuracy
    for name, signal in along.worst.items():
        assert f"{name} within {band(signal)}" in along.finding("duty")
