import json
import math

import pytest
from support import CASES

import swdae
from swdae.accuracy.demands import Demands
from swdae.accuracy.record import Accuracy, SignalAccuracy
from swdae.accuracy.words import AccuracyWords

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")

BUCK, TWO_PHASE, INVERTER = (CASES / "firmware" / name / "converter.cir" for name in ("buck", "two-phase", "inverter"))
SHUNT = {"measure": ["i(Rsh)"], "dead_time": 30e-9}
BOTH = {"measure": ["i(Rsh)", "v(out)"], "dead_time": 30e-9, "unknown": ["Iload=10/1m"]}
LINK = {"measure": ["i(Rsh)"], "dead_time": 500e-9}
BUCK_OPTIONS = [
    *("--measure", "v(out)=vout", "--input", "Vin=vin", "--unknown", "Iload=3/1m"),
    *("--dead-time", "50n", "--sample", "0", "--noise", "vout=4.2m"),
]
FILTER = "title\nV1 in 0 1\nR1 in out 1k\nC1 out 0 1u\n"


@pytest.mark.parametrize(
    ("model", "board", "sample", "unseen"),
    [
        (TWO_PHASE, SHUNT, "0,1/2", ()),
        (TWO_PHASE, SHUNT, "1/4,3/4", ("v(C1)", "i(L1)", "i(L2)")),
        (TWO_PHASE, BOTH, "0,1/2", ()),
        (TWO_PHASE, BOTH, "1/4,3/4", ("i(L1) - i(L2)",)),
        (INVERTER, LINK, "moving:2", ()),
        (INVERTER, LINK, "middles", ()),
        (INVERTER, LINK, "0,1/2", ("i(La) - i(Lc)", "i(Lb) - i(Lc)")),
    ],
)
def test_blind_triggers_are_told_from_good_ones(model, board, sample, unseen):
    found = swdae.check(model, sample=sample, **board)
    assert (found.verdict.unseen, found.verdict.practical, found.passes) == (unseen, not unseen, True)
    assert all(direction in found.summary for direction in unseen)
    assert ("can be recovered" in found.summary) == (not unseen)
    assert ("moving triggers" in str(found)) == ("moving" in sample)


def test_a_check_says_when_it_assumes_a_scope():
    assert "seen all the time" in str(swdae.check(BUCK, measure=["v(out)"]))
    assert "seen all the time" not in str(swdae.check(BUCK, measure=["v(out)"], sample=0))


def test_a_trigger_in_dead_time_gets_a_notice():
    found = swdae.check(BUCK, measure=["v(out)"], sample=0.255, dead_time=50e-9)
    assert any("0.255 lies in the dead time" in notice for notice in found.notices)


def test_a_netlist_that_does_not_switch_is_sampled_at_its_tran_step(write):
    found = swdae.check(write("a.cir", f"{FILTER}.tran 10u 1m\n"), measure=["v(out)"], sample=0)
    assert found.verdict.period == pytest.approx(10e-6)
    with pytest.raises(swdae.SwdaeError, match="does not switch"):
        swdae.check(write("b.cir", FILTER), measure=["v(out)"], sample=0)


def test_the_buck_needs_its_sensor_or_a_calibration(command, tmp_path):
    status, out, _ = command("check", BUCK, *BUCK_OPTIONS, "--report", "check.html")
    assert status == 0
    assert out.startswith("Not accurate enough from v(out): i(L1)") and "Keep its sensor, or calibrate" in out
    page = (tmp_path / "check.html").read_text("utf-8")
    assert "The causes of the error of i(L1)" in page and "box good" not in page


@pytest.mark.parametrize(("limit", "status"), [(0.5, 1), (50, 0)])
def test_a_need_decides_the_exit_status(command, limit, status):
    found, out, _ = command("check", BUCK, *BUCK_OPTIONS, "--need", f"I(l1)={limit}", "--json")
    document = json.loads(out)
    current = document["accuracy"]["i(L1)"]
    assert found == status and document["detectable"]
    assert current.keys() == {"std", "worst", "where", "causes"}
    assert math.hypot(*current["causes"].values()) == pytest.approx(current["std"])
    assert document["needs"] == [{"signal": "i(L1)", "limit": limit, "error": 3 * current["std"], "met": not status}]


def test_the_call_and_the_command_agree_through_a_config(command, write):
    config = write("board.toml", 'measure = ["v(out)=vout"]\nsample = 0\nnoise = ["vout=4m"]\nneed = ["v(x)=1"]\n')
    assert command("check", BUCK, "--config", config)[1] == f"{swdae.check(BUCK, config=config)}\n"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"need": {"i(L1)": 1}}, "--noise"),
        ({"need": {"*": 1}, "noise": 0.01}, "name the signal"),
        ({"need": {"i(L1)": 0}, "noise": 0.01}, "must be positive"),
        ({"need": {"i(L9)": 1}, "noise": 0.01}, "L9"),
    ],
)
def test_a_bad_need_is_refused(options, message):
    with pytest.raises(swdae.SwdaeError, match=message):
        swdae.check(BUCK, measure=["v(out)"], **options)


@pytest.mark.parametrize(
    ("limit", "remedy"),
    [
        (16.0, "calibrate R1, which would leave 15 A"),
        (10.0, "R1 and R2, which would leave 9 A"),
        (8.0, "No calibration"),
    ],
)
def test_calibration_leaves_the_root_of_the_other_squares(limit, remedy):
    signal = SignalAccuracy(13.0, {"R1": 12.0, "R2": 4.0, "movement(I)": 3.0}, "A", 100.0)
    assert remedy in AccuracyWords(Accuracy({"i": signal}, {}), Demands(("i",), {"i": limit})).complaint


@pytest.mark.parametrize(("noisy", "quiet"), [("a", "b"), ("b", "a")])
def test_the_quieter_of_two_like_sensors_is_chosen_first(noisy, quiet):
    system = swdae.SwitchedSystem(swdae.Mode(A=[[0]], C=[[1], [1]]), outputs=["a", "b"])
    switching = swdae.Switching([0], [1.0], periodic=True)
    noise = {noisy: 1.0, quiet: 0.1}
    found = swdae.check(system, switching=switching, sample=0, noise=noise, process_noise=0.1, choose=True)
    assert [each.outputs for each in found.sensor_sets["determinable"]] == [(quiet,), (noisy,)]


def test_a_finite_schedule_keeps_its_verdict_but_has_no_accuracy():
    board = {"switching": swdae.Switching([0], [1.0]), "noise": 0.1}
    found = swdae.check(swdae.Mode(A=[[0]], C=[[1]]), **board)
    assert found.passes and found.accuracy is None and "No accuracy is given" in str(found)
    with pytest.raises(swdae.SwdaeError, match="--need cannot be judged"):
        swdae.check(swdae.Mode(A=[[0]], C=[[1]]), need={"x1": 1}, **board)


def test_a_sweep_of_the_triggers_finds_where_the_shunt_carries_nothing():
    board = {"measure": ["i(Rsh)", "v(out)"], "sample": "0,1/2", "noise": 0.01}
    found = swdae.sweep(TWO_PHASE, "sample", 0.05, 0.55, points=5, **board)
    (blind,) = found.blind
    assert blind.stretch == pytest.approx((1 / 8, 3 / 8), abs=1e-3)
    assert (blind.undetectable, found.best) == (("i(L1) - i(L2)",), 0.5)
    assert found.accuracy[0.25]["i(L1)"].std > 3 * found.accuracy[0.5]["i(L1)"].std
    document = json.loads(json.dumps(found.to_dict()))
    along = [point["accuracy"]["i(L1)"]["std"] for point in document["points"] if "accuracy" in point]
    assert (document["best"], document["accuracy"]["i(L1)"]["std"]) == (0.5, max(along))
    assert "std(i(L1))" in str(found) and len(found.plot().axes) > 1


def test_a_sweep_under_sampling_finds_a_period_in_step_with_a_ringing():
    ring = swdae.Mode(A=[[0, 1], [-1, 0]], C=[[1, 0]])
    switching = swdae.Switching([0], [1.0], periodic=True)
    found = swdae.sweep(ring, "duration(0)", 2, 4, switching=switching, sample=0, points=9)
    assert [each.value for each in found.blind] == pytest.approx([math.pi], abs=1e-4)


def test_a_models_own_value_named_sample_is_still_swept():
    system = swdae.SwitchedSystem({"sample": swdae.Mode(A=[[0]], C=[[1]]), "hold": swdae.Mode(A=[[0]])})
    switching = swdae.Switching(["sample", "hold"], [1, 1], periodic=True)
    assert swdae.sweep(system, "sample", 1, 2, switching=switching, points=5).name == "duration(sample)"
    moved = swdae.sweep(system, "sample", 0, 0.9, switching=switching, sample=0, points=5)
    assert moved.best == 0.25 and moved.blind[0].stretch == pytest.approx((0.5, 0.9), abs=1e-3)


def test_a_need_that_a_sweep_misses_gives_status_1(command):
    options = ["--measure", "i(L1)", "--sample", "0", "--noise", "10m", "--sweep", "duty=0.3:0.6:5"]
    status, out, _ = command("check", BUCK, *options, "--need", "i(L1)=1m", "--report", "sweep.html")
    assert status == 1 and "no blind point" in out and "missed at some values" in out
