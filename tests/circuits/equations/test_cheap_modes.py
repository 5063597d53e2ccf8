"""Modes in floating point, against the same modes in exact arithmetic."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import swdae
from swdae.model.system import assemble, family_of, physics_of

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")

BRIDGE = """V1 in 0 SIN(40 5 1k)
Vg g 0 PULSE(0 1 0 0 0 20u 50u)
S1 in sw g 0 high
S2 sw 0 0 g low
.model high SW(VT=0.5 RON=20m ROFF=10Meg)
.model low SW(VT=-0.5 RON=30m ROFF=1e12)
"""
CIRCUITS = {
    "plain": ("L1 sw out 1m\nC1 out 0 22u\nR1 out 0 5", ["v(sw)", "i(S1)", "i(C1)"]),
    "capacitor across the source": ("C0 in 0 1u\nL1 sw out 1m\nC1 out 0 22u\nR1 out 0 5", ["i(V1)", "i(C0)"]),
    "capacitors in a loop": ("L1 sw a 1m\nC1 a 0 2u\nC2 a b 3u\nC3 b 0 5u\nR1 b 0 9\nR2 a 0 20", ["i(C2)", "v(b)"]),
    "inductors in a star": ("L1 sw a 1m\nL2 a b 2m\nL3 a c 3m\nR1 b 0 4\nC1 c 0 9u\nR2 c 0 7", ["v(a)", "i(R1)"]),
    "an isolated winding": ("R0 sw p 1\nL1 p 0 1m\nL2 a b 4m\nK L1 L2 0.9\nC1 a b 5u\nR1 a b 30", ["v(a,b)", "i(R1)"]),
    "controlled sources": (
        "L1 sw a 1m\nVs a b 0\nR1 b 0 4\nF1 0 c Vs 0.5\nC1 c 0 9u\nG1 c 0 c 0 0.1\nE1 d 0 c 0 2\nH1 e d Vs 3\nR2 e 0 1",
        ["v(e)", "i(E1)", "i(G1)"],
    ),
    "a diode": ("L1 sw a 1m\nR1 a 0 9\nD1 a b d\nC1 b 0 9u\nR2 b 0 50\n.model d D(Ron=1 Vfwd=0.7)", ["i(D1)"]),
}


def circuit_of(tmp_path, text):
    (tmp_path / "c.cir").write_text(f"title\n{text}\n.end\n")
    return swdae.read_netlist(tmp_path / "c.cir")


def exactly(system):
    """The same system with no shortcut."""
    names = (system.states, system.inputs, system.outputs)
    return assemble(system.modes, names, system.input_values, replace(physics_of(system), shortcut=None))


def assert_same_run(first, second):
    pairs = [(first.states, second.states), (first.outputs, second.outputs), (first.events.after, second.events.after)]
    for ours, exact in pairs:
        assert (np.abs(ours - exact) <= 1e-10 * np.abs(exact).max(0) + 1e-14).all()
    assert first.events.modes == second.events.modes
    assert first.events.time == pytest.approx(second.events.time, rel=1e-9)
    assert first.events.before == pytest.approx(second.events.before, rel=1e-9, abs=1e-9)
    assert first.impulses.weights == pytest.approx(second.impulses.weights, rel=1e-9, abs=1e-13)


@pytest.mark.parametrize(("name", "ideal"), list(itertools.product(CIRCUITS, (False, True))))
def test_cheap_modes_give_the_exact_run(tmp_path, name, ideal):
    text, probes = CIRCUITS[name]
    circuit = circuit_of(tmp_path, BRIDGE + text)
    system, time = circuit.system(probes, ideal=ideal), np.linspace(0, 1e-3, 301)
    start = 1 + np.arange(len(system.states))  # which breaks every constraint
    run = swdae.simulate(system, circuit.switching(), time, initial_state=start)
    assert not family_of(system).reductions
    assert set(run.events.modes) <= set(system.modes)
    assert_same_run(run, swdae.simulate(exactly(system), circuit.switching(), time, initial_state=start))


def test_unknown_inputs_and_offsets_keep_the_shortcut(tmp_path):
    circuit = circuit_of(tmp_path, BRIDGE + CIRCUITS["a diode"][0])
    system = swdae.with_unknowns(circuit.system(["i(S1)", "v(sw)"]), inputs=["V1"], offsets=["v(sw)"])
    run = [circuit.switching(), np.linspace(0, 1e-3, 301)]
    cheap = swdae.simulate(system, *run, initial_state=[0, 0, 30, 2])
    assert not family_of(system).reductions
    assert_same_run(cheap, swdae.simulate(exactly(system), *run, initial_state=[0, 0, 30, 2]))


@pytest.mark.parametrize("ideal", [False, True])
def test_a_stiff_mode_or_another_structure_takes_the_exact_route(tmp_path, ideal):
    system = circuit_of(tmp_path, BRIDGE + CIRCUITS["plain"][0]).system(ideal=ideal)
    assert physics_of(system).shortcut.reduction("S1")
    assert physics_of(system).shortcut.reduction("none") is None


def chain(cells, first, last, name):
    """Half-bridge cells from node `first` to node `last`, with carriers that share no period with the reference."""
    nodes = [first, *(f"{name}{k}" for k in range(1, cells)), last]
    return "".join(f"X{name}{k} {nodes[k]} {nodes[k + 1]} r{name} cell shift={k / cells}\n" for k in range(cells))


CELL = """.subckt cell top bottom ref shift=0
Vtri tri 0 PWL(0 0 0.53m 1 1.06m 0) r=0 td={shift*1.06m}
Sin top plus ref tri sw
Sby top bottom tri ref sw
C plus bottom 3m IC={100+9*shift}
.ends
.model sw SW(VT=0 RON=5m ROFF=10Meg)
Vru ru 0 SIN(0.5 0.4 50)
Vrl rl 0 SIN(0.5 -0.4 50)
.tran 10u 20m UIC
"""
ARM = CELL + "V1 in 0 PWL(0 400 7m 400 7m 450 9m 380)\nR1 in a 2\nL1 a b 6m\n" + chain(8, "b", "0", "u")
LEG = (
    CELL
    + "Vp p 0 250\nVn 0 n 250\nLu a m 5m IC=3\nLl m b 5m\nLo m o 9m\nRo o 0 20\n"
    + chain(5, "p", "a", "u")
    + chain(5, "b", "n", "l")
)


@pytest.mark.parametrize(("text", "ideal"), [(ARM, False), (ARM, True), (LEG, False)], ids=["arm", "ideal arm", "leg"])
def test_modes_that_are_used_once_are_streamed(tmp_path, text, ideal):
    circuit = circuit_of(tmp_path, text)
    system, switching = circuit.system(["v(b)", "i(Xu1.C)"], ideal=ideal), circuit.switching(0.0105, 0.0)
    edge = switching.durations[:9].sum()
    time = np.sort(np.append(np.linspace(0, 0.01, 401), [edge, edge, 0.007]))
    run = swdae.simulate(system, switching, time, initial_state=circuit.initial_state)
    assert not family_of(system).flows
    assert_same_run(run, swdae.simulate(exactly(system), switching, time, initial_state=circuit.initial_state))


def test_a_stiff_circuit_is_not_streamed(tmp_path):
    circuit = circuit_of(tmp_path, ARM + "Rs b s 1\nCs s 0 10n\n")
    system, switching, time = circuit.system(["v(b)"]), circuit.switching(0.004, 0.0), np.linspace(0, 0.0039, 101)
    run = swdae.simulate(system, switching, time, initial_state=circuit.initial_state)
    assert family_of(system).flows
    assert_same_run(run, swdae.simulate(exactly(system), switching, time, initial_state=circuit.initial_state))


@pytest.mark.parametrize(
    "observer",
    [swdae.KalmanFilter([0.5, 0.05], 100.0, 1.0), swdae.KalmanSmoother([0.5, 0.05], 100.0), swdae.IntervalObserver()],
)
def test_a_full_table_of_modes_changes_nothing(tmp_path, monkeypatch, observer):
    circuit = circuit_of(tmp_path, CELL + "V1 in 0 200\nR1 in a 2\nL1 a b 6m\n" + chain(4, "b", "0", "u"))
    time, system = np.linspace(0, 0.02, 1001), circuit.system(["v(b)", "i(L1)"])
    outputs = np.random.default_rng(0).normal(circuit.simulate(time, system.outputs).outputs, [0.5, 0.05])
    monkeypatch.setattr("swdae.observers.kalman.run._TAPE_BYTES", 1)
    roomy = swdae.estimate(system, circuit.switching(), time, outputs, observer=observer)
    monkeypatch.setattr("swdae.flow.mode_table.modes_to_keep", lambda _: 1)
    tight = swdae.estimate(system, circuit.switching(), time, outputs, observer=observer)
    assert np.array_equal(tight.states, roomy.states)
    assert tight.consistency == roomy.consistency


def test_a_full_table_still_settles_diodes_and_gives_impulses(tmp_path, monkeypatch):
    circuit = circuit_of(tmp_path, BRIDGE + "C0 sw 0 1n\n" + CIRCUITS["a diode"][0])
    time = np.linspace(0, 1e-3, 301)
    roomy = circuit.simulate(time, ["i(C0)"], ideal=True)
    monkeypatch.setattr("swdae.flow.mode_table.modes_to_keep", lambda _: 1)
    assert_same_run(circuit.simulate(time, ["i(C0)"], ideal=True), roomy)
    assert np.abs(roomy.impulses.weights).max() == pytest.approx(45e-9, rel=0.02)  # C0 times the source's peak
