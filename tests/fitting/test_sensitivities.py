"""The parametric model against the exact simulator, and its sensitivities against finite differences."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import swdae
from swdae.fitting.solving.prediction import Weighting, predict
from swdae.jobs.estimating.fit_setup import setup_of
from swdae.jobs.estimating.matching.job import Job
from swdae.jobs.estimating.uncertainty import with_parameters
from swdae.jobs.settings import Settings
from swdae.jobs.user_model import UserModel

SWITCH = ".model fet SW(VT=0.5 RON=0.05 ROFF=1Meg)\n.model dio D(Vfwd=0.6 Ron=0.03 Roff=1Meg)\n"
GATE = "Vg g 0 PULSE(0 1 1u 1n 1n 3u 10u)\n"
BUCK = "Vin in 0 24\nS1 in sw g 0 fet\nD1 0 sw dio\nL1 sw out 22u Rser=0.1\nC1 out 0 10u Rser=0.05\nRload out 0 20\n"
# Each has its netlist, what is measured, and its options.
CIRCUITS = {
    "a current that stops": (BUCK + GATE, ["v(out)", "i(C1)"], {}),
    "a snubber that rings": (BUCK + GATE + "Rs sw x 20\nCs x 0 200p\n", ["v(out)", "i(L1)"], {}),
    "perfect coupling": (
        GATE + "Vin in 0 15\nLp in d 80u Rser=0.1\nLs 0 s 20u\nK1 Lp Ls 1\nS1 d 0 g 0 fet\nD1 s out dio\n"
        "C1 out 0 10u\nRload out 0 30\n",
        ["v(out)", "i(D1)"],
        {},
    ),
    "a turns ratio": (
        GATE + ".param n=2\nVin in 0 15\nLp in d 80u Rser=0.1\nLs 0 s {80u/n/n}\nK1 Lp Ls 1\nS1 d 0 g 0 fet\n"
        "D1 s out dio\nC1 out 0 10u\nRload out 0 30\n",
        ["v(out)"],
        {"tolerance": {"n": 0.1}},
    ),
    "charge that is shared": (
        GATE + "V1 in 0 10\nR1 in a 2\nC1 a 0 1u\nS1 a b g 0 fet\nC2 b 0 2u\nR2 b 0 5\n",
        ["v(a)", "v(b)"],
        {"ideal": True},
    ),
    "a loop of capacitors": (
        GATE + "V1 in 0 SIN(5 3 50k)\nC1 in a 1u\nC2 a 0 2u\nS1 a b g 0 fet\nR2 b 0 5\nR1 in a 9\n",
        ["v(a)"],
        {},
    ),
    "dead time": (
        ".param duty=0.3\nVg g 0 PULSE(0 1 1u 1n 1n {duty*10u} 10u)\nVin in 0 24\nS1 in sw g 0 fet\nS2 sw 0 0 g low\n"
        "L1 sw out 22u\nC1 out 0 10u\nRload out 0 2\n.model low SW(VT=-0.5 RON=0.05 ROFF=1Meg)\n",
        ["v(out)", "mean(i(L1))"],
        {"dead_time": 1e-7, "tolerance": {"duty": 0.05}},
    ),
    "sensors that lag and average": (
        BUCK + GATE,
        ["v(out)", "v(sw)"],
        {"average": 2e-7, "tolerance": {"lag": 1e-6}},
    ),
    "a rectifier": (
        "V1 s 0 SIN(0 10 100k)\nL1 s a 2u Rser=0.2\nD1 a out dio\nC1 out 0 5u\nRload out 0 20\nG1 out 0 out 0 0.01\n",
        ["v(out)", "i(L1)"],
        {"tolerance": {"G1": 0.3}},
    ),
    "a measured input": (
        BUCK + GATE + "Cin in 0 1u\n",
        ["v(out)", "i(Vin)"],
        {"inputs": {"Vin": "v(out)"}, "tolerance": {"lag(Vin)": 1e-7}},
    ),
    "a source that steps": (
        "V1 s 0 PULSE(0 10 1u 0.1u 0.1u 3u 10u)\nL1 s out 20u Rser=0.2\nC1 out 0 5u\nRload out 0 3\n",
        ["v(out)"],
        {},
    ),
}
TIME = 0.37e-6 * np.arange(160) + 0.013e-6


class Case:
    def __init__(self, path, options, setup):
        self.path, self.options, self.setup = path, options, setup


@pytest.fixture(scope="module", params=CIRCUITS)
def case(request, tmp_path_factory):
    text, measure, options = CIRCUITS[request.param]
    path = tmp_path_factory.mktemp("circuit") / "circuit.cir"
    path.write_text(f"title\n{text}{SWITCH}.tran 0.1u 60u\n.end\n")
    capture = swdae.Capture(TIME, {name: np.cos(1e5 * TIME) + 3 for name in measure})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = UserModel.among(options, path)
        job = Job.match(model, capture, Settings.among({"measure": measure, **options}))
        return Case(path, options, with_parameters(job, setup_of(job, lambda: None), options.get("tolerance")))


def predictions(setup, hypothesis, normalised, accuracy=0.0):
    """With no process noise and a first state that is known, the filter has no gain, so these are a simulation's."""
    samples, noise = setup.samples, setup.given.noise
    noise = replace(noise, sensors=np.full(len(samples.names), 1e6), process=np.zeros(len(setup.guess)))
    weighting = Weighting(~np.isnan(samples.values), noise, np.ones(len(samples.names)))
    found = predict(hypothesis.realise(normalised, accuracy), samples, weighting)
    return (samples.values - found.errors)[weighting.kept], found.jacobian


@settings(max_examples=4)
@example(seed=69711, start="free")  # a turn-off delay that outlasts the dead time
@given(seed=st.integers(0, 2**32), start=st.sampled_from(["free", "steady"]))
def test_sensitivities_agree_with_finite_differences(case, seed, start):
    setup = case.setup
    hypothesis = setup.hypothesis(start, setup.running, setup.plausible("steady", setup.running))
    normalised = np.random.default_rng(seed).uniform(-1, 1, len(hypothesis.parameters))
    normalised[[each.kind == "start" for each in hypothesis.parameters]] *= 0.1
    centre, jacobian = predictions(setup, hypothesis, normalised, accuracy=1e-8)
    for name, unit, found in zip(hypothesis.names, np.eye(len(normalised)), jacobian.T, strict=True):
        step = 1e-5 if name.startswith(("clock(shift)", "start(")) else 1e-4  # their deviations are wide
        after, before = (predictions(setup, hypothesis, normalised + side * step * unit)[0] for side in (1, -1))
        expected = (after - before) / (2 * step)
        # The clock's effect on a source grows with time, and is taken at the middle of each step.
        share = 1e-2 if name == "clock(error)" else 1e-3
        allowed = share * np.percentile(np.abs(expected), 99) + 1e-6 * np.abs(centre).max()
        smooth = np.abs(after + before - 2 * centre) < 2 * step * allowed  # no switch passed the sample
        assert smooth.mean() > 0.95
        assert np.abs(found - expected)[smooth].max() < allowed, name


def test_closed_ports_give_the_circuit_with_those_values(case):
    path, options, setup = case.path, case.options, case.setup
    if setup.average or setup.recorded:
        pytest.skip("The simulator has no sensors.")
    hypothesis = setup.hypothesis("free", setup.as_written)
    of_parts = [name in setup.plant.stated for name in hypothesis.names]
    normalised = 2.0 * np.cos(np.arange(len(of_parts))) * of_parts
    values = {name: value for name, value in hypothesis.values(normalised).items() if name in setup.plant.stated}
    found = hypothesis.realise(normalised).run().simulated(TIME).results.states
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        circuit = swdae.read_netlist(path, values=values, dead_time=options.get("dead_time"))
        system = circuit.system(ideal=options.get("ideal", False))
        expected = swdae.simulate(system, circuit.switching(TIME[-1] + 1e-5, TIME[0]), TIME).states
    # The snubber's 4 ns count as a jump, which is 4e-4 of a period.
    allowed = 4e-4 if "Rs" in values else 1e-5
    assert np.abs(found[:, : expected.shape[1]] - expected).max() < allowed * np.abs(expected).max()
