"""`check` and `study` over a log, over ranges, and along the netlist's own run."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from boards import CASES, WINDING
from converters import CONVERTERS

import swdae

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")
PFC = CONVERTERS["pfc"]
BLIND = {"measure": "v(h)", "noise": 1.0, "sample": 0.0, "process_noise": 0}
"""The sensor reads a source, so the error is that of the model alone."""


def test_a_range_gives_the_worst_and_the_typical_error(tmp_path):
    """A tolerance t of the resistor makes an error of t / √3 of the mean current, which is 6 A × (2 duty − 1)."""
    (tmp_path / "board.cir").write_text(WINDING.replace("200u", "20m"))
    options = {"duty": "duty", "range": {"duty": (0.3, 0.9)}, "tolerance": {"*": 0, "Rm": 0.03}, **BLIND}
    found = swdae.check(tmp_path / "board.cir", **options, need={"i(L1)": 0.2})
    errors, signal = 0.03 / np.sqrt(3) * 6 * (2 * np.linspace(0.3, 0.9, 7) - 1), found.accuracy["i(L1)"]
    assert (signal.worst, signal.std) == pytest.approx((errors.max(), np.sqrt(np.mean(errors**2))), rel=0.01)
    assert signal.where == "at duty 0.9"
    assert 3 * signal.std < 0.2
    assert not found.passes


def test_the_netlists_own_run_goes_through_the_cycle_of_its_mains(tmp_path):
    """With I = V / (R + jωL), a relative error e of R makes one of e R / |R + jωL| of the current."""
    (tmp_path / "board.cir").write_text(
        "mains\nVac a 0 SIN(0 100 50)\nR1 a b 3\nL1 b 0 12.73m\nVh h 0 1\nRh h 0 1\n.tran 200u 1\n"
    )
    found = swdae.check(tmp_path / "board.cir", tolerance={"*": 0, "R1": 0.03}, **BLIND).accuracy["i(L1)"]
    peak = 0.03 / np.sqrt(3) * 3 / 5 * 100 / 5
    assert (found.worst, found.std, found.size) == pytest.approx((peak, peak / np.sqrt(2), 20), rel=0.02)
    assert "t = " in found.where


MODULATED = """half bridge that follows a sine
Vp p 0 100
Vn 0 n 100
Vref ref 0 SIN(0 0.8 100)
Vtri tri 0 PULSE(-1 1 0 49.9995u 49.9995u 1n 100u)
S1 p a ref tri sw
S2 a n tri ref sw
R1 a b 3
L1 b 0 6.366m
Vh h 0 1
Rh h 0 1
.model sw SW(VT=0 RON=1u ROFF=1e9)
.tran 1u 30m
"""


def test_gates_that_follow_a_sine_have_a_course(tmp_path):
    (tmp_path / "board.cir").write_text(MODULATED)
    found = swdae.check(tmp_path / "board.cir", tolerance={"*": 0, "R1": 0.03}, **BLIND).accuracy["i(L1)"]
    assert found.worst == pytest.approx(0.03 / np.sqrt(3) * 3 / 5 * 80 / 5, rel=0.03)


def test_the_mains_beside_a_fixed_duty_is_refused(command):
    status, _, said = command("check", PFC.netlist, "--config", PFC.config, "--need", "i(L1)=0.5")
    assert status == 2
    assert "--over" in said


def test_a_log_gives_the_place_of_the_worst_error(command):
    status, printed, _ = command(
        "check", PFC.netlist, "--config", PFC.config, "--over", PFC.log, "--need", "i(L1)=0.5", "--json"
    )
    current = json.loads(printed)["accuracy"]["i(L1)"]
    assert status == 1
    assert current["std"] < current["worst"] < 0.5
    assert "Vac" in current["where"]


@pytest.mark.parametrize("name", ["totem-pole", "pmsm", "pcm", "dab-reversing"])
def test_a_study_over_a_log_agrees_with_check(name):
    case = CONVERTERS[name]
    checked = swdae.check(case.netlist, over=case.log, config=case.config).accuracy[case.signal].std
    with ThreadPoolExecutor(1) as thread:
        found = swdae.study(case.netlist, over=case.log, config=case.config, runs=6, executor=thread)
    assert len(found.runs) == 6
    assert 1 / 2 < np.sqrt(np.mean(found[case.signal] ** 2)) / checked < 2


def test_a_study_over_a_range_agrees_with_check():
    case, options = CASES["boost"], {"range": ["duty=0.3:0.7", "Vin=10:14"]}
    checked = swdae.check(case.netlist, config=case.config, **options).accuracy["i(L1)"].std
    with ThreadPoolExecutor(1) as thread:
        found = swdae.study(case.netlist, config=case.config, runs=20, executor=thread, **options)
    assert 1 / 2 < np.sqrt(np.mean(found["i(L1)"] ** 2)) / checked < 2


@pytest.mark.parametrize(
    ("ranges", "words"),
    [
        ("L1=1:2", "no command, input or unknown"),
        ("duty=0.9:0.1", "lower end comes first"),
        ("duty=0.5", "lowest and its highest"),
        ("duty=-1:1", "between 0 and 1"),
    ],
)
def test_a_bad_range_is_refused(ranges, words):
    with pytest.raises(swdae.SwdaeError, match=words):
        swdae.check(CASES["boost"].netlist, config=CASES["boost"].config, range=ranges)
