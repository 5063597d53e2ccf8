import json

import numpy as np
import pytest
from hypothesis import given
from scipy.stats import ortho_group
from support import assemble, example_1, example_2, flying_capacitor, random_system, seeds

import swdae
from swdae import Mode, SwitchedSystem, Switching

SEE, BLIND = Mode(A=[[0]], C=[[1]]), Mode(A=[[0]])
STILL = SwitchedSystem({"see": SEE, "blind": BLIND, "zero": Mode(E=[[0]], A=[[1]]), "grow": Mode(A=[[1]])})


def answers(system, switching):
    verdict = swdae.detectability(system, switching)
    return verdict.detectable, verdict.determinable, verdict.observable, len(verdict.hidden)


def changed(built, rows, T, rate=1.0):
    return SwitchedSystem([Mode(E=rows @ m.E @ T / rate, A=rows @ m.A @ T, C=m.C @ T) for m in built])


@given(seeds)
def test_verdict_is_unchanged_by_coordinates(seed):
    built, durations, random = random_system(seed)
    system, switching = assemble(built, durations)
    Q, Z = ortho_group.rvs(len(system.states), size=2, random_state=random)
    assert answers(changed(built, Q, Z * random.uniform(0.5, 2, len(Z))), switching) == answers(system, switching)


@given(seeds)
def test_verdict_is_unchanged_by_units_and_time(seed):
    built, durations, random = random_system(seed)
    system, switching = assemble(built, durations)
    for exponents in (random.integers(-9, 10, (3, len(system.states))), random.uniform(-9, 9, (3, len(system.states)))):
        rows, columns, (rate, *_) = 10.0**exponents
        other = changed(built, np.diag(rows), np.diag(columns), rate)
        assert answers(other, Switching(switching.modes, durations / rate, True)) == answers(system, switching)


@given(seeds)
def test_verdict_is_unchanged_by_splitting_a_segment(seed):
    built, durations, random = random_system(seed)
    system, switching = assemble(built, durations)
    part = durations[0] * random.uniform(0.001, 0.999)
    split = Switching([0, *switching.modes], [part, durations[0] - part, *durations[1:]], True)
    assert answers(system, split) == answers(system, switching)


@given(seeds)
def test_verdict_matches_the_eigenvalues_of_the_hidden_part(seed):
    built, durations, _ = random_system(seed)
    system, switching = assemble(built, durations)
    n, transition = len(system.states), swdae.analyze_interval(system, switching).transition
    hidden = swdae.analyze_interval(system, switching, last=n * len(built)).unobservable
    restricted = hidden.T @ transition @ hidden
    radius = np.abs(np.linalg.eigvals(restricted)).max(initial=0)
    nilpotent = np.abs(np.linalg.matrix_power(restricted, n)).max(initial=0) < 1e-11 and radius < 1e-3
    assert answers(system, switching) == (radius < 1 - 1e-6, nilpotent, not hidden.size, hidden.shape[1])


def test_the_papers_examples():
    first = swdae.detectability(*example_1())
    assert (first.detectable, first.determinable, first.hidden) == (True, False, ("x3",))
    assert first.decay_rate == pytest.approx(1 / 3)
    assert "only through impulses" in str(swdae.detectability(*example_2()))
    blind = swdae.detectability(*example_2(), impulses=False)
    assert (blind.detectable, blind.undetectable) == (False, ("x3 + x4",))


def test_detectable_but_not_interval_detectable():
    """The state is zero after the first segment, yet no later window contracts."""
    switching = Switching(["zero", "blind", "blind"], [1, 1, 1])
    assert swdae.detectability(STILL, switching).determinable
    assert swdae.analyze_interval(STILL, switching).detectable
    assert not swdae.analyze_interval(STILL, switching, first=1).detectable
    forever = swdae.detectability(STILL, Switching(["blind"], [1], True, lead_in=(["zero"], [1])))
    assert (forever.detectable, forever.practical, forever.windows) == (True, False, ())
    assert "lead-in" in forever.notes[0]


def test_a_lead_in_is_mentioned_only_if_it_shows_more():
    assert "lead-in" in str(swdae.detectability(STILL, Switching(["blind"], [1], True, lead_in=(["see"], [1]))))
    assert "lead-in" not in str(swdae.detectability(STILL, Switching(["blind"], [1], True, lead_in=(["grow"], [1]))))


@pytest.mark.parametrize("pole", [-1, -50, -1e5])
def test_fast_decay_is_not_determinable(pole):
    assert answers(Mode(A=[[pole]]), Switching([0], [1], True))[:3] == (True, False, False)


def test_fast_switching_hides_nothing():
    chain = np.eye(4, k=1) - np.eye(4)
    pieces = [Mode(A=np.where(np.arange(4)[:, None] == k, chain, 0), C=[1, 0, 0, 0]) for k in (2, 1, 0)]
    assert swdae.detectability(SwitchedSystem(pieces), Switching([0, 1, 2], [1e-7] * 3, True)).observable


def test_a_leakage_of_hours_is_called_useless():
    verdict = swdae.detectability(Mode(A=[[-1e3, 0], [0, -1e-4]], C=[1, 0]), Switching([0], [1e-4], True))
    assert (verdict.detectable, verdict.practical) == (True, False)
    assert verdict.notes[0].startswith("x2 is hidden and decays too slowly")


def test_a_faint_difference_is_called_useless():
    verdict = swdae.detectability(Mode(A=[[0, 0], [0, -1e-8]], C=[1, 1]), Switching([0], [1e-3], True))
    assert (verdict.observable, verdict.practical) == (True, False)
    assert verdict.notes[0].startswith("x1 - x2 is seen too weakly")


def test_hidden_directions_are_in_the_users_names_and_units():
    system = SwitchedSystem(Mode(A=np.zeros((3, 3)), C=[1000, 0, -1]), states=["volts", "other", "millivolts"])
    assert swdae.detectability(system).undetectable == ("volts + 1000 millivolts", "other")


def test_an_unstable_seen_state_does_not_disturb_the_hidden_one():
    verdict = swdae.detectability(Mode(A=[[20, 0], [21, -1]], C=[1, 0]), Switching([0], [1], True))
    assert (verdict.hidden, verdict.decay_rate) == (("x2",), pytest.approx(1))


def test_finite_schedule_is_partitioned():
    system, switching, *_ = flying_capacitor()
    verdict = swdae.detectability(system, switching)
    edges = np.array(verdict.windows)
    assert (edges[0, 0], edges[-1, 1], verdict.contraction, verdict.practical) == (0, pytest.approx(6e-3), 0, True)
    assert edges[1:, 0] == pytest.approx(edges[:-1, 1])
    assert json.loads(json.dumps(verdict.to_dict(), allow_nan=False))["decay_rate"] is None


def test_finite_schedule_names_the_stretch_without_a_window():
    system = SwitchedSystem({"decay": Mode(A=[[-1]]), "grow": Mode(A=[[1]])})
    verdict = swdae.detectability(system, Switching(["decay", "decay", "grow", "grow"], [1, 1, 2, 2]))
    assert (verdict.detectable, verdict.stretch, verdict.undetectable) == (False, (2, 6), ("x1",))
    assert swdae.detectability(system, Switching(["decay", "decay", "grow"], [2, 2, 3])).windows == ((0, 7),)


def test_smallest_sensor_sets_by_margin():
    """Two oscillators need a sensor on each, or one that sees both."""
    A = np.kron(np.diag([1, 2]), [[0, 1], [-1, 0]])
    C = [[1, 0, 0, 0], [0, 0, 1, 0], [1, 0, 1, 0], [1, 0, 0.01, 0]]
    system = SwitchedSystem(Mode(A=A, C=C), outputs=["left", "right", "both", "lopsided"])
    assert [v.outputs for v in swdae.choose_sensors(system)] == [("both",), ("lopsided",)]
    assert [v.outputs for v in swdae.choose_sensors(system, candidates=["left", "right"])] == [("left", "right")]
    assert swdae.choose_sensors(system, candidates=["left"]) == ()


def test_offsets_and_unknown_inputs_are_judged():
    lag = SwitchedSystem(Mode(A=[[-1]], B=[[1]], C=[[1]]))
    assert swdae.detectability(swdae.with_unknowns(lag, inputs=["u1"])).observable
    both = swdae.detectability(swdae.with_unknowns(lag, inputs=["u1"], offsets=["y1"]))
    assert both.undetectable == ("x1 + u1 - offset(y1)",)


@pytest.mark.parametrize("duration", [1, 12, 18, 25, 30])
def test_growth_does_not_make_a_hidden_state_look_seen(duration):
    """A x = 0 and C x = 0 for x = (1, 1) in both modes."""
    system = SwitchedSystem([Mode(A=[[-1, 1], [0, 0]], C=[-1, 1]), Mode(A=[[1, -1], [0, 0]])])
    verdict = swdae.detectability(system, Switching([0, 1], [duration] * 2, True))
    assert (verdict.detectable, verdict.hidden) == (False, ("x1 + x2",))


@pytest.mark.parametrize("n", [15, 30])
def test_a_hidden_state_stays_hidden_in_a_large_rotated_system(n):
    random, Q = np.random.default_rng(n), ortho_group.rvs(n, random_state=n)
    As, Cs = random.normal(size=(2, n, n)) / np.sqrt(n) - np.eye(n), random.normal(size=(2, n))
    As[..., -1], Cs[:, -1] = 0.125 * np.eye(n)[-1], 0
    system = SwitchedSystem([Mode(A=Q @ A @ Q.T, C=C @ Q.T) for A, C in zip(As, Cs, strict=True)])
    assert answers(system, Switching([0, 1], [1, 1], True)) == (False, False, False, 1)


def test_a_single_mode_is_judged_at_its_own_time_scale():
    stiff = swdae.detectability(Mode(A=np.diag([-1e13, -1]), C=[1, 0]))
    assert (stiff.practical, stiff.decay_rate) == (True, pytest.approx(1))
    Q = ortho_group.rvs(2, random_state=0)
    assert swdae.detectability(Mode(A=Q @ np.eye(2, k=1) @ Q.T, C=Q[:, 0])).practical
