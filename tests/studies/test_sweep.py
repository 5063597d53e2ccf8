import json

import numpy as np
import pytest
from support import CASES, FLYING

import swdae

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")

TANKS = """
.param c=1u
I1 0 a 1m
L1 a b 1m
C1 a b 2.2u
L2 b 0 1m
C2 b 0 {c}
"""
"""Two lossless tanks in series. At equal frequencies they can ring against each other unseen."""
RINGING = """
[modes.ring]
A = [[0, 1], [-1, 0]]
C = [[0, 0]]
[modes.look]
A = [[0, 0], [0, 0]]
C = [[1, 0]]
[switching]
modes = ["ring", "look"]
durations = [1, 1]
periodic = true
"""


def converter(levels, off="1G"):
    cells = levels - 1
    upper = ["sw", *(f"p{k}" for k in range(1, cells)), "dc"]
    lower = ["sw", *(f"n{k}" for k in range(1, cells)), "0"]
    lines = [".param duty=0.45", "Vdc dc 0 600", "L1 sw out 1m", "Rload out 0 12"]
    for k in range(1, levels):
        lines += [
            f"Vg{k} g{k} 0 PULSE(0 1 {12 * (k - 1)}u 1n 1n {{duty*{12 * cells}u-1n}} {12 * cells}u)",
            f"S{k}a {upper[k]} {upper[k - 1]} g{k} 0 upper",
            f"S{k}b {lower[k - 1]} {lower[k]} 0 g{k} lower",
        ]
    lines += [f"C{k} p{k} n{k} 22u" for k in range(1, cells)]
    lines += [f".model upper SW(VT=0.5 RON=0.02 ROFF={off})", f".model lower SW(VT=-0.5 RON=0.02 ROFF={off})"]
    return "\n".join(lines)


def values(found):
    return [each.value for each in found.blind]


def test_seven_levels_are_blind_where_the_duty_shares_a_factor_with_six(command):
    arguments = "--measure", "i(L1)", "--sweep", "duty=0.05:0.95:5", "--json"
    status, out, _ = command("check", FLYING / "seven-level.cir", *arguments)
    blind = json.loads(out)["blind"]
    assert status == 1
    assert [each["value"] for each in blind] == pytest.approx([1 / 3, 1 / 2, 2 / 3], abs=1e-9)
    odd, pairs = ["v(C1) + v(C3) + v(C5)"], ["v(C1) + v(C4)", "v(C2) + v(C5)"]
    assert [each["undetectable"] for each in blind] == [odd, pairs, odd]
    assert all(each["weak"][0] < each["value"] < each["weak"][1] < each["weak"][0] + 1e-3 for each in blind)


def test_six_levels_have_no_blind_duty(netlist):
    found = swdae.sweep(netlist(converter(6)), "duty", 0.05, 0.95, measure=["i(L1)"], points=5)
    assert (found.blind, found.weak, found.failed) == ((), (), ())
    assert all(np.isclose(found.values, k / 5, atol=1e-12).any() for k in range(1, 5))


def test_strong_leakage_does_not_mask_a_blind_end(netlist):
    found = swdae.sweep(netlist(converter(7, "1Meg")), "duty", 0.45, 0.5, measure=["i(L1)"], points=5)
    assert [(each.value, each.undetectable) for each in found.blind] == [(0.5, ("v(C1) + v(C4)", "v(C2) + v(C5)"))]


def test_multiples_of_half_a_ringing_period(command, write):
    model = write("ringing.toml", RINGING)
    status, out, _ = command("check", model, "--sweep", "ring=1:7:9", "--json", "--report", "sweep.html")
    blind = json.loads(out)["blind"]
    assert status == 1
    assert [each["value"] for each in blind] == pytest.approx(np.pi * np.arange(1, 3), abs=1e-6)
    assert all(each["undetectable"] == ["x2"] and each["stretch"] is None for each in blind)
    assert "blind at 3.14159" in (model.parent / "sweep.html").read_text("utf-8")


def test_a_value_that_fails_is_reported(command, write):
    status, out, _ = command("check", write("ringing.toml", RINGING), "--sweep", "segment(2)=0:2:5")
    assert status == 2
    assert "No verdict at 0: segment(2) must be positive" in out


def test_a_resonance_on_a_logarithmic_scale(netlist):
    found = swdae.sweep(netlist(TANKS), "C2", "100n", "100u", measure=["v(a)"], points=13)
    assert found.logarithmic
    assert values(found) == pytest.approx([2.2e-6], rel=1e-6)


def test_a_circuit_keeps_its_values_and_refuses_a_changed_file(netlist, write):
    circuit = netlist(TANKS, values={"L2": "2m", "C": 5e-6})
    assert values(swdae.sweep(circuit, "c", 0.5e-6, 3e-6, measure="v(a)", points=7)) == pytest.approx([1.1e-6])
    write("circuit.cir", "title\n" + TANKS.replace("2.2u", "1u"))
    with pytest.raises(swdae.SwdaeError, match="has changed"):
        swdae.sweep(circuit, "c", 0.5e-6, 3e-6, measure="v(a)")


def test_chosen_sensors_serve_the_whole_range(netlist):
    found = swdae.sweep(netlist(TANKS), "c", 1e-6, 3e-6, measure=["v(a)", "v(b)", "i(L1)"], choose=True, points=7)
    assert not found.blind
    assert [len(each.outputs) for each in found.sensor_sets["detectable"]] == [2, 2, 2]


def test_a_blind_stretch_under_a_gate_option(netlist):
    """The capacitor is seen only while both switches conduct, which takes a duty above the second one's delay."""
    circuit = netlist("C1 a 0 1u\nS1 a b g 0 sw\nS2 b c h 0 sw\nR1 c 0 1k\nC2 c 0 1u\n.model sw SW(VT=0.5)")
    gates = {"S1": "PWM(10u {d})", "S2": "PWM(10u 0.5 4u)"}
    (blind,) = swdae.sweep(circuit, "d", 0.1, 0.8, measure=["v(c)"], gates=gates, points=5).blind
    assert blind.stretch == pytest.approx((0.1, 0.4), abs=1e-4)
    assert blind.undetectable == ("v(C1)",)


def test_a_hidden_direction_that_decays_is_not_blind(netlist):
    bridge = netlist("V1 s 0 1\nR1 s a 1k\nR2 a 0 2k\nR3 s b 1k\nR4 b 0 1k\nC1 a b 1u")
    assert not swdae.sweep(bridge, "R4", 1e3, 3e3, measure=["i(V1)"], points=5).weak


@pytest.mark.parametrize(
    ("text", "message"),
    [("ring", "NAME=FROM:TO"), ("ring=2:1", "lower value"), ("rung=1:2", "Known: duration"), ("ring=1:x", "number")],
)
def test_a_bad_range_is_refused(command, write, text, message):
    status, _, err = command("check", write("ringing.toml", RINGING), "--sweep", text)
    assert status == 2 and message in err


def test_a_diode_follows_its_own_pattern_at_each_value(netlist):
    """A buck's current stops in each period once the load passes 2 L / ((1 − D) T), here 16.7 Ω."""
    buck = netlist("""
        V1 in 0 240
        Vg g 0 PULSE(0 1 0 1n 1n 4u 10u)
        S1 in sw g 0 sw
        D1 0 sw dd
        L1 sw out 50u
        C1 out 0 22u
        Rload out 0 5
        .model sw SW(VT=0.5 RON=0.02)
        .model dd D(IS=1e-9)
        .tran 1u 5m
    """)
    found = swdae.sweep(buck, "Rload", 15, 18, measure=["v(out)"], points=5)
    assert not found.weak and not found.failed
    assert np.abs(found.values - 2 * 50e-6 / (0.6 * 10e-6)).min() < 0.2
    assert "simulated pattern" in found.notes[-1]


BUCK = """.param period=5u
Vin in 0 24
S1 in sw q 0 up
S2 sw 0 0 q dn
L1 sw out 20u
C1 out 0 10u
R1 out 0 4
.model up SW(VT=0.5 RON=1m)
.model dn SW(VT=-0.5 RON=1m)
.tran 10n 2m uic
"""


def test_a_threshold_has_no_verdict_where_peak_current_mode_is_unstable(netlist):
    latch = "Vref ref 0 3\nVk k 0 PULSE(0 1 0 1n 1n 10n 5u)\nB1 r 0 V=i(L1) > v(ref)\nA1 k r 0 0 0 0 q 0 SRFLOP"
    found = swdae.sweep(netlist(BUCK + latch), "Vref", 2, 4.5, measure=["v(out)"], sample=0.9, points=5)
    at_half_duty = 12 / 4 + 12 * 2.5e-6 / 20e-6 / 2
    (failure,) = found.failed
    assert failure.stretch == pytest.approx((at_half_duty, 4.5), rel=0.02)
    assert "ramp" in failure.reason
    assert not any("does not depend" in note for note in found.notes)


def test_the_triggers_follow_a_swept_period(netlist):
    """Samples half a cycle of the filter's ringing apart see one phase of it only."""
    text = BUCK.replace("R1 out 0 4", "R1 out 0 1k") + "Vg q 0 PULSE(0 1 0 1n 1n 1u {period})"
    found = swdae.sweep(netlist(text), "period", 30e-6, 60e-6, measure=["v(out)"], sample=0.5, points=9)
    assert [each.value for each in found.blind] == pytest.approx([np.pi * np.sqrt(20e-6 * 10e-6)], rel=1e-3)


def test_a_negative_shift_is_the_same_pattern_a_period_earlier(netlist):
    circuit = netlist((CASES / "converters/dab-reversing/converter.cir").read_text().partition("\n")[2])
    early, late = (
        swdae.sweep(circuit, "phi", start, start + 0.2, measure=["v(out)"], sample=0.35, points=5)
        for start in (-0.1, 0.9)
    )
    assert not early.failed
    assert early.margins[[0, -1]] == pytest.approx(late.margins[[0, -1]], rel=1e-6)
