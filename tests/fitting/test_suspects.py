"""Faults are put into simulated boards, and must be named."""

import warnings

import numpy as np
import pytest

import swdae

CHOPPER = """chopper
Vin in 0 24
Vg g 0 PULSE(0 1 0 1n 1n 40u 100u)
S1 in sw g 0 high
S2 sw 0 0 g low
L1 sw out 1m
Rload out 0 5
.model high SW(VT=0.5 RON=0.03 ROFF=1Meg)
.model low SW(VT=-0.5 RON=0.03 ROFF=1Meg)
.end
"""
STEP, NOISE = 2e-6, 0.005
TIME = 2e-3 + STEP * (np.arange(400) + 0.25)
KNOWN = {"Ron": 0, "V": 0, "gain": 0, "offset": 0, "delay": 0, "clock": 0}


def current(inductance=1e-3, opens=np.inf):
    """Solve the chopper in closed form, half a microsecond at a time. From `opens` on, S2 no longer conducts."""
    tick, amps, found = STEP / 4, 0.0, []
    for k in range(round(TIME[-1] / tick) + 1):
        found.append(amps)
        is_on = k % 200 < 80
        aim = 24 / 5.03 * is_on
        amps = aim + (amps - aim) * np.exp(-tick * 5.03 / inductance)
        if not is_on and k * tick >= opens:
            amps = 0.0
    return np.array(found)[np.round(TIME / tick).astype(int)]


@pytest.fixture
def estimate(tmp_path):
    def run(amps, report=None, **tolerance):
        (tmp_path / "chopper.cir").write_text(CHOPPER)
        capture = swdae.Capture(TIME, {"i(L1)": amps + np.random.default_rng(0).normal(0, NOISE, len(TIME))})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", swdae.SwdaeWarning)
            return swdae.estimate_capture(
                tmp_path / "chopper.cir", capture, shift=0, tolerance=KNOWN | tolerance, report=report
            )

    return run


def test_a_board_within_its_tolerances_has_no_suspects(estimate):
    assert estimate(current(inductance=0.85e-3)).suspects == ()


def test_an_inductor_at_a_third_is_named_with_its_value(estimate):
    found = estimate(current(inductance=1e-3 / 3))
    first = found.suspects[0]
    assert found.parts["L1"].outside
    assert (first.part, first.fault, first.began, first.adopted) == ("L1", "low", None, True)
    assert first.value == pytest.approx(1e-3 / 3, rel=0.01)
    assert "instead of 1 mH" in str(first)


def test_a_switch_that_opens_midway_is_timed_and_estimated_with(estimate, tmp_path):
    amps = current(opens=2.46e-3)
    found = estimate(amps, report=tmp_path / "page.html")
    assert "S2 is open" in (tmp_path / "page.html").read_text("utf-8")
    first = found.suspects[0]
    assert (first.part, first.fault, first.adopted) == ("S2", "open", True)
    assert first.began == pytest.approx(2.46e-3, abs=2 * STEP)
    assert np.median(np.abs(found["i(L1)"] - amps)) < NOISE / 2


def test_a_misfit_that_no_fault_explains_has_no_suspects(estimate):
    assert estimate(current() + 0.1 * np.sin(2 * np.pi * 3700 * TIME)).suspects == ()
