"""The update for each period, built by the host's compiler and run on simulated boards."""

import ctypes
import shutil
import subprocess

import numpy as np
import polars as pl
import pytest
from boards import BATTERY, CASES, WINDING, winding
from replaying import STRICT, assert_close_and_covered, exported, replayed, run_replay

import swdae
from swdae.export.update.coding.sorting import sorting_network

pytestmark = [
    pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler"),
    pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning"),
]
OK, NOT_STARTED, BAD_NUMBER, DEAD_SENSOR = range(4)
MODELS = ".model up SW(VT=0.5 RON=20m ROFF=1Meg)\n.model dd D(Ron=20m Vfwd=0.4)\n"
SEPIC = """SEPIC
.param d=0.5
Vin in 0 12
L1 in a1 47u
R1 a1 a 40m
S1 a 0 g 0 up
Cs a b 10u
L2 b1 b 47u
R2 b1 0 40m
D1 b out dd
Co out 0 100u
Rl out 0 12
Vg g 0 PULSE(0 1 0 1n 1n {d*5u-1n} 5u)
"""
THREE_LEVEL = """three-level boost
.param d1=0.4 d2=0.4
Vin in 0 100
L1 in a1 200u
R1 a1 a 50m
S1 a m g1 0 up
S2 m 0 g2 0 up
D1 a p dd
D2 n 0 dd
C1 p m 47u
C2 m n 47u
Rb1 p m 20k
Rb2 m n 20k
Rl p n 60
Vg1 g1 0 PULSE(0 1 0 1n 1n {d1*20u-1n} 20u)
Vg2 g2 0 PULSE(0 1 10u 1n 1n {d2*20u-1n} 20u)
"""


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_five_boards_meet_their_limits(case, tmp_path):
    written = swdae.export_observer(case.netlist, tmp_path, config=case.config)
    table = replayed(tmp_path, case.log(), flags=["-O1"])
    error, covered = case.score(table["time"], table)
    assert error <= case.limit
    assert covered >= 0.9
    assert "multiply-adds" in written.account["Cost"]
    if case.name == "boost":
        light = table.filter(pl.col("time").is_between(2e-3, 4e-3))
        assert case.score(light["time"], light)[0] <= 0.06


@pytest.mark.parametrize(
    ("netlist", "period", "built", "duties", "noise", "phases", "limits"),
    [
        (SEPIC, 5e-6, {"L2": 49e-6, "Rl": 12.2}, {"d": 0.55}, {"i(L1)": 0.01, "v(out)": 0.005}, [0.2], {"i(L2)": 0.1}),
        (
            THREE_LEVEL,
            20e-6,
            {"L1": 190e-6, "C1": 44e-6},
            {"d1": 0.305, "d2": 0.3},
            {"i(L1)": 0.01, "v(p,n)": 0.1},
            [0.1, 0.4, 0.6, 0.9],
            {"v(C1)": 0.6, "v(C2)": 0.6},
        ),
    ],
    ids=["sepic", "three-level"],
)
def test_other_converters_are_followed_from_rest(tmp_path, netlist, period, built, duties, noise, phases, limits):
    exported(tmp_path, netlist + MODELS + ".tran 1u 5m\n", noise=noise, duty=list(duties), sample=phases)
    time = period * (np.arange(400)[:, None] + phases).ravel()
    board = swdae.read_netlist(tmp_path / "board.cir", values=built | duties)
    run = board.simulate(np.append(0, time), list(noise), initial_state=dict.fromkeys(limits, 0.0))
    random = np.random.default_rng(0)
    log = {name: run[name][1:] + random.normal(0, level, len(time)) for name, level in noise.items()}
    table = replayed(tmp_path, {"time": time} | log | {name: np.full(len(time), d) for name, d in duties.items()})
    for name, limit in limits.items():
        assert_close_and_covered(table, name, run[name][len(phases) :: len(phases)], limit, first=200)


def test_a_battery_passes_the_corner_of_its_table(tmp_path):
    exported(tmp_path, BATTERY, noise={"v(p)": 2e-3}, inputs=["Iload"], sample=0)
    time = np.arange(1400.0)
    charge = 0.8 - 2 * time / 3600
    voltage = np.interp(charge, [0, 0.1, 1], [2.8, 3.3, 4.2]) - 2 * 0.03
    table = replayed(tmp_path, {"time": time, "v(p)": voltage, "Iload": np.full(len(time), 2.0)})
    assert charge[-1] < 0.05
    assert_close_and_covered(table, "v(Csoc)", charge, 1e-3)


def test_a_log_with_no_times_lagged_counts_and_sparse_rows(tmp_path):
    options = {"noise": {"i(L1)": 0.01}, "duty": {"duty": "counts"}, "sample": 0.02, "every": 4, "duty_lag": 4}
    exported(tmp_path, WINDING, **options, scale={"counts": 1e-3})
    logged = np.round(500 + 450 * np.sin(np.arange(60) / 5))
    acting = np.repeat(np.append(logged[0], logged[:-1]), 4) / 1000
    current, _ = winding(acting, [0.02])
    table = replayed(tmp_path, {"counts": logged, "i(L1)": current[::4]})
    assert_close_and_covered(table, "i(L1)", current[: len(table)], 0.02, first=8)


def test_replay_refuses_a_log_without_a_column_that_the_config_scales(tmp_path):
    (tmp_path / "board.toml").write_text('scale = "count=1m"')
    options = {"noise": {"i(L1)": 0.01}, "duty": {"duty": "counts"}, "sample": 0.02}
    exported(tmp_path, WINDING, **options, config=tmp_path / "board.toml")
    assert "not here: count" in run_replay(tmp_path, {"i(L1)": [0.0, 0.1], "counts": [0.5, 0.5]}).stderr


def test_a_mean_over_the_period_gives_the_current_at_its_end(tmp_path):
    exported(tmp_path, WINDING, noise={"i(L1)": 0.01}, duty=["duty"], sample=0, average=50e-6)
    duties = 0.5 + 0.4 * np.sin(np.arange(200) / 15)
    current, means = winding(duties, [0.0])
    table = replayed(tmp_path, {"duty": duties, "i(L1)": np.append(0, means[:-1])})
    assert_close_and_covered(table, "i(L1)", current, 0.02)


@pytest.fixture(scope="module", params=[0.3, "moving:1"], ids=["tables", "covariance"])
def folder(request, tmp_path_factory):
    made = tmp_path_factory.mktemp("winding")
    exported(made, WINDING, noise={"i(L1)": 0.01}, duty=["duty"], sample=request.param)
    subprocess.run(["cc", *STRICT, "-shared", "-fPIC", "observer.c", "-lm", "-o", "observer.so"], cwd=made, check=True)
    return made


class Filter:
    """The winding at a duty of 0.8, whose current at the trigger is `STEADY`."""

    STEADY = winding(np.full(100, 0.8), [0.3])[0][-1]

    def __init__(self, folder, periods=None):
        self.library, self.memory = ctypes.CDLL(str(folder / "observer.so")), ctypes.create_string_buffer(4096)
        self.library.observer_misfit.restype = ctypes.c_float
        if periods is not None:
            assert self.library.observer_start(self.memory, np.zeros(1, np.float32).ctypes) == OK
            assert self.update(*[self.STEADY] * periods) == OK

    def update(self, *samples, duty=0.8):
        arguments, status = np.array([duty, 0.3], np.float32), OK
        for sample in samples:
            status = self.library.observer_update(self.memory, arguments.ctypes, np.float32([sample]).ctypes)
        return status

    def read(self):
        value, deviation = np.zeros((2, 1), np.float32)
        return self.library.observer_states(self.memory, value.ctypes, deviation.ctypes), value[0], deviation[0]

    @property
    def misfit(self):
        return self.library.observer_misfit(self.memory)


def test_a_filter_that_was_not_started_gives_no_number(folder):
    idle = Filter(folder)
    assert idle.update(1.0) == idle.read()[0] == NOT_STARTED
    assert np.isnan(idle.misfit)


@pytest.mark.parametrize("duty", [np.nan, -0.01, 1.01, np.inf])
def test_a_bad_duty_changes_nothing(folder, duty):
    running = Filter(folder, 50)
    before = running.memory.raw
    assert running.update(1.0, duty=duty) == BAD_NUMBER
    assert running.memory.raw == before


@pytest.mark.parametrize(("duty", "current"), [(0.0, -6.0), (1.0, 6.0)])
def test_the_ends_of_the_duty_are_served(folder, duty, current):
    running = Filter(folder, 0)
    assert running.update(*[current] * 300, duty=duty) == OK
    assert running.read()[1] == pytest.approx(current, abs=0.02)
    assert running.misfit < 1


@pytest.mark.parametrize("sample", [np.nan, np.inf, 1e30, 500.0])
def test_one_missing_or_wild_sample_is_skipped(folder, sample):
    running = Filter(folder, 50)
    assert running.update(sample) == OK
    assert running.read()[1] == pytest.approx(Filter.STEADY, abs=0.02)
    assert running.misfit < 1.5


def test_a_dead_sensor_shows_within_a_few_periods(folder):
    silent, grounded = Filter(folder, 50), Filter(folder, 50)
    assert silent.update(*[np.nan] * 4) == silent.read()[0] == DEAD_SENSOR
    assert silent.read()[2] > 1
    assert silent.update(Filter.STEADY) == OK
    grounded.update(*[0.0] * 10)
    assert grounded.misfit > 3


def test_fast_math_does_not_compile(folder):
    done = subprocess.run(["cc", "-ffast-math", "-c", "observer.c"], cwd=folder, capture_output=True, text=True)
    assert done.returncode
    assert "-ffast-math" in done.stderr


@pytest.mark.parametrize(
    ("log", "words"),
    [
        ({"time": [15e-6], "duty": [0.5]}, "no column named i(L1)"),
        ({"time": [15e-6], "duty": [50], "i(L1)": [1]}, "line 2: a duty must lie between 0 and 1"),
        ({"time": [15e-6, 16e-6], "duty": [0.5] * 2, "i(L1)": [1, 1]}, "line 3: this row lies at none"),
        ({"time": [15e-6, 1e9], "duty": [0.5] * 2, "i(L1)": [1, 1]}, "too far off"),
    ],
)
def test_replay_names_what_is_wrong_with_a_log(folder, log, words):
    done = run_replay(folder, log)
    assert done.returncode == 2
    assert words in done.stderr


@pytest.mark.parametrize(
    ("netlist", "options", "words"),
    [
        (WINDING, {"duty": ["duty"]}, "Give its triggers with --sample"),
        (WINDING.replace("Vb p 0 24", "Vb p 0 SIN(24 1 50)"), {"sample": 0}, "Measure it with --input Vb"),
        (WINDING + "Cx x 0 1u\nRx x 0 1G\n", {"sample": 0}, r"No update can find v\(Cx\)"),
    ],
)
def test_a_refusal_gives_its_remedy_and_writes_nothing(tmp_path, netlist, options, words):
    with pytest.raises(swdae.SwdaeError, match=words):
        exported(tmp_path, netlist, noise={"i(L1)": 0.01}, **options)
    assert not list(tmp_path.glob("*.[ch]"))


@pytest.mark.parametrize("count", range(1, 32))
def test_the_network_sorts(count):
    rows = np.random.default_rng(count).integers(0, 2, (2000, count))
    expected = np.sort(rows, axis=1)
    for pair in map(list, sorting_network(count)):
        rows[:, pair] = np.sort(rows[:, pair], axis=1)
    assert (rows == expected).all()
