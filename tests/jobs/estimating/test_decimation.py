"""--decimate over any share of a period, on a simulated winding whose current has a closed form."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import scope

import swdae
from swdae.jobs.estimating.matching.row_means import averaged_parts, rows_of

PERIOD, ON, VOLTS, HENRIES, OHMS, RON, NOISE = 50e-6, 20e-6, 24.0, 200e-6, 2.0, 0.01, 0.03
WINDING = f"""
Vb p 0 {VOLTS}
Vg g 0 PULSE(0 1 0 1p 1p {ON} {PERIOD})
S1 p a g 0 high
S2 a 0 0 g low
Rm a b {{Rm}}
L1 b 0 {HENRIES}
.model high SW(VT=0.5 RON={RON} ROFF=1e9)
.model low SW(VT=-0.5 RON={RON} ROFF=1e9)
"""
ONLY_WINDING = {"*": 0, "Rm": 0.3}


def current(time):
    rate, final, phase = (OHMS + RON) / HENRIES, VOLTS / (OHMS + RON), time % PERIOD
    peak = final * np.expm1(-rate * ON) / np.expm1(-rate * PERIOD)
    valley = peak * np.exp(-rate * (PERIOD - ON))
    return np.where(phase < ON, final + (valley - final) * np.exp(-rate * phase), peak * np.exp(-rate * (phase - ON)))


def captured(per_period, periods):
    time = (np.arange(per_period * periods) + 0.5) * PERIOD / per_period
    first, second = current(time) + np.random.default_rng(0).normal(0, NOISE, (2, len(time)))
    return swdae.Capture(time, {"I": first, "J": second, "G": 1.0 * (time % PERIOD < ON)})


def means(values, count):
    return values[: len(values) // count * count].reshape(-1, count).mean(1)


def estimate(circuit, capture, count, **options):
    return scope.estimate(circuit, capture, measure={"i(L1)": "I"}, gates={"Vg": "G"}, decimate=count, **options)


@pytest.mark.parametrize(
    ("per_period", "count", "method"),
    [(50, 5, "kalman"), (50, 25, "smoother"), (50, 100, "kalman"), (50, 173, "kalman"), (1000, 300, "kalman")],
)
def test_the_fit_is_unbiased_and_the_rows_are_means(netlist, per_period, count, method):
    circuit, capture = netlist(WINDING.format(Rm=2.3)), captured(per_period, 20)
    found = estimate(circuit, capture, count, method=method, tolerance=ONLY_WINDING, compare={"i(Rm)": "J"})
    scope.assert_parts_covered(found, {"Rm": OHMS})
    assert found.parts["Rm"].std < 0.01 * OHMS
    np.testing.assert_allclose(found.time, means(capture.time, count))
    scope.assert_close_and_covered(found, {"i(L1)": means(current(capture.time), count)}, "i(L1)", NOISE)
    assert found.comparison["i(Rm)"].rms == pytest.approx(scope.rms(found["i(Rm)"] - means(capture["J"], count)))


def test_noise_is_that_of_a_sample_or_of_each_row(netlist):
    circuit, capture, count = netlist(WINDING.format(Rm=OHMS)), captured(1000, 4), 100
    options = {"tolerance": {"*": 0}, "process_noise": 0, "start": "free"}
    by_sample = estimate(circuit, capture, count, noise=NOISE, **options)
    by_row = estimate(circuit, capture, count, noise={"I": np.full(40, NOISE / np.sqrt(count))}, **options)
    np.testing.assert_allclose(by_row.std, by_sample.std, rtol=1e-6)
    np.testing.assert_allclose(by_row.innovation_std[-1], NOISE / np.sqrt(count), rtol=1e-3)
    with pytest.raises(swdae.SwdaeError, match="each of the result's 40 rows, not 4000"):
        estimate(circuit, capture, count, noise={"I": np.full(4000, NOISE)}, **options)


def test_the_report_shows_the_means(netlist, tmp_path):
    circuit, page = netlist(WINDING.format(Rm=OHMS)), tmp_path / "report.html"
    estimate(circuit, captured(50, 8), 25, compare={"i(Rm)": "J"}, report=page)
    assert "withheld" in page.read_text("utf-8")


@pytest.mark.parametrize("cuts", [[0, 23], [0, 1, 2, 11, 21, 22, 23], [0, 5, 10, 23]])
def test_the_means_do_not_depend_on_the_parts(cuts):
    system, time = swdae.SwitchedSystem({"only": swdae.Mode(A=[[0]], C=[[1]])}), np.arange(23.0)
    column = time[:, None]
    whole = swdae.Estimate(system, time, column**2, column, swdae.KalmanFilter(), std=column)
    parts = [
        replace(whole, log_likelihood=stop, **{name: rows[start:stop] for name, rows in rows_of(whole).items()})
        for start, stop in pairwise(cuts)
    ]
    found = list(averaged_parts(parts, 5))
    assert np.concatenate([part.states[:, 0] for part in found]).tolist() == [6, 51, 146, 291]
    assert np.concatenate([part.std[:, 0] for part in found]).tolist() == [2, 7, 12, 17]
    assert found[-1].log_likelihood == 23
