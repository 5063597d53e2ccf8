"""Values as unknowns, on simulated logs whose truth is stepped here."""

import numpy as np
import pytest

import swdae

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")

BUCK = """buck
.param duty=0.5 load=4
Vin in 0 24
Vg g 0 PULSE(0 1 0 1n 1n {duty*10u-1n} 10u)
S1 in sw g 0 up
S2 sw 0 0 g dn
L1 sw out 47u Rser=25m
C1 out 0 220u Rser=30m
Rload out 0 {load}
.model up SW(VT=0.5 RON=15m ROFF=1Meg)
.model dn SW(VT=-0.5 RON=15m ROFF=1Meg)
.tran 100n 10m
"""
BOARD = {"measure": {"i(L1)": "i", "v(out)": "v"}, "duty": "duty", "shift": 0, "noise": {"i": 5e-3, "v": 3e-3}}
PERIODS = 500


def buck_log(esr=0.03, capacitance=220e-6, load=4.0, gain=1.0, dead=0):
    """Each value may be one for every period. `dead` is in hundredths of a period."""
    random, rows, i, v = np.random.default_rng(1), [], 2.33, 11.88
    for k, (r, c, rl) in enumerate(np.broadcast(esr, capacitance, np.full(PERIODS, load))):
        on = 50 + 2 * (k // 100 % 2)
        for j in range(100):
            out = (v + r * i) / (1 + r / rl)
            if j % 25 == 5:
                rows.append(
                    (1e-5 * (k + j / 100), on / 100, random.normal(i, 5e-3), random.normal(gain * out, 3e-3), r, c, rl)
                )
            node = 0.005 * i - 0.8 if j < dead or on <= j < on + dead else 24 * (j < on)
            step = 1e-7 * (node - 0.04 * i - out) / 47e-6
            v, i = v + 1e-7 * (i + step / 2 - out / rl) / c, i + step
    time, *columns = np.transpose(rows)
    return swdae.Capture(time, dict(zip(("duty", "i", "v", "esr", "c", "load"), columns, strict=True)))


def assert_follows(found, name, truth, within):
    late = slice(len(found.time) // 3, None)
    errors = (found[name] - truth)[late]
    assert np.sqrt(np.mean(errors**2)) < within
    assert np.mean(np.abs(errors) < 3 * found[f"std({name})"][late]) > 0.85


@pytest.mark.parametrize("method", ["kalman", "smoother"])
def test_an_ageing_capacitor_is_followed(write, tmp_path, method):
    log = buck_log(np.linspace(0.03, 0.06, PERIODS), np.linspace(220e-6, 180e-6, PERIODS))
    options = {"unknown": ["C1.Rser=30m/5m", "C1=40u/5m"], "compare": {"C1.Rser": "esr"}, "method": method}
    found = swdae.estimate_capture(write("b.cir", BUCK), log, **BOARD, **options, report=tmp_path / "r.html")
    assert_follows(found, "C1.Rser", log["esr"], 3e-3)
    assert_follows(found, "C1", log["c"], 10e-6)
    assert found.comparison["C1.Rser"].rms < 4e-3
    assert "C1.Rser" not in found.parts and "C1.Rser" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("name", "board", "truth", "within"),
    [
        ("load=2/5m", {"load": np.linspace(4, 3, PERIODS)}, None, 0.05),
        ("gain(v(out))", {"gain": 1.04}, 1.04, 0.002),
        ("dead-time", {"dead": 2}, 200e-9, 5e-9),
    ],
)
def test_a_param_a_gain_and_the_dead_time_are_found(write, name, board, truth, within):
    log, dead_time = buck_log(**board), 150e-9 if "dead" in board else None
    found = swdae.estimate_capture(write("b.cir", BUCK), log, **BOARD, unknown=name, tolerance=0, dead_time=dead_time)
    assert_follows(found, name.partition("=")[0], log["load"] if truth is None else truth, within)


def test_a_live_estimator_follows_a_value_and_keeps_it_positive(netlist):
    circuit = netlist("V1 a 0 SIN(0 1 1k)\nR1 a b 100\nC1 b 0 10u")
    system, time = circuit.system("v(b)", unknown="C1"), np.arange(1, 400) * 2e-5
    response = 1 / (1 + 2j * np.pi * 1e3 * 100 * 1e-6)
    truth = np.imag(response * np.exp(2j * np.pi * 1e3 * time))
    observer = swdae.KalmanFilter(0.01, initial_std={"v(C1)": 1, "C1": 2e-5}, process_std={"C1": 2e-5, "v(C1)": 0.3})
    live = swdae.LiveEstimator(system, observer, "none")
    values = np.array([live.step(t, y).state[1] for t, y in zip(time.tolist(), truth.tolist(), strict=True)])
    assert values.min() > 0
    assert values[-1] == pytest.approx(1e-6, rel=0.03)
    assert values == pytest.approx(swdae.estimate(system, circuit.switching(), time, truth, observer=observer)["C1"])


def test_an_unknown_sine_stays_a_sine(write):
    model, time = write("g.cir", "grid\nVg a 0 SIN(0 325 50)\nR1 a b 1k\nC1 b 0 1u\n"), np.arange(2000) * 5e-5
    tones = {49.5: 310 * np.exp(2j), 247.5: 9.0}
    grid, seen = (
        sum(np.imag(size * np.exp(2j * np.pi * f * time) / (1 + lag * 2j * np.pi * f)) for f, size in tones.items())
        for lag in (0, 1e-3)
    )
    log = swdae.Capture(time, {"v": np.random.default_rng(0).normal(seen, 0.3)})
    found = swdae.estimate_capture(
        model, log, measure={"v(b)": "v"}, unknown="Vg", harmonics="5", noise=0.3, tolerance=0
    )
    assert_follows(found, "Vg", grid, 0.4)
    assert_follows(found, "frequency(Vg)", 49.5, 0.03)


def test_a_measured_factor_multiplies_a_state(write):
    model = write(
        "p.cir", "p\nVd d 0 0.5\nV1 in 0 10\nR1 in a 1\nC1 a 0 10u\nB1 x 0 V=v(d)*v(a)\nR2 x o 100\nC2 o 0 1u\n"
    )
    time = np.arange(300) * 1e-5
    log = swdae.Capture(time, {"A": np.random.default_rng(0).normal(10, 0.01, 300), "D": np.full(300, 0.8)})
    found = swdae.estimate_capture(model, log, measure={"v(a)": "A"}, inputs={"Vd": "D"})
    assert found["v(C2)"][-1] == pytest.approx(8, abs=0.01)


def test_a_value_of_a_parametric_system_is_followed():
    def build(R, L):
        return swdae.SwitchedSystem(
            swdae.Mode(E=[[L]], A=[[-R]], B=[[1]], C=[[1]]), input_values={"u1": swdae.Sine(1, 0.3)}
        )

    time = np.arange(600) * 0.05
    truth = np.imag(np.exp(0.6j * np.pi * time) / (1.3 + 0.6j * np.pi * 0.8))
    log = swdae.Capture(time, {"y1": np.random.default_rng(0).normal(truth, 0.003)})
    model = swdae.ParametricSystem(build, {"R": 1.0, "L": 1.0})
    found = swdae.estimate_capture(model, log, measure="y1", unknown=["R", "L"], noise=0.003)
    assert_follows(found, "R", 1.3, 0.01)
    assert_follows(found, "L", 0.8, 0.01)


def test_check_says_how_well_a_value_is_followed_and_a_study_agrees(write):
    board = {"measure": ["i(L1)", "v(out)"], "sample": "0.05,0.3,0.55,0.8", "noise": 4e-3, "unknown": "C1.Rser=20m/20m"}
    board["tolerance"] = {"Rload": 0.05}
    found = swdae.check(write("b.cir", BUCK), **board, need={"C1.Rser": "10m"})
    assert found.passes and "C1.Rser within" in found.summary
    studied = swdae.study(write("b.cir", BUCK), **board, runs=8)
    assert 0.5 < studied.rms["C1.Rser"] / found.accuracy["C1.Rser"].std < 2


def test_check_names_a_value_that_a_steady_state_does_not_show(write):
    still = swdae.check(
        write("rc.cir", "rc\nV1 a 0 5\nR1 a b 1k\nC1 b 0 1u\n.tran 10u 1m"), measure="v(b)", unknown="C1"
    )
    assert still.verdict.undetectable == ("C1",) and not still.passes
    faint = swdae.check(write("b.cir", BUCK), measure="i(L1)", sample=0.25, noise=5e-3, unknown="C1=50u/20m")
    assert "blind to C1" in faint.summary


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unknown": "duty"}, "shapes the timing"),
        ({"unknown": "dead-time"}, "needs a first guess"),
        ({"unknown": "C2"}, "C2"),
        ({"unknown": "Vin", "harmonics": 5}, "steady sine"),
        ({"unknown": "Vin", "harmonics": "1,x"}, "--harmonics"),
    ],
)
def test_what_cannot_be_unknown_is_refused(write, options, message):
    with pytest.raises(swdae.SwdaeError, match=message):
        swdae.check(write("b.cir", BUCK), measure="v(out)", **options)


def test_a_bridge_commutes_behind_an_unknown_gain(write):
    model = write(
        "r.cir",
        """bridge
        Vac a b SIN(0 325 50)
        Rb b 0 1Meg
        D1 a r d
        D2 b r d
        D3 0 a d
        D4 0 b d
        L1 r out 1 IC=2
        Rload out 0 100
        .model d D(Ron=10m Roff=10Meg Vfwd=0.8)
    """,
    )
    time = np.arange(1000) * 1e-4
    line, current = 325 * np.sin(100 * np.pi * time), [2.0]
    for volts in np.abs(325 * np.sin(100 * np.pi * (time + 5e-5)))[:-1]:
        current.append(current[-1] + (volts - 1.6 - 100.02 * current[-1]) * (1 - np.exp(-0.01)) / 100)
    log = swdae.Capture(time, {"i": np.random.default_rng(0).normal(current, 2e-3), "v": 1.03 * line})
    options = {"unknown": "gain(Vac)=0.01/1", "tolerance": 0, "shift": 0, "start": "free", "noise": 2e-3}
    found = swdae.estimate_capture(model, log, measure={"i(L1)": "i"}, inputs={"Vac": "v"}, **options)
    assert_follows(found, "gain(Vac)", 1.03, 0.002)


def test_check_judges_an_unknown_sine_along_its_cycle(write):
    model = write("s.cir", "s\nV1 a 0 SIN(0 5 50)\nR1 a b 1k\nC1 b 0 1u\n.tran 10u 1m")
    assert swdae.check(model, measure="v(b)", unknown="V1").verdict.detectable
    hidden = write("h.cir", "h\nV1 a 0 SIN(0 5 50)\nR1 a b 1k\nC1 b 0 1u\nV2 c 0 1\nR2 c 0 1\n.tran 10u 1m")
    assert not swdae.check(hidden, measure="v(c)", unknown="V1").verdict.detectable


def test_an_unknown_param_keeps_its_spelling(write):
    model = write("t.cir", "t\n.param Th=25\nV1 a 0 5\nR1 a b {100+Th}\nC1 b 0 1u")
    assert "Th" in swdae.read_netlist(model).system("v(b)", unknown=["Th"]).states
