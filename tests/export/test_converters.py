"""The update on converters that alternate, or whose firmware sets more than a duty."""

import re
import shutil

import numpy as np
import polars as pl
import pytest
from boards import WINDING, winding
from converters import CONVERTERS, LLC
from replaying import assert_close_and_covered, exported, replayed, run_replay

import swdae
from swdae.examples.pfc import pfc_log
from swdae.export import from_options
from swdae.export.update.validating.running import run_update
from swdae.export.update.validating.scenarios import course_take

pytestmark = [
    pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler"),
    pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning"),
]


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    """Gives a converter's folder, its export and its design, each made once."""
    made, choose = {}, from_options.choose_update

    def of(name):
        if name not in made:
            case, folder, choices = CONVERTERS[name], tmp_path_factory.mktemp(name), []
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(
                    from_options, "choose_update", lambda *given: choices.append(choose(*given)) or choices[0]
                )
                written = swdae.export_observer(case.netlist, folder, over=case.log, config=case.config)
            made[name] = folder, written, choices[0].design
        return made[name]

    return of


def complaints(folder, log):
    """Give the time from which replay says that a channel is dead, and that the range is left."""
    said = run_replay(folder, log.to_dict() if isinstance(log, pl.DataFrame) else log, ["-O1"]).stderr
    found = (re.search(rf"{word}.* from time ([-+.\de]+)\.", said) for word in ("frozen", "outside"))
    return [each and float(each[1]) for each in found]


@pytest.mark.parametrize("case", CONVERTERS.values(), ids=CONVERTERS)
def test_the_compiled_update_meets_its_limit_and_agrees_with_its_validation_and_with_check(export, case):
    folder, written, design = export(case.name)
    table = replayed(folder, case.log, ["-O1"])
    error, covered, _ = case.score(table["time"], table)
    assert error <= case.limit
    assert covered >= 0.85
    assert complaints(folder, case.log) == [None, None]
    assert "misfit" in written.account["Checked"]

    validated, late = run_update(design, course_take(design).periods, design.first_guess), len(table) // 3
    values, deviations = np.hsplit(table.to_numpy()[late:, 1:], 2)
    assert np.abs((values - validated.values[late:]) / deviations).max() < 0.05
    assert np.median(deviations / validated.deviations[late:], axis=0) == pytest.approx(1, abs=1e-3)

    checked = swdae.check(case.netlist, over=case.log, config=case.config).accuracy[case.signal].std
    assert 1 / 2 < np.sqrt((table[f"std({case.signal})"][late:] ** 2).mean()) / checked < 2


def test_a_probe_has_its_column(export):
    table, truth = replayed(export("lcl")[0], CONVERTERS["lcl"].log, ["-O1"]), CONVERTERS["lcl"].table["ic_true"]
    assert_close_and_covered(table, "i(C1)", truth.to_numpy(), 0.06, first=600)


def test_a_pfc_says_what_it_follows(export):
    follows = export("pfc")[1].account["Follows"]
    assert "Rload" in follows
    assert "gain(" in follows


@pytest.mark.parametrize(("name", "column"), [("lcl", "i1"), ("lcl", "vg"), ("pfc", "vout"), ("cot", "vout")])
@pytest.mark.parametrize("is_dead", [False, True], ids=["frozen", "dead"])
def test_a_sensor_that_stops_shows_within_64_periods(export, name, column, is_dead):
    log, row = CONVERTERS[name].table, 410
    stopped = np.where(np.arange(len(log)) < row, log[column], 0.0 if is_dead else log[column][row])
    since, _ = complaints(export(name)[0], log.with_columns(pl.Series(column, stopped)))
    assert log["time"][row] < since < log["time"][row + 64]


def test_a_command_or_a_state_beyond_the_log_shows(export):
    dab, saturation = CONVERTERS["dab"].table, CONVERTERS["saturation"].table
    shifted = dab.with_columns(phi=pl.when(pl.col("time") > 3e-3).then(0.2).otherwise("phi"))
    assert complaints(export("dab")[0], shifted)[1] == pytest.approx(3e-3, abs=2e-5)
    loaded = saturation.with_columns(iout=pl.when(pl.col("time") > 9e-3).then(30.0).otherwise("iout"))
    assert 9e-3 < complaints(export("saturation")[0], loaded)[1] < 9.3e-3


@pytest.mark.parametrize(
    ("name", "ranges"),
    [
        ("dab-reversing", "phi=-0.1:0.1"),
        ("cot", {"period": ("1.2u", "5u")}),
        ("saturation", "Iload=1:8"),
        ("pcm", None),
        ("ageing", None),
    ],
)
def test_ranges_serve_in_place_of_a_log(tmp_path, name, ranges):
    case = CONVERTERS[name]
    swdae.export_observer(case.netlist, tmp_path, range=ranges, config=case.config)
    table = replayed(tmp_path, case.log, ["-O1"])
    error, covered, _ = case.score(table["time"], table)
    assert error <= case.limit
    assert covered >= 0.85


@pytest.mark.parametrize(
    ("case", "options", "words"),
    [
        (CONVERTERS["pfc"], {}, "no meaningful course.*--over"),
        (
            CONVERTERS["pfc"],
            {"over": CONVERTERS["pfc"].log, "need": {"i(L1)": 0.1}},
            r"i\(L1\) may be off by .* 100 mA is needed",
        ),
        (
            CONVERTERS["cot"],
            {"tolerance": {"gain": 0.05}},
            r"i\(L1\) has a deviation of .* Keep its sensor, or calibrate gain",
        ),
        (LLC, {"over": LLC.log}, r"multiply-adds.*1,417 cycles"),
    ],
    ids=["no course", "need", "useless", "cost"],
)
def test_a_useless_update_is_not_written(tmp_path, case, options, words):
    with pytest.raises(swdae.SwdaeError, match=words):
        swdae.export_observer(case.netlist, tmp_path, config=case.config, **options)
    assert not list(tmp_path.iterdir())


def double_update(periods):
    """A pulse from the period's start ends in the first half, or else where the second load's duty says."""
    first, second = 0.55 + 0.2 * np.sin(np.arange(periods) / 9), 0.7 + 0.15 * np.cos(np.arange(periods) / 4)
    first = np.maximum(first, 0.51)
    current, _ = winding(second, [0.0, 0.5])
    time = 50e-6 * np.arange(2 * periods) / 2
    return {"time": time, "duty": np.column_stack([first, second]).ravel(), "i(L1)": current}


def test_a_timer_that_loads_twice(tmp_path):
    log, options = double_update(150), {"noise": {"i(L1)": 0.01}, "duty": ["duty"], "sample": "0,0.5"}
    exported(tmp_path, WINDING, **options)
    assert "--loads 2" in run_replay(tmp_path, log).stderr
    (tmp_path / "replay").unlink()
    exported(tmp_path, WINDING, **options, loads=2, process_noise=0.0, tolerance=0)
    assert_close_and_covered(replayed(tmp_path, log), "i(L1)", log["i(L1)"][1::2], 0.003)


RAMPED = """peak current mode with a compensation ramp, into a battery
.param peak=3
Vin in 0 24
Vref ref 0 {peak}
Vramp ramp 0 PULSE(0 2 0 9.999u 1n 0 10u)
Vclk clk 0 PULSE(0 1 0 1n 1n 100n 10u)
Bcmp r 0 V=i(Vsense) + v(ramp) > v(ref) ? 1 : 0
A1 clk r 0 0 0 0 q 0 SRFLOP
S1 in sw q 0 up
S2 sw 0 0 q dn
Vsense sw x 0
L1 x out 100u
Rs out bat 1m
Vbat bat 0 16
.model up SW(VT=0.5 RON=1m ROFF=1Meg)
.model dn SW(VT=-0.5 RON=1m ROFF=1Meg)
.tran 50n 2m
"""


def test_a_threshold_is_a_command_beside_a_ramp(tmp_path):
    """The current rises by 0.8 A a period and falls by 1.6 A. The sensor says next to nothing."""
    peaks, valleys = 3 + 0.3 * np.sin(np.arange(200) / 6), [1.2]
    for peak in peaks:
        duty = (peak - valleys[-1]) / (0.8 + 2)
        valleys.append(valleys[-1] + 0.8 * duty - 1.6 * (1 - duty))
    options = {"noise": {"v(out)": 0.1}, "command": "peak", "sample": 0, "tolerance": 1e-3}
    exported(tmp_path, RAMPED, **options, range="peak=2.5:3.5")
    table = replayed(tmp_path, {"peak": peaks, "v(out)": np.full(200, 16.0)})
    assert np.abs(table["i(L1)"].to_numpy() - valleys[:-1])[20:].max() < 0.005


def test_a_mean_is_a_probe(tmp_path):
    exported(tmp_path, WINDING, noise={"i(L1)": 0.01}, duty=["duty"], sample=0, probe="mean(i(L1))")
    duties = 0.5 + 0.4 * np.sin(np.arange(200) / 15)
    current, means = winding(duties, [0.0])
    table = replayed(tmp_path, {"duty": duties, "i(L1)": current})
    assert_close_and_covered(table, "mean(i(L1))", np.append(0, means[:-1]), 0.02)


@pytest.mark.parametrize("load", [300.0, 620.0], ids=["continuous", "discontinuous"])
def test_a_pfcs_update_serves_another_board_and_does_not_drift(export, load):
    log = pfc_log(20000, 0.92e-3, 440e-6, load)
    table = replayed(export("pfc")[0], log, ["-O1"])
    assert_close_and_covered(table, "i(L1)", log["iL_true"], 0.1, first=15000)
