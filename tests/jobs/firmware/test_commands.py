"""Logs whose firmware sets a period, a frequency, a phase shift or a threshold, or sets a duty twice in a period."""

import numpy as np
import polars as pl
import pytest
from boards import WINDING, winding
from converters import CONVERTERS, LLC

import swdae

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")
COT, PCM = CONVERTERS["cot"], CONVERTERS["pcm"]
VARIABLE = WINDING.replace(".param duty=0.6", ".param duty=0.6 f=20k on=10u").replace(
    "{duty*50u-1p} 50u", "{WIDTH-1p} {1/f}"
)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        (LLC, {}),
        (COT, {}),
        (COT, {"sample": None}),
        (COT, {"sample": 0.27}),
        (CONVERTERS["dab-reversing"]._replace(limit=1.0), {}),  # a tenth of the current
        (PCM, {"inputs": {"Vin": "vin"}, "command": {"Vref": "iref"}, "noise": {"vout": 4e-3}}),
    ],
    ids=["frequency", "period", "no trigger", "a phase that keeps its time", "shift of either sign", "threshold"],
)
def test_an_estimate_reads_the_command(case, options):
    found = swdae.estimate_capture(case.netlist, case.log, config=case.config, **options)
    error, covered, _ = case.score(found.time, found)
    assert error <= case.limit
    assert covered >= 0.85


def current_of(widths, periods, delays):
    """Give the winding's current so long after each period's start, which is within its pulse."""
    current, found, tau = 0.0, [], 100e-6
    for width, period, delay in zip(widths, periods, delays, strict=True):
        found.append(6 + (current - 6) * np.exp(-delay / tau))
        current = -6 + (12 + (current - 6) * np.exp(-width / tau)) * np.exp(-(period - width) / tau)
    return np.array(found)


@pytest.mark.parametrize("timed", [True, False], ids=["with times", "without"])
@pytest.mark.parametrize("width", ["duty/f", "on"])
def test_a_frequency_beside_a_duty_or_an_on_time(tmp_path, width, timed):
    (tmp_path / "board.cir").write_text(VARIABLE.replace("WIDTH", width))
    turns = np.arange(150)
    f, duty, on = 20e3 * (1 + 0.4 * np.sin(turns / 11)), 0.5 + 0.2 * np.cos(turns / 5), 20e-6 + 8e-6 * np.sin(turns / 3)
    truth = current_of(on if width == "on" else duty / f, 1 / f, 0.1 / f)
    log = {"f": f, "duty": duty, "on": on, "i(L1)": np.where(turns < 20, truth, np.nan)}
    pl.DataFrame(log | ({"time": np.cumsum(1 / f) - 0.9 / f} if timed else {})).write_csv(tmp_path / "log.csv")
    options = {"command": ["f", "on"]} if width == "on" else {"command": "f", "duty": "duty"}
    found = swdae.estimate_capture(
        tmp_path / "board.cir",
        tmp_path / "log.csv",
        measure="i(L1)",
        sample=0.1,
        tolerance=0,
        noise=1e-3,
        process_noise=0,
        **options,
    )
    assert found["i(L1)"] == pytest.approx(truth, abs=2e-3)


def estimated_winding(tmp_path, duties, truth, **options):
    (tmp_path / "board.cir").write_text(WINDING)
    rows = np.arange(len(truth))
    log = swdae.Capture(25e-6 * rows, {"duty": duties.ravel(), "i(L1)": np.where(rows < 24, truth, np.nan)})
    given = {"duty": "duty", "sample": "0,0.5", "tolerance": 0, "noise": 1e-3, "process_noise": 0, "start": "free"}
    return swdae.estimate_capture(tmp_path / "board.cir", log, **given, **options)["i(L1)"]


def test_a_second_load_acts_unless_it_is_the_next_periods_or_is_said_not_to(tmp_path):
    first, second = 0.6 + 0.05 * np.sin(np.arange(60) / 9), 0.7 + 0.15 * np.cos(np.arange(60) / 4)
    twice, once = (winding(each, [0.0, 0.5])[0] for each in (second, first))
    duties = np.column_stack([first, second])
    with pytest.warns(swdae.SwdaeWarning, match="load them twice"):
        assert estimated_winding(tmp_path, duties, twice) == pytest.approx(twice, abs=3e-3)
    assert estimated_winding(tmp_path, duties, once, loads=1) == pytest.approx(once, abs=3e-3)
    assert estimated_winding(tmp_path, np.column_stack([first, np.roll(first, -1)]), once) == pytest.approx(
        once, abs=3e-3
    )


@pytest.mark.parametrize(
    ("case", "options", "words"),
    [
        (COT, {"scale": {"period": 1.4}}, "row 1 of the samples, period makes a period of 4.*Check the column's unit"),
        (COT, {"scale": {"period": -1}}, "makes no period"),
        (COT, {"command": None, "duty": "period", "sample": 0}, "Give it with --command"),
        (COT, {"probe": "mean(i(L1))"}, "no mean"),
        (COT, {"sample": "5u"}, "no time within the period"),
        (COT, {"loads": 3}, "once or twice"),
        (CONVERTERS["dab-reversing"], {"command": None, "duty": "phi"}, "A phase shift or a time is a --command"),
    ],
)
def test_a_command_that_does_not_fit_is_refused(case, options, words):
    with pytest.raises(swdae.SwdaeError, match=words):
        swdae.estimate_capture(case.netlist, case.log, config=case.config, **options)


def test_a_command_cannot_set_a_part(tmp_path):
    (tmp_path / "board.cir").write_text(WINDING.replace("Rm a b 2", "Rm a b {r}\n.param r=2"))
    log = swdae.Capture(50e-6 * np.arange(9), {"r": np.full(9, 2.0), "i(L1)": np.zeros(9)})
    with pytest.raises(swdae.SwdaeError, match="it sets Rm"):
        swdae.estimate_capture(tmp_path / "board.cir", log, command="r")
