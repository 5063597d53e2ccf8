import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
from flint import fmpq, fmpq_mat
from hypothesis import given
from support import seeds, unimodular

import swdae
from swdae import Mode, SwitchedSystem, Switching
from swdae.analysis.sampling.triggers import trigger_notices

pytestmark = pytest.mark.filterwarnings("ignore:The trigger at phase")

TICK = Fraction(1, 4)
RING = Mode(A=[[0, 1], [-1, 0]], C=[[1, 0]])


def exact(matrix):
    return np.rint(matrix).astype(int).astype(object)


def rank(rows):
    entries = [fmpq(Fraction(each).numerator, Fraction(each).denominator) for each in rows.ravel()]
    return fmpq_mat(*rows.shape, entries).rank()


class PolynomialMode:
    """A random DAE whose slow part is nilpotent, so that its flow over a tick is rational."""

    def __init__(self, random, T, outputs):
        n = len(T)
        order = n - int(random.integers(3) * random.integers(2))
        J = np.triu(random.integers(-1, 2, (order, order)), 1)
        N = np.diag(random.integers(0, 2, n), 1)[: n - order, : n - order]
        T, blocks = T[:, random.permutation(n)], scipy.linalg.block_diag
        inverse, slow, fast = np.rint(np.linalg.inv(T)), np.eye(order), np.eye(n - order)
        C = random.integers(-1, 2, (outputs, n)) * (random.random((outputs, n)) < 0.4) @ inverse
        self.mode = Mode(E=blocks(slow, N) @ inverse, A=blocks(J, fast) @ inverse, C=C)
        jump, A = exact(T @ blocks(slow, 0 * fast) @ inverse), exact(T @ blocks(J, 0 * fast) @ inverse)
        powers = [np.linalg.matrix_power(A, k) @ jump for k in range(n)]
        self.step = sum(power * TICK**k / math.factorial(k) for k, power in enumerate(powers))
        self.area = exact(C) @ sum(power * TICK ** (k + 1) / math.factorial(k + 1) for k, power in enumerate(powers))
        self.sample = exact(C) @ jump
        self.impulse = -exact(C @ T @ blocks(0 * slow, N) @ inverse)


def exact_answers(ticks, triggers, every, averaged):
    """Give how many directions are hidden, and whether they die out. `ticks` has the mode of each tick of a period."""
    n, cycle = len(ticks[0].step), every * len(ticks)
    origin = min(0, triggers[0] - averaged)
    states = {origin: exact(np.eye(n))}
    for tick in range(origin, (n + 1) * cycle):
        states[tick + 1] = ticks[tick % len(ticks)].step @ states[tick]
    rows = []
    for end in (turn * cycle + trigger for turn in range(n) for trigger in triggers):
        row = ticks[end % len(ticks)].sample @ states[end]
        if averaged:
            row = sum(
                ticks[k % len(ticks)].area @ states[k] + ticks[(k + 1) % len(ticks)].impulse @ states[k + 1]
                for k in range(end - averaged, end)
            )
        rows.append(row)
    seen = rank(np.vstack(rows))
    return n - seen, rank(np.vstack([*rows, states[origin + n * cycle]])) == seen


@given(seeds)
def test_sampled_verdicts_agree_with_exact_ranks(seed):
    random = np.random.default_rng(seed)
    T, outputs = unimodular(random, int(random.integers(2, 5))), int(random.integers(1, 3))
    modes = [PolynomialMode(random, T, outputs) for _ in range(random.integers(2, 4))]
    lengths = random.integers(1, 4, len(modes))
    delay = int(random.integers(4))
    ticks = np.roll(np.repeat(modes, lengths), delay)
    triggers = sorted(random.choice(len(ticks), random.integers(1, 3), replace=False).tolist())
    every, averaged = int(random.integers(1, 3)), int(random.integers(4) * random.integers(2))

    verdict = swdae.detectability(
        SwitchedSystem([each.mode for each in modes]),
        Switching(range(len(modes)), lengths * float(TICK), periodic=True, start=delay * float(TICK)),
        sample=[trigger / len(ticks) for trigger in triggers],
        every=every,
        average=averaged * float(TICK),
    )
    assert (len(verdict.hidden), verdict.determinable) == exact_answers(ticks, triggers, every, averaged)


@pytest.mark.parametrize(
    ("period", "options", "hidden"),
    [
        (1.0, {"sample": 0}, ()),
        (np.pi, {"sample": 0}, ("x2",)),
        (np.pi, {"sample": "1/2"}, ("x1",)),
        (np.pi, {"sample": "0,1/2"}, ()),
        (np.pi / 3, {"sample": 0, "every": 3}, ("x2",)),
        (1.0, {"sample": 0, "average": 2 * np.pi}, ("x1", "x2")),
    ],
)
def test_a_ringing_is_hidden_from_samples_in_step_with_it(period, options, hidden):
    verdict = swdae.detectability(RING, Switching([0], [period], periodic=True), **options)
    assert (verdict.detectable, verdict.undetectable, verdict.in_doubt) == (not hidden, hidden, False)


def test_a_sample_at_a_switch_is_the_value_after_it():
    system = SwitchedSystem({"see": Mode(A=[[0]], C=[[1]]), "blind": Mode(A=[[0]])})
    switching = Switching(["blind", "see"], [0.1 + 0.2, 0.7], periodic=True)
    with pytest.warns(swdae.SwdaeWarning, match="phase 0.3 lies on a switching edge"):
        assert swdae.detectability(system, switching, sample=0.3).detectable
    assert not swdae.detectability(system, switching, sample=0).detectable


def test_a_leak_is_measured_against_the_sensors_strongest_response():
    system = SwitchedSystem({"on": Mode(A=[[-0.01]], C=[[1]]), "off": Mode(A=[[-0.01]], C=[[1e-8]])})
    switching = Switching(["on", "off"], [1, 1], periodic=True)
    good, leaky = (swdae.detectability(system, switching, sample=phase) for phase in (0.25, 0.75))
    assert good.practical and good.reassures
    assert (leaky.determinable, leaky.practical, leaky.unseen) == (True, False, ("x1",))
    assert leaky.summary.startswith("Blind to x1")


def test_the_headline_names_what_only_decays_also_without_triggers():
    verdict = swdae.detectability(Mode(A=[[-1, 0], [0, -2]], C=[[1, 0]]))
    assert verdict.practical and not verdict.reassures
    assert "x2" in verdict.summary and "model alone" in verdict.summary


def test_sensors_are_chosen_for_the_triggers():
    system = SwitchedSystem(Mode(A=RING.A, C=np.eye(2)), outputs=["a", "b"])
    switching = Switching([0], [np.pi], periodic=True)
    assert {each.outputs for each in swdae.choose_sensors(system, switching)} == {("a",), ("b",)}
    assert [each.outputs for each in swdae.choose_sensors(system, switching, sample=0)] == [("a", "b")]


def test_triggers_in_dead_time_and_on_edges_get_notices():
    gates = Switching(["none", "S1", "none", "S2"], [0.02, 0.48, 0.02, 0.48], periodic=True)
    dead, edge = trigger_notices([0.01, 0.25, 0.9999], gates, 0.02)
    assert "0.01 lies in the dead time" in dead and "0.9999 lies on a switching edge" in edge


@pytest.mark.parametrize(
    ("switching", "options", "message"),
    [
        (None, {}, "does not switch"),
        (Switching([0], [1.0]), {}, "does not repeat"),
        (Switching([0], [1.0], periodic=True), {"every": 10**5}, "at most 50000"),
        (Switching([0], [1.0], periodic=True), {"average": 1e9}, "at most 50000"),
    ],
)
def test_a_sampling_with_no_period_or_no_end_is_refused(switching, options, message):
    with pytest.raises(swdae.SwdaeError, match=message):
        swdae.detectability(RING, switching, sample=0, **options)
