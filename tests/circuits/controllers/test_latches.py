"""Latches that the state trips. The buck feeds a fixed voltage, so its current is a triangle in closed form."""

import numpy as np
import pytest

import swdae
from swdae.circuits.circuit import network_of

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")

PERIOD = 5e-6
RIPPLE = 8 * 16 / 24 * PERIOD / 20e-6
"""From 24 V to 8 V, and to 16 V."""
LAST = np.linspace(59, 60, 3001)[:-1] * PERIOD
STAGE = """.param vo=8 late=0 width=100n first=0
Vin in 0 24
Vref ref 0 3
Vclk clk 0 PULSE(0 1 {late} 1p 1p {width} 5u)
Vs sw x 0
L1 x out 20u IC={first}
Vo out 0 {vo}
.model up SW(VT=0.5 RON=1u ROFF=1G)
.model dn SW(VT=-0.5 RON=1u ROFF=1G)
.tran 10n 0.3m uic
"""
ON_Q, ON_BOTH = "S1 in sw q 0 up\nS2 sw 0 0 q dn\n", "S1 in sw q 0 up\nS2 sw 0 nq 0 up\n"
PEAK, SRFLOP, DFLOP = "B1 r 0 V=i(Vs) > v(ref)\n", "A1 clk r 0 0 0 nq q 0 SRFLOP\n", "A1 in 0 clk 0 r nq q 0 DFLOP\n"
XSPICE = f"""{ON_BOTH}B1 r 0 V=i(Vs) - v(ref) + 0.5
A0 [clk r] [dc dr] adc
A2 one high
A3 [dq dnq] [q nq] dac
.model adc adc_bridge(in_low=0.5 in_high=0.5)
.model high d_pullup
.model dac dac_bridge
"""
MODULATORS = {  # the lines, the output voltage, the peak current, and how many switches the state operates
    "Q": (ON_Q + PEAK + SRFLOP, 8, 3, 3),
    "Q and its inverse": (ON_BOTH + PEAK + SRFLOP, 8, 3, 3),
    "one that starts high": (ON_Q + PEAK + SRFLOP.replace("FLOP", "FLOP IC=1"), 8, 3, 3),
    "the switch's current": (ON_Q + "B1 r 0 V=i(S1) > v(ref)\n" + SRFLOP, 8, 3, 3),
    "blanking": (ON_Q + "B1 t 0 V=i(Vs) > 3\nA2 clk 0 0 0 0 n 0 0 INV\nA3 t n 0 0 0 0 r 0 AND\n" + SRFLOP, 8, 3, 3),
    "two limits": (ON_Q + "B1 r 0 V=i(Vs) > v(ref) || i(Vs) > 2.5\n" + SRFLOP, 8, 2.5, 4),
    "a flip-flop": (ON_BOTH + PEAK + DFLOP + ".param width=2.5u", 8, 3, 4),
    "d_dff": (XSPICE + "A1 one dc null dr dq dnq m\n.model m d_dff\n.param width=2.5u", 8, 3, 4),
    "d_srlatch": (XSPICE + "A1 dc dr one null null dq dnq m\n.model m d_srlatch", 8, 3, 3),
    "d_dlatch": (XSPICE + "A1 one dc null dr dq dnq m\n.model m d_dlatch", 8, 3, 3),
    "valley": (ON_Q + "B1 s 0 V=i(Vs) < v(ref)\nA1 s clk 0 0 0 0 q 0 SRFLOP", 16, 3 + RIPPLE, 3),
    "a ramp": (
        ON_Q + "Vr ramp 0 PULSE(0 3 0 4.9u 0.1u 0 5u)\nB1 r 0 V=i(Vs) + v(ramp) > v(ref)\n" + SRFLOP,
        16,
        3 - 3 * (2 / 3 * 5) / 4.9,
        3,
    ),
}


def triangle(time, vo, peak, late=0.0, valley_mode=False):
    duty = vo / 24
    phase = ((time - late) / PERIOD + duty * valley_mode) % 1
    return np.interp(phase, [0, duty, 1], [peak - RIPPLE, peak, peak - RIPPLE])


@pytest.mark.parametrize("name", MODULATORS)
def test_a_modulator_takes_one_switch_for_each_bit_of_memory(netlist, name):
    lines, vo, peak, switches = MODULATORS[name]
    circuit = netlist(STAGE + lines, values={"vo": vo})
    run = circuit.simulate(LAST)
    assert run["i(L1)"] == pytest.approx(triangle(LAST, vo, peak, valley_mode=name == "valley"), abs=1e-4)
    assert len(network_of(circuit).prepare().free) == switches
    assert "Vclk" not in circuit.system().inputs


@pytest.mark.parametrize("name", ["Q", "one that starts high", "a flip-flop"])
@pytest.mark.parametrize("late", [0, 1e-6, 4e-6])
def test_a_steady_state_remembers_the_latch_from_the_period_before(netlist, name, late):
    time = np.linspace(0, 2 * PERIOD, 200)
    run = netlist(STAGE + MODULATORS[name][0], values={"late": late}).simulate(time, start="steady")
    assert run["i(L1)"] == pytest.approx(triangle(time, 8, 3, late), abs=1e-4)


def test_the_steady_state_is_the_one_that_the_loop_settles_in(netlist):
    """Always on is steady too, as the load then takes less than the limit."""
    load = "C1 out 0 100u IC=9\nR1 out 0 100\nI1 out 0 {3 - 2/3 - 8/100}"
    circuit = netlist(STAGE.replace("Vo out 0 {vo}", load) + MODULATORS["Q"][0])
    assert circuit.simulate([0, PERIOD], start="steady")["v(C1)"] == pytest.approx(8, abs=0.02)


def test_reset_beats_set(netlist):
    time = np.linspace(0, 3 * PERIOD, 50)
    run = netlist(STAGE + ON_BOTH + PEAK + SRFLOP, values={"first": 10}).simulate(time, ["v(q)", "v(nq)", "v(r)"])
    assert run["i(L1)"] == pytest.approx(10 - 8 * time / 20e-6, abs=1e-4)
    assert np.allclose([run["v(q)"], run["v(nq)"], run["v(r)"]], [[0], [1], [1]])


def test_a_latch_that_trips_while_it_is_set_holds_the_current_there(netlist):
    circuit = netlist(STAGE + ON_Q + PEAK + SRFLOP, values={"first": 2.9, "width": 1e-6})
    time = np.linspace(0.2e-6, 4e-6, 500)
    expected = 3 - 8 * np.maximum(time - 1e-6, 0) / 20e-6
    assert circuit.simulate(time)["i(L1)"] == pytest.approx(expected, abs=0.00301)
    assert "hysteresis of 0.1 %" in " ".join(circuit.notices)


def test_a_latch_that_undoes_its_own_reset_at_once_is_refused(netlist):
    circuit = netlist(STAGE + MODULATORS["the switch's current"][0], values={"first": 5})
    with pytest.raises(swdae.SwdaeError, match="Chattering.*A1"):
        circuit.simulate(LAST)


def test_a_latch_that_drives_nothing_takes_no_switch(netlist):
    circuit = netlist(STAGE + ON_Q.replace(" q ", " clk ") + PEAK + SRFLOP)
    assert not network_of(circuit).prepare().free


@pytest.mark.parametrize("other", ["", "S3 in y clk 0 up\nS4 y 0 0 clk dn\nR1 y 0 1"])
def test_dead_time_is_refused(netlist, other):
    with pytest.raises(swdae.SwdaeError, match="--dead-time cannot delay S1 and S2"):
        netlist(STAGE + ON_BOTH + PEAK + SRFLOP + other, dead_time=20e-9)
