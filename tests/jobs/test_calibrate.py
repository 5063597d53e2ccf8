"""One board from several records. The logs are simulated in closed form."""

import numpy as np
import polars as pl
import pytest
from boards import WINDING, winding

import swdae

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")
DUTIES = np.round(0.55 + 0.3 * np.sign(np.sin(np.arange(300) / 12)), 2)
LOG = {"measure": {"i(L1)": "i"}, "duty": {"duty": "d"}, "sample": 0.9, "start": "rest"}
LOADS = (1.5, 2.6, 4.0)


@pytest.fixture
def records(tmp_path):
    """The coil has 200 µH, and its sensor reads 0.6 % high."""
    paths = [tmp_path / f"load-{k}.csv" for k in range(len(LOADS))]
    for seed, (path, load) in enumerate(zip(paths, LOADS, strict=True)):
        current = winding(DUTIES, [0.9], resistance=load)[0]
        pl.DataFrame({"d": DUTIES, "i": np.random.default_rng(seed).normal(1.006 * current, 5e-3)}).write_csv(path)
    return paths


@pytest.fixture
def netlist(write):
    return write("winding.cir", WINDING.replace("200u", "230u"))


def test_the_records_share_the_board_and_each_has_its_load(netlist, records):
    found = swdae.calibrate(netlist, records, tolerance={"V": 0}, **LOG)
    assert abs(found["L1"].value - 200e-6) < 3 * found["L1"].std < 5e-6
    for number, load in enumerate(LOADS, 1):
        part = found[f"Rm@{number}"]
        assert abs(part.value - load) < 3 * part.std < 0.03 * load
    assert found["L1"].correlations["gain(i(L1))"] > 0.9  # the log shows their ratio alone


def test_the_table_carries_the_correlations_into_an_estimate(command, netlist, records):
    options = ["--measure", "i(L1)=i", "--duty", "duty=d", "--sample", "0.9", "--start", "rest", "--tolerance", "V=0"]
    assert command("calibrate", netlist, *records, *options, "-o", "parts.csv")[0] == 0
    table = pl.read_csv("parts.csv")
    table.select(name for name in table.columns if not name.startswith("corr(")).write_csv("plain.csv")
    blind = LOG | {"noise": 100.0, "process_noise": 0, "tolerance": {"V": 0, "Rm": 1e-6}}
    tied, apart = (
        swdae.estimate_capture(netlist, records[0], values=each, **blind) for each in ("parts.csv", "plain.csv")
    )
    assert tied.parts["L1"].correlations["Rm"] > 0.9 and abs(apart.parts["L1"].correlations["Rm"]) < 0.1
    assert tied.parts["L1"].std == pytest.approx(table.filter(part="L1")["std"][0], rel=0.05)


def test_a_table_does_not_pin_the_load(netlist, records):
    board = swdae.calibrate(netlist, records[0], **LOG)
    found = swdae.estimate_capture(netlist, records[1], values=board, **LOG)
    assert found.parts["Rm"].value == pytest.approx(LOADS[1], rel=0.02)


def test_no_record_and_nothing_to_fit_are_refused(netlist, records):
    with pytest.raises(swdae.SwdaeError, match="at least one capture"):
        swdae.calibrate(netlist, [], **LOG)
    with pytest.raises(swdae.SwdaeError, match="nothing to calibrate"):
        swdae.calibrate(netlist, records, tolerance=0, **LOG)
