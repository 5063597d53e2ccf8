import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import CASES, FLYING, rms, table

import swdae
from swdae.circuits import stages
from swdae.circuits.circuit import network_of

SWITCH = "\n.model sw SW(VT=0.5 RON=1m ROFF=1G)\n.tran 1u 1m UIC"
BRIDGE = "Vin in 0 10\nS1 in sw a 0 sw\nS2 sw 0 b 0 sw\nL1 sw out 1m\nR1 out 0 1\n"


def test_charge_sharing_is_a_jump_with_an_impulse(netlist):
    circuit = netlist("Vg g 0 PWL(1u 0 3u 1)\nC1 a 0 1u IC=9\nC2 b 0 2u IC=3\nS1 a b g 0 sw" + SWITCH)
    run = circuit.simulate([5e-6], ["i(S1)"], ideal=True)
    assert_allclose(run.events.time, [0, 2e-6])
    assert_allclose([run.states[0], run.impulses.weights[:, 0, 0]], [[5, 5], [0, 4e-6]])


def test_an_interrupted_current_is_an_impulse_of_voltage(netlist):
    circuit = netlist("Vg g 0 PWL(1u 1 3u 0)\nL1 a 0 1m IC=2\nS1 a 0 g 0 sw" + SWITCH)
    run = circuit.simulate([5e-6], ["v(a)"], ideal=True)
    assert (run["i(L1)"].item(), run.impulses.weights[1].item()) == (0, pytest.approx(-2e-3))


def test_floating_nodes_and_parallel_shorts_take_their_limits(netlist):
    circuit = netlist(
        """
        Vin in 0 10
        Von on 0 1
        S1 in a 0 on sw
        C1 a b 1u IC=4
        S2 b 0 0 on sw
        S3 in c on 0 sw
        S4 in c on 0 big
        R1 c 0 1
        C2 p q 1u IC=1
        .model big SW(VT=0.5 RON=4m)
        """.replace("    ", "")
        + SWITCH
    )
    for ideal in (True, False):
        run = circuit.simulate([1e-6], ["v(a)", "i(S4)", "v(p,q)"], ideal=ideal)
        assert_allclose(run.outputs[0], [7, 2, 1], rtol=1e-9 if ideal else 1e-3)


def test_a_shorted_source_names_the_switches_and_the_time(netlist):
    circuit = netlist(BRIDGE + "Va a 0 PWL(3u 1 5u 0)\nVb b 0 PWL(2u 0 4u 1)" + SWITCH)
    with pytest.raises(swdae.SwdaeError, match="At t = 3e-06: Vin is shorted through S1, S2"):
        circuit.simulate([1e-5], ideal=True)


def test_edges_that_coincide_in_decimals_leave_no_sliver(netlist):
    gates = "Va a 0 PULSE(0 1 0.1u 3n 7n 3.295u 9.9u)\nVb b 0 PULSE(0 1 3.4u 3n 3n 6.597u 9.9u)"
    switching = netlist(BRIDGE + gates + SWITCH).switching()
    assert (switching.modes, switching.lead, switching.period) == (("none", "S1", "S2"), 1, 9.9e-6)
    assert_allclose(switching.durations, [0.1015e-6, 3.3e-6, 6.6e-6], rtol=1e-12)


def test_gates_with_different_periods_repeat_together_or_are_finite(netlist):
    gates = "Va a 0 PULSE(0 1 0 1n 1n 1u 4u)\nVb b 0 PULSE(0 1 0 1n 1n 1u {})"
    assert netlist(BRIDGE + gates.format("6u") + SWITCH).switching().period == 12e-6
    assert netlist(BRIDGE + gates.format("3.14159265u") + SWITCH).switching().end == 1e-3


def test_timings_given_by_the_user(netlist):
    text = "V1 in 0 10\nM1 in g1 sw sw n\nM2 sw g2 0 0 n\nL1 sw out 1m\nR1 out 0 1\n.model n NMOS\n.tran 1m"
    with pytest.raises(swdae.SwdaeError, match="Nothing drives the gate of M1, M2.*--gate"):
        netlist(text).switching()
    circuit = netlist(text, gates={"m1": "PWM(10u 0.3 1u)", "M2": "!M1"})
    assert "MOSFET M1, M2: modelled as a switch of 10 mΩ" in circuit.notices[0]
    assert circuit.switching().modes[:3] == ("M2", "M1", "M2")
    assert circuit.simulate(np.linspace(20e-3, 21e-3, 999))["i(L1)"].mean() == pytest.approx(3 / 1.01, rel=1e-3)
    for gates, message in (
        ({"M3": "on"}, "unknown switch"),
        ({"M1": "!M2", "M2": "!M1"}, "follows"),
        ({"M1": "half"}, "Cannot read"),
    ):
        with pytest.raises(swdae.SwdaeError, match=message):
            netlist(text, gates=gates)


@pytest.mark.parametrize("ideal", [False, True])
def test_a_diode_stops_a_resonance_after_half_a_cycle(netlist, ideal):
    circuit = netlist("V1 in 0 10\nD1 in a d\nL1 a b 1u\nC1 b 0 1u\n.model d D(Ron=1n Vfwd=1)\n.tran 1m UIC")
    run = circuit.simulate([1e-4], ideal=ideal)
    assert run.events.modes[-2:] == ("D1", "none")
    assert (run.events.time[-1], run["v(C1)"].item()) == pytest.approx((np.pi * 1e-6, 18), rel=1e-6)


@pytest.mark.parametrize("ideal", [False, True])
def test_four_diodes_change_at_once(netlist, ideal):
    bridge = "V1 a b SIN(0 10 50)\nD1 a p d\nD2 b p d\nD3 0 a d\nD4 0 b d\nL1 p q 10 IC=6.366\nR1 q 0 1\n"
    time = np.linspace(0.0001, 0.0901, 301)
    run = netlist(bridge + ".model d D(Ron=1u)\n.tran 1 UIC").simulate(time, ["v(p)"], ideal=ideal)
    assert_allclose(run["v(p)"], np.abs(10 * np.sin(100 * np.pi * time)), atol=1e-4)


def test_chattering_stops_with_an_error(netlist):
    circuit = netlist(
        "V1 in 0 10\nVr r 0 5\nS1 in out r out sw\nC1 out 0 1u\nR1 out 0 1\n.model sw SW(RON=0.1)\n.tran 1m UIC"
    )
    with pytest.raises(swdae.SwdaeError, match="Chattering at t = .*S1.*hysteresis"):
        circuit.simulate([1e-3])


def test_the_pattern_of_a_discontinuous_converter(netlist):
    text = "Vin in 0 10\nVg g 0 PULSE(0 1 0 1n 1n 1.999u 10u)\nS1 in sw g 0 sw\nD1 0 sw d\nL1 sw out 10u\nVo out 0 4\n"
    circuit = netlist(text + ".model d D(Ron=1m)" + SWITCH)
    pattern = circuit.pattern(ideal=True)
    assert (pattern.modes, pattern.periodic) == (("S1", "D1", "none"), True)
    assert_allclose(pattern.durations, [2e-6, 3e-6, 5e-6], rtol=1e-6)
    assert swdae.detectability(circuit.system(ideal=True, commutate=False), pattern).determinable
    with pytest.raises(swdae.SwdaeError, match="commutate=False"):
        swdae.detectability(circuit.system(), circuit.switching())


def test_forty_switches(netlist):
    cells = "".join(
        f"V{k} g{k} 0 PULSE(0 1 {3 * k}u 1n 1n 27.1u 60u)\nSa{k} p{k + 1} p{k} g{k} 0 sw\n"
        f"Sb{k} {f'n{k}' if k else 'p0'} n{k + 1} 0 g{k} low\n" + f"C{k} p{k} n{k} 100u IC={30 * k}\n" * bool(k)
        for k in range(20)
    )
    circuit = netlist(
        cells
        + "Vdc p20 n20 600\nVn n20 0 0\nL1 p0 out 100u\nR1 out 0 12\n.model low SW(VT=-0.5 RON=1m ROFF=1G)"
        + SWITCH
    )
    run = circuit.simulate(np.linspace(300e-6, 600e-6, 3001))
    assert len(run.system.modes) <= 60
    assert run["i(L1)"].mean() == pytest.approx(600 * 27.101 / 60 / 12.02, rel=0.01)


def test_flying_capacitor_matches_its_recorded_truth():
    truth = table(FLYING / "truth.csv")
    run = swdae.read_netlist(FLYING / "converter.cir").simulate(truth[:, 0], initial_state={"v(C1)": 140, "v(C2)": 470})
    assert (rms(run.states - truth[:, 1:]) < [0.01, 0.01, 0.001]).all()


def test_signal_names():
    circuit = swdae.read_netlist(CASES / "charge-sharing" / "circuit.cir")
    run = circuit.simulate([1e-6], ["V(A)", "v(in, a)", "v(R1)", "i(R1)", "i(vin)", "v(c1)", "v(g)"])
    held = 12 * -np.expm1(-0.05)
    assert_allclose(
        run.outputs[0], [held, 12 - held, 12 - held, (12 - held) / 20, (held - 12) / 20, held, 0], rtol=1e-6
    )
    for name, message in (("v(nowhere)", "unknown node"), ("i(L1)", "unknown element"), ("out", "not a signal")):
        with pytest.raises(swdae.SwdaeError, match=message):
            circuit.system([name])


def test_a_gate_capacitor_leaves_the_drive_known_and_a_follower_is_refused(netlist):
    text = "Vin in 0 12\nVg a 0 PULSE(0 4.5 0 1n 1n 4u 10u)\nRg a g 10\nCg g 0 100p\n.model n NMOS(VTO=2 KP=4)\n"
    assert "100 mΩ" in netlist(text + "M1 x g 0 0 n\nL1 in x 1m\nR1 x 0 1k").notices[0]
    with pytest.raises(swdae.SwdaeError, match="source follower"):
        netlist(text + "M1 in g x x n\nL1 x 0 1m\nR1 x 0 1k")


def test_the_diodes_fit_does_not_depend_on_a_recordings_origin(netlist):
    text = "V1 in 0 10\nS1 in sw g 0 sw\nD1 0 sw d\nL1 sw out 100u\nR1 out 0 1\n.model d D" + SWITCH
    gates = [
        swdae.PiecewiseLinear(start + 5e-6 * np.arange(11), np.arange(11) % 2, hold=True) for start in (-1e-3, 0, 0.5)
    ]
    notices = {netlist(text, gates={"S1": gate}).notices for gate in gates}
    assert len(notices) == 1
    assert "fitted at 4.5" in notices.pop()[0]


def test_each_stage_runs_once_and_other_values_need_no_fit(netlist, monkeypatch):
    fits = []
    fitted = stages.fitted
    monkeypatch.setattr(stages, "fitted", lambda *given: fits.append(1) or fitted(*given))
    circuit = netlist(
        "V1 in 0 10\nVg g 0 PULSE(0 1 0 1n 1n 4u 10u)\nS1 in a g 0 sw\nR1 a b 1\nC1 b 0 1u\n.model sw SW(VT=0.5)"
    )
    circuit.simulate([1e-6], ["v(a)"])
    network = network_of(circuit)
    other = network.with_values({"R1": 2.0})
    assert other.prepare().gate_of is network.prepare().gate_of
    assert [each.value for each in other.fit().netlist.of("R")] == [2]
    assert len(fits) == 1
