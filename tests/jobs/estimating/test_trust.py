"""The verdict on an estimate, on simulated captures of circuits with closed forms."""

import numpy as np
import pytest
import scope

import swdae
from swdae.jobs.estimating.account.comparison import Scorer
from swdae.jobs.estimating.account.trust import Certainty, concerns_of_signals, weigh

TIME = np.arange(2000) * 2e-6
NOISE = 0.01
CHARGING = "V1 in 0 1\nR1 in a 1k\nC1 a 0 1u\n"
HIDDEN = "R2 b 0 1Meg\nC2 b 0 1u\n"


@pytest.fixture
def capture():
    noise = np.random.default_rng(0).normal(0, NOISE, len(TIME))
    return swdae.Capture(TIME, {"CH1": 1 - np.exp(-TIME / 1e-3) + noise})


def estimate(folder, netlist, capture, **options):
    (folder / "rc.cir").write_text(f"* RC\n{netlist}.end\n")
    return scope.estimate(folder / "rc.cir", capture, measure={"v(a)": "CH1"}, tolerance=0, noise=NOISE, **options)


def test_the_model_alone_only_forgets_its_first_guess(tmp_path, capture):
    found = estimate(tmp_path, CHARGING, capture, initial_std=0.5)
    alone = 3 * 0.5 * scope.rms(np.exp(-TIME[200:] / 1e-3))
    certainty = found.certainty["v(C1)"]
    assert certainty.bar_alone == pytest.approx(alone, rel=0.02)
    assert certainty.bar == pytest.approx(3 * scope.rms(found["std(v(C1))"][200:]))
    assert certainty.added > 0.99
    assert (found.trust, found.reasons, found.suspects) == ("good", (), ())


def test_a_state_that_no_sensor_sees_is_named_in_the_headline(tmp_path, capture):
    found = estimate(tmp_path, CHARGING + HIDDEN, capture, initial_std=5.0, report=tmp_path / "page.html")
    assert found.trust == "bad" and "does not determine v(C2)" in found.reasons[0]
    assert found.certainty["v(C2)"].added == pytest.approx(0, abs=0.01)
    assert "model fits" not in str(found.consistency) and "v(C2)" in str(found.consistency)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "Trust: bad." in page
    assert "The model fits" not in page and "box good" not in page


@pytest.mark.parametrize(
    ("signal", "bar", "bar_alone", "trust"),
    [
        (5, 0.5, 0.5, "good"),  # the model alone knows it well
        (5, 1, 20, "good"),
        (5, 2, 20, "doubt"),
        (5, 2, 2.1, "doubt"),
        (5, 6, 60, "doubt"),
        (1e-6, 1e-3, 1e-3, "good"),  # all but zero
        (4000, 2000, 1e6, "bad"),  # a wild estimate is no measure of its own bar
    ],
)
def test_a_state_is_judged_by_its_signal_its_peers_and_the_model_alone(signal, bar, bar_alone, trust):
    states = {"i(L1)": Certainty("A", 10, 0.1, 1), "i(L2)": Certainty("A", signal, bar, bar_alone)}
    verdict, reasons = weigh(concerns_of_signals(states, {}, {}))
    assert verdict == trust
    assert all("i(L2)" in reason for reason in reasons)


def test_a_state_is_measured_against_its_best_known_peer_if_none_is_well_known():
    states = {"i(L1)": Certainty("A", 2.5, 0.7, 9), "i(Lm)": Certainty("A", 0.9, 2.3, 9)}
    assert weigh(concerns_of_signals(states, {}, {}))[0] == "doubt"
    assert weigh(concerns_of_signals(states | {"i(Lm)": Certainty("A", 0.9, 6, 9)}, {}, {}))[0] == "bad"


def test_a_wild_estimate_does_not_raise_the_noise_of_its_column():
    random = np.random.default_rng(1)
    column = np.sin(2 * np.pi * np.arange(4000) / 500) + random.normal(0, 0.1, 4000)
    scorer = Scorer("v(a)", "CH2", "V", column, 0.0, 500)
    scorer.add(column + random.normal(0, 5, 4000), np.zeros(4000))
    assert scorer.result().noise == pytest.approx(0.1, rel=0.1)
    assert scorer.result().coverage < 0.1
