"""The instrument's noise, the model's error, and error bars that allow for it. All data is simulated."""

import numpy as np
import pytest
import scipy

import swdae
from swdae.fitting.channels.noise import less_running_median, own_noise

COIL = """coil
Vin in 0 10
Vg g 0 PULSE(0 10 0 1n 1n 50u 100u)
S1 in a g 0 high
S2 a 0 0 g low
L1 a b 1.1m
R1 b 0 {resistance}
.model high SW(VT=5 RON=1u ROFF=1G)
.model low SW(VT=-5 RON=1u ROFF=1G)
"""


def coil_current(inductance, resistance, rows_per_half, halves):
    """The closed form for a coil that is switched between 10 V and ground, from rest."""
    step = 50e-6 / rows_per_half
    on = np.repeat(np.arange(halves) % 2 == 0, rows_per_half)
    decay = np.exp(-step * resistance / inductance)
    current = scipy.signal.lfilter([0, 1 - decay], [1, -decay], 10 / resistance * on)
    return step * np.arange(len(on)), current


@pytest.mark.parametrize("memory", [1, 4])
def test_a_channel_shows_its_noise_under_a_large_square_wave(memory):
    white = np.random.default_rng(1).normal(0, 0.1, 8000)
    noise = np.convolve(white, np.ones(memory), "same") / np.sqrt(memory)
    wave = 50.0 * (np.arange(8000) % 1000 < 400)
    assert own_noise(wave + noise, 1000) == pytest.approx(0.1, rel=0.15)


def test_a_ripple_with_two_samples_in_a_period_is_no_noise():
    noise = np.random.default_rng(2).normal(0, 0.01, 2000)
    assert own_noise(np.arange(2000) % 2 + noise, 2) == pytest.approx(0.01, rel=0.1)


def test_a_spike_shows_in_the_first_and_the_last_sample():
    values = np.zeros(40)
    values[[0, -1]] = 3
    np.testing.assert_array_equal(less_running_median(values), values)


def test_a_capture_with_no_noise_gives_the_values_that_made_it(write):
    time, current = coil_current(1e-3, 2.06, rows_per_half=2, halves=60)
    found = swdae.estimate_capture(
        write("coil.cir", COIL.format(resistance=2)),
        swdae.Capture(time, {"CH1": current}),
        measure={"i(L1)": "CH1"},
        tolerance={"*": 0, "L1": 0.2, "R1": 0.05},
        start="free",
    )
    assert found.parts["L1"].value == pytest.approx(1e-3, rel=1e-3)
    assert found.parts["R1"].value == pytest.approx(2.06, rel=1e-3)


def test_a_stated_noise_does_not_grow_to_cover_a_misfit(write):
    time, current = coil_current(1.1e-3, 2, rows_per_half=20, halves=20)
    hum = 0.3 * np.sin(2 * np.pi * time / 25e-6)
    with pytest.warns(swdae.SwdaeWarning):
        found = swdae.estimate_capture(
            write("coil.cir", COIL.format(resistance=2)),
            swdae.Capture(time, {"CH1": current + hum}),
            measure={"i(L1)": "CH1"},
            tolerance={"*": 0, "L1": 0.2},
            start="free",
            noise=0.01,
            process_noise=0,
        )
    assert not found.consistency.consistent
    assert np.median(found.innovation_std) == pytest.approx(0.01, rel=0.1)


def test_an_edge_that_a_nudge_moves_past_a_sample_does_not_pin_the_delay(write):
    """The switch node jumps just before every tenth sample. So the delay is known to within a sample, and no better."""
    step = 5e-6
    time = step * (np.arange(200) + 1e-6)
    node = 10.0 * (np.arange(200) % 20 < 10) + np.random.default_rng(0).normal(0, 0.05, 200)
    found = swdae.estimate_capture(
        write("coil.cir", COIL.format(resistance=2)),
        swdae.Capture(time, {"CH1": node}),
        measure={"v(a)": "CH1"},
        switching=swdae.Switching.from_times(50e-6 * np.arange(20), ["S1", "S2"] * 10, 1e-3),
        tolerance={"*": 0, "delay": 0.01},
    )
    assert found.parts["delay(on)"].std > step / 20


def with_a_hum(write, resistance, tolerance, hum):
    """Estimate a coil whose resistance is stated as 2 Ω, from a current with a hum that no value explains."""
    time, current = coil_current(1.1e-3, resistance, rows_per_half=20, halves=100)
    with pytest.warns(swdae.SwdaeWarning):
        found = swdae.estimate_capture(
            write("coil.cir", COIL.format(resistance=2)),
            swdae.Capture(time, {"CH1": current + hum * np.sin(2 * np.pi * time / 25e-6)}),
            measure={"i(L1)": "CH1"},
            tolerance={"*": 0, "R1": tolerance},
            start="free",
            process_noise=0,
        )
    assert found.parts["R1"].outside
    return found, current


def test_the_estimate_lies_midway_if_the_stated_value_fits_about_as_well(write):
    found, current = with_a_hum(write, resistance=2.4, tolerance=0.055, hum=0.38)
    assert any("midway" in note for note in found.notes)
    level = (5 / 2 + 5 / found.parts["R1"].value) / 2
    assert found["i(L1)"][-400:].mean() == pytest.approx(level, rel=0.01)
    assert (np.abs(found["i(L1)"] - current) < 3 * found["std(i(L1))"])[400:].all()


def test_a_stated_value_that_fits_far_worse_does_not_move_the_estimate(write):
    found, _ = with_a_hum(write, resistance=8, tolerance=0.2, hum=0.1)
    assert not any("midway" in note for note in found.notes)
    assert found["i(L1)"][-400:].mean() == pytest.approx(5 / found.parts["R1"].value, rel=0.01)
