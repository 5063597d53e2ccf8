"""The filter's own stepping and slopes, against the exact simulator."""

import numpy as np
import pytest
from boards import CASES, WINDING

import swdae
from swdae.jobs.board import Board
from swdae.jobs.firmware.pwm import modulator_of
from swdae.jobs.firmware.rigging import plant_of
from swdae.jobs.firmware.working import Working
from swdae.jobs.settings import Settings
from swdae.jobs.user_model import UserModel
from swdae.sampled.run import Levels, Start, read_signals, signal_slopes, whole_log

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")


@pytest.mark.parametrize(
    ("name", "signal", "options", "start"),
    [
        ("buck", "v(sw)", {"dead_time": 2e-7, "values": {"Iload": 0.7}}, [11.0, -2.0]),
        ("boost", "i(D1)", {"values": {"R": 300}}, [25.0, 1.0]),
        ("boost", "i(D1)", {"values": {"R": 300}, "ideal": True}, [25.0, 1.0]),
        ("inverter", "i(Rsh)", {"dead_time": 2e-6}, [0.3, 0.2, -0.5]),
    ],
)
def test_a_run_and_its_slopes_follow_the_simulator_through_commutations(name, signal, options, start):
    case = CASES[name]
    board = Board.of(UserModel.read(case.netlist, **options), Settings(measure=[signal], noise=1.0, sample=0.3))
    working = Working.of(board)
    bank, rig, rows = working.point.bank, working.rig, np.arange(1, 150) * 0.37
    found = whole_log(working.point.log(rows), bank, Levels.none(rig), Start(0, np.array(start), np.zeros(len(start))))
    plant, gates = plant_of(board, None), board.model.circuit.switching()

    def simulated(values):
        run = swdae.simulate(plant.system_with(values), gates, rows * case.period, initial_state=start)
        return run.states

    n, exact = len(start), simulated({})
    np.testing.assert_allclose(read_signals(bank, found, np.zeros((0, 0)))[0][:, :n], exact, atol=1e-4)
    slopes = signal_slopes(bank, found, np.eye(len(rig.parameters)))[:, :n]
    for k, each in enumerate(rig.parameters):
        if each.kind in ("L", "C", "R", "Vf"):
            expected = (simulated({each.name: each.value(1e-4)}) - exact) / 1e-4
            assert np.median(np.abs(slopes[..., k] - expected)) <= 2e-4 * np.abs(expected).max() + 1e-6, each.name


def modulator(path, *names):
    return modulator_of(Board.of(UserModel.read(path), Settings(duty=names)))


@pytest.mark.parametrize("duty", [0.02, 0.2, 1 / 3, 0.5, 0.9])
def test_the_modulator_gives_the_netlists_own_pattern(duty):
    netlist = CASES["four-level"].netlist
    ours = modulator(netlist, "duty").pattern(np.array([duty]))
    theirs = swdae.read_netlist(netlist, values={"duty": duty}).switching()

    def mode_at(switching, time):
        time = time + 3 * switching.period
        ends = np.cumsum([*switching.durations[: switching.lead], *[*switching.durations[switching.lead :]] * 5])
        modes = [*switching.modes[: switching.lead], *switching.modes[switching.lead :] * 5]
        return [modes[k] for k in np.searchsorted(ends, time)]

    times = (np.arange(997) + 0.5) / 997 * 10e-6
    assert mode_at(ours, times) == mode_at(theirs, times)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("{duty*50u-1p}", "{duty*duty*50u}", "do not move in proportion"),
        ("{duty*50u-1p} 50u", "10u {20u+duty*50u}", "changes the period"),
        ("{duty*50u-1p}", "20u", "moves no edge"),
    ],
)
def test_a_duty_that_no_timer_could_take_is_refused(write, old, new, message):
    with pytest.raises(swdae.SwdaeError, match=message):
        modulator(write("w.cir", WINDING.replace(old, new)), "duty")
