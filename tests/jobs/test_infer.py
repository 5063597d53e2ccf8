import numpy as np
import polars as pl
import pytest

import swdae
from swdae.files.schedules import mode_column

HYSTERETIC = """* A hysteretic buck
Vin in 0 12
Vref ref 0 5
S1 in sw ref out comparator
D1 0 sw diode
L1 sw out {L} Rser=30m
C1 out 0 220u Rser=60m IC=5
Rload out 0 {load}
.model comparator SW(VT=0 VH=30m RON=20m ROFF=1Meg)
.model diode D(Ron=20m Roff=1Meg Vfwd=0.4)
.tran 0.2u 1m uic
.end
"""
TWO_PHASES = """* Two phases
Vin in 0 12
Va a 0 PULSE(0 1 0 1n 1n 4u 10u)
Vb b 0 PULSE(0 1 3u 1n 1n 5.5u 13u)
S1 in x a 0 upper
S2 x 0 0 a lower
S3 in y b 0 upper
S4 y 0 0 b lower
L1 x out 22u Rser=0.2
L2 y out 47u Rser=0.2
C1 out 0 20u
Rload out 0 2
Bsum sum 0 V=i(L1)+i(L2)
.model upper SW(VT=0.5 RON=20m ROFF=1Meg)
.model lower SW(VT=-0.5 RON=20m ROFF=1Meg)
.tran 0.2u 0.4m uic
.end
"""


def captured(tmp_path, text, signal, noise, rows, start=0.0):
    (tmp_path / "true.cir").write_text(text)
    time = start + np.arange(rows) * 0.2e-6
    run = swdae.read_netlist(tmp_path / "true.cir").simulate(time, [signal])
    pl.DataFrame({"time": time, "y": np.random.default_rng(0).normal(run[signal], noise)}).write_csv(
        tmp_path / "scope.csv"
    )
    return run


def closed(switch, modes):
    return np.array([switch in mode for mode in modes])


@pytest.mark.parametrize("load", [2.5, 20])
def test_a_hysteretic_buck_is_followed_from_its_output(command, tmp_path, load):
    run = captured(tmp_path, HYSTERETIC.format(L="24u", load=load), "v(out)", 2e-3, 4000, start=200e-6)
    (tmp_path / "buck.cir").write_text(HYSTERETIC.format(L="22u", load=load))
    given = "estimate", "buck.cir", "scope.csv", "--measure", "v(out)=y"
    assert command(*given, "--infer", "S1", "--edges", "edges.csv", "-o", "found.csv")[0] == 0
    found = pl.read_csv(tmp_path / "found.csv")
    true = closed("S1", mode_column(run.switching, run.time))
    assert np.sum(closed("S1", found["mode"]) != true) < np.count_nonzero(np.diff(true))  # under a row for each edge
    error = (found["i(L1)"].to_numpy() - run["i(L1)"])[1000:]
    assert np.mean(np.abs(error) < 3 * found["std(i(L1))"].to_numpy()[1000:]) > 0.9
    # The mean current rests on the load, which is taken as unknown. The ripple does not.
    assert np.std(error[20:] - error[:-20]) < 0.2 * np.std(run["i(L1)"][1020:] - run["i(L1)"][1000:-20])
    saved = swdae.read_switching(tmp_path / "edges.csv", run.time[-1] + 1e-6)
    assert (mode_column(saved, found["time"].to_numpy()) == found["mode"].to_numpy()).all()
    assert command(*given, "--gate", "S1=on", "--switching", "edges.csv", "--tolerance", "0", "-o", "again.csv")[0] == 0


@pytest.mark.filterwarnings("ignore:The capture does not determine")
@pytest.mark.parametrize("infer", [["Vb"], ["Va", "Vb"]])
def test_gates_are_found_beside_known_ones_or_together(tmp_path, infer):
    run = captured(tmp_path, TWO_PHASES, "v(sum)", 3e-3, 2000)
    found = swdae.estimate_capture(tmp_path / "true.cir", tmp_path / "scope.csv", measure={"v(sum)": "y"}, infer=infer)
    assert np.mean(mode_column(found.switching, run.time) == mode_column(run.switching, run.time)) > 0.97
    assert np.mean(np.abs(found["i(L2)"] - run["i(L2)"]) < 3 * found["std(i(L2))"]) > 0.9


def test_calibrate_takes_inferred_gates(tmp_path):
    captured(tmp_path, TWO_PHASES.replace("47u", "51u"), "v(sum)", 3e-3, 2000)
    (tmp_path / "stated.cir").write_text(TWO_PHASES)
    parts = swdae.calibrate(tmp_path / "stated.cir", tmp_path / "scope.csv", measure={"v(sum)": "y"}, infer="Vb")
    assert parts["L2"].value == pytest.approx(51e-6, rel=0.03)


def test_the_modes_of_matrices_are_inferred():
    modes = {name: swdae.Mode(A=[[-1]], B=[[level]], C=[[1]]) for name, level in (("low", 0), ("mid", 1), ("high", 3))}
    system, time = swdae.SwitchedSystem(modes, input_values={"u1": 1}), np.arange(0, 9, 0.02)
    switching = swdae.Switching(["mid", "high", "low", "high", "mid", "low"], [1.51, 1.1, 2.03, 1.3, 1.7, 1.5])
    measured = np.random.default_rng(0).normal(swdae.simulate(system, switching, time)["y1"], 0.01)
    found = swdae.estimate_capture(system, swdae.Capture(time, {"y1": measured}), infer="mode")
    assert found.switching.modes == switching.modes


def test_five_unknown_gates_are_refused(tmp_path):
    captured(tmp_path, TWO_PHASES, "v(sum)", 0.0, 20)
    with pytest.raises(swdae.SwdaeError, match="At most 4 gates"):
        swdae.estimate_capture(tmp_path / "true.cir", tmp_path / "scope.csv", infer=["S1", "S2", "S3", "S4", "Va"])
