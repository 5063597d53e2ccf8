"""A slip at the bench is named, in simulated captures."""

import re

import pytest
import scope
from scope import Probe

import swdae

TIME = scope.times(4, 0.3)
CURRENT = Probe(0.02, screen=16)
OPTIONS = {"measure": {"i(L1)": "CH1"}, "gates": {"Vg": "PWM"}, "tolerance": scope.ONLY_INDUCTANCE}


def test_an_inverted_boost_gate(tmp_path):
    boost = scope.write_netlist(tmp_path / "boost.cir", scope.BOOST, Vin=10, Rload=20)
    true = scope.truth(tmp_path, TIME, scope.BOOST, Vin=10, Rload=20, L1=88e-6)
    capture = swdae.Capture(TIME, {"CH1": CURRENT(true["i(L1)"]), "PWM": 10 - scope.gate(TIME)})
    with pytest.warns(swdae.SwdaeWarning) as caught:
        swdae.estimate_capture(boost, capture, **OPTIONS)
    assert any("inverted: with --gate 'Vg=!PWM'" in str(each.message) for each in caught)
    found = scope.estimate(boost, capture, probe=["v(out)"], **OPTIONS | {"gates": {"Vg": "!PWM"}})
    assert found.warnings == ()
    scope.assert_close_and_covered(found, true, "v(out)", 0.02 * 20)


def warnings_with(folder, gain=1.0, **changes):
    true = scope.truth(folder, TIME, L1=88e-6, **changes)
    capture = swdae.Capture(TIME, {"CH1": gain * CURRENT(true["i(L1)"]), "PWM": scope.gate(TIME)})
    return " ".join(scope.estimate(scope.write_netlist(folder / "buck.cir"), capture, **OPTIONS).warnings)


def test_a_reversed_probe(tmp_path):
    assert "reversed: with --scale CH1=-1" in warnings_with(tmp_path, gain=-1)


def test_a_wrong_scale(tmp_path):
    advice = re.search(r"scale of CH1 is probably wrong: .* with --scale CH1=(\S+),", warnings_with(tmp_path, 0.1))
    assert float(advice[1]) == pytest.approx(10, rel=0.1)  # the offset may be 8 % of the mean current
    assert "not fit" not in warnings_with(tmp_path, 0.1 * float(advice[1]))


def test_a_slow_driver(tmp_path):
    advice = re.search(r"--gate-delay of about (\S+) [µu]s", warnings_with(tmp_path, delay=2e-6))
    assert float(advice[1]) == pytest.approx(2, abs=0.25)  # one sample
