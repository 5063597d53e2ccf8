"""Made-up files in the layouts of real instruments. Most hold a ramp of 0.5 V a microsecond from -10 V."""

import numpy as np
import polars as pl
import pytest
import scipy.io
from numpy.testing import assert_allclose
from support import CASES

import swdae

FILES = CASES / "captures"
RAMP, ELAPSED = np.arange(-20, 20) / 2, np.arange(40) * 1e-6
nan = np.nan


def assert_holds(capture, time, channels):
    assert list(capture.channels) == list(channels)
    assert_allclose(capture.time, time, rtol=1e-12, atol=1e-15)
    for name, values in channels.items():
        assert_allclose(capture[name], values, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "start", "channels"),
    [
        ("gwinstek-detail.csv", -20e-6, ["CH1"]),
        ("gwinstek-fast.csv", 0, ["CH1"]),
        ("hantek-dso5000.csv", -20e-6, ["CH1"]),
        ("labview-x-column.lvm", -20e-6, ["Voltage"]),
        ("ltspice-differential.csv", -20e-6, ["V(a,b)", "V(out)", "I(L1)"]),
        ("matlab-v73.mat", -20e-6, ["v"]),
        ("ngspice-wrdata.txt", -20e-6, ["CH1", "CH2"]),
        ("owon-hds.csv", 0, ["CH1_Voltage"]),
        ("rs-in-s.csv", -20e-6, ["C1"]),
        ("saleae-iso-time.csv", 0, ["A", "B"]),
        ("siglent-side-notes.csv", -20e-6, ["CH1", "CH2"]),
        ("simulink-array.mat", -20e-6, ["CH1", "CH2"]),
        ("yokogawa-dl850.csv", -20e-6, ["CH1", "CH2"]),
    ],
)
def test_the_ramp(name, start, channels):
    capture = swdae.read_capture(FILES / name)
    assert list(capture.channels) == channels
    assert_allclose(capture.time, start + ELAPSED, atol=1e-15)
    assert_allclose(capture[channels[0]], RAMP, atol=1e-12)


GW = "Source,CH1,Source,CH2,\nVertical Scale,25,Vertical Scale,50,\nSampling Period,1e-3,Sampling Period,1e-3,\n"
LVM = "LabVIEW Measurement\t\n***End_of_Header***\nX0\t0\t0\nDelta_X\t0,001\t0,001\n***End_of_Header***\n"


@pytest.mark.parametrize(
    "text",
    [
        GW + "Waveform Data,,Waveform Data,\n5, ,1, ,\n3, ,2, ,\n4, ,3, ,\n",
        GW + "Waveform Data,,Waveform Data,\n0,5,0,2,\n1e-3,3,1e-3,4,\n2e-3,4,2e-3,6,\n",
        LVM + "X_Value\tCH1\tCH2\tComment\n\t5,0\t2\n\t3,0\t4\n\t4,0\t6\n",
        "Sample Rate: 1 kSa/s\nCH1,CH2\n5,2\n3,4\n4,6\n",
        "Sample Interval,1e-3\nX,CH1,CH2\n0,5,2\n1,3,4\n2,4,6\n",
        "TraceName,CH1,CH2\nHResolution,1e-3,1e-3\n,5,2\n\n,3,4\n,4,6\nEnd\n",
        "# dt = 1 ms\n5 2\n3 4\n4 6\n",
        "Sample Interval,1,ms\nRecord Length,3\n5,2\n3,4\n4,6\n",
        "Sampling period (us);1000\nindex;CH1;CH2\n1;5;2\n2;3;4\n3;4;6\n",
        "time1,CH1,time2,CH2\n0,5,0,2\n1e-3,3,1e-3,4\n2e-3,4,2e-3,6\n",
        "time (ms) CH1 (V) CH2 (V)\n0 5 2\n1 3 4\n2 4 6\n",
        "Operator,Ann,,time,CH1,CH2\n#Runs,7,,0,5,2\nGain,10,,1e-3,3,4\n,,,2e-3,4,6\n",
        "when,CH1,CH2\n2023-12-31 23:59:59.999,5,2\n2024-01-01 00:00:00,3,4\n2024-01-01T01:00:00.001+01:00,4,6\n",
        "Datum;Zeit;CH1;CH2\n1.2.2024;12:00:00,000;5;2\n1.2.2024;12:00:00,001;3;4\n1.2.2024;12:00:00,002;4;6\n",
        "CH1,CH2,time\n5,2,1/2/24 11:59:59.999 AM\n3,4,1/2/24 12:00:00 PM\n4,6,1/2/24 12:00:00.001 PM\n",
        "timestamp,t,CH1,CH2\n12:00:00,0,5,2\n12:00:00,1e-3,3,4\n12:00:00,2e-3,4,6\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*left out. (Datum|timestamp)")
def test_relatives(write, text):
    capture = swdae.read_capture(write("a.csv", text))
    assert_holds(capture, [0, 1e-3, 2e-3], {"CH1": [5, 3, 4], "CH2": [2, 4, 6]})


def test_notes_to_the_right(write):
    text = "time,v,,Operator,Ann\n0,1,,Gain,10\n1,2\n2,3\n3,4\n"
    assert_holds(swdae.read_capture(write("a.csv", text)), [0, 1, 2, 3], {"v": [1, 2, 3, 4]})


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("5,2\n3,4\n", {}, "--interval"),
        ("CH1,CH2\n1,2\n3,4\n", {}, "--interval"),
        ("index,a\n0,1\n1,2\n", {}, "--interval"),
        ("5,2\n3,4\n,\n1,1\n", {"interval": 1}, "line 3: this blank line"),
        ("1\n2\n\n3\n", {"interval": 1}, "line 3: this blank line"),
        ("time,a\n0,1\n1,2\n", {"interval": 1}, "leave out --interval"),
        ("time,a\n0,1\n1,2\n", {"run": 2}, "only one run"),
        ("time,a\n0,1\n1,2\n", {"run": 0}, "at least 1"),
        ("1\n2\n", {"interval": 0}, "must be positive"),
        ("time1,a,time2,b\n0,1,5,1\n1,2,6,2\n", {}, "different times"),
        ("dt,1,2\nCH1,CH2\n5,1\n3,2\n", {}, "different times"),
        ("time,a\n1/2/24 23:59:59,1\n2/2/24 00:00:00,2\n", {}, "day cannot be told from its month"),
    ],
)
def test_refusals(write, text, options, message):
    with pytest.raises(swdae.SwdaeError, match=message):
        swdae.read_capture(write("a.csv", text), **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,out, filtered,i\n0,1,2\n1,2,3\n", "more headings than cells"),
        ("#voltbase=1000000(uV)\n0,1.5\n1,2.5\n", "taken as millivolts"),
        ("dt,1e-6\ntime,a\n0,1\n1,2\n", "do not fit the header's interval"),
        ("a,0,5\nb,1,5\nc,2,5\nd,3,5\n,4,5\n,5,5\n,6,5\n", "may hold samples too"),
        ("dt,1e-6\n0.5,1\n0.7,2\n", "not the header's interval"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*above the table are not used")
def test_notices(write, text, message):
    with pytest.warns(swdae.SwdaeWarning, match=message):
        swdae.read_capture(write("a.csv", text))


def test_a_file_with_no_times():
    with pytest.raises(swdae.SwdaeError, match="no times.*--interval"):
        swdae.read_capture(FILES / "rs-values-only.Wfm.csv")
    assert_holds(swdae.read_capture(FILES / "rs-values-only.Wfm.csv", interval=1e-6), ELAPSED, {"CH1": RAMP})


def test_rounded_times_follow_the_header_but_a_missing_row_stays_missing(write):
    assert_allclose(np.diff(swdae.read_capture(FILES / "tek-rounded-times.csv").time), 1.6e-6, rtol=1e-9)
    gapped = swdae.read_capture(write("a.csv", "Sample Interval,1\ntime,a\n0,1\n1,1\n3,1\n4,1\n"))
    assert gapped.time.tolist() == [0, 1, 3, 4]


def test_stepped_raw_file():
    for run in (None, 3):
        with pytest.raises(swdae.SwdaeError, match=r"2 runs: 1 \(40 samples.*2 \(40 samples.*--run"):
            swdae.read_capture(FILES / "ltspice-stepped.raw", run=run)
    for run in (1, 2):
        assert_holds(swdae.read_capture(FILES / "ltspice-stepped.raw", run=run), ELAPSED - 20e-6, {"V(a)": run * RAMP})


@pytest.mark.parametrize("rows", [3, 20_000])
def test_stepped_text(write, rows):
    runs = [
        f"Step Information: R={n}K  (Run: {n}/3)\n" + "".join(f"{k}\t{n}\n" for k in range(rows)) for n in (1, 2, 3)
    ]
    path = write("a.txt", ("time\tV(a)\n" + "".join(runs)).encode())
    with pytest.raises(swdae.SwdaeError, match=r"1 \(R=1K\), 2 \(R=2K\), 3 \(R=3K\)"):
        swdae.read_capture(path)
    for run in (1, 2, 3):
        assert_holds(swdae.read_capture(path, run=run), np.arange(rows), {"V(a)": run})


def test_typed_parquet_columns(tmp_path):
    assert_holds(swdae.read_capture(FILES / "duration-time-us.parquet"), ELAPSED[:3], {"v": [1, 2, 3]})
    assert_holds(swdae.read_capture(FILES / "datetime-and-x.parquet"), ELAPSED[:3], {"x": [5, 6, 9], "v": [1, 2, 3]})
    text = pl.Series(["12:00:00.5", "12:00:01.0"])
    for time in (text, text.str.to_time("%T%.f"), pl.Series(["0", "0.5"])):
        pl.DataFrame({"x": [1, 2], "time": time}).write_parquet(tmp_path / "a.parquet")
        assert_holds(swdae.read_capture(tmp_path / "a.parquet"), [0, 0.5], {"x": [1, 2]})


def test_structs_keep_their_own_times():
    capture = swdae.read_capture(FILES / "two-structs.mat")
    assert_holds(capture, [0, 1, 2, 10, 20, 30], {"v": [1, 2, 3, nan, nan, nan], "i": [nan, nan, nan, 7, 8, 9]})
    assert capture["b.i"] is capture["i"]


def test_modes_in_a_cell_array():
    assert set(swdae.read_capture(FILES / "mode-cell.mat").switching().modes) == {"on", "off"}


def test_what_simulink_and_plecs_save(tmp_path):
    def read(**variables):
        scipy.io.savemat(tmp_path / "a.mat", variables)
        return swdae.read_capture(tmp_path / "a.mat")

    rows = np.array([ELAPSED, RAMP, -RAMP])
    assert_holds(read(data=rows), ELAPSED, {"CH1": RAMP, "CH2": -RAMP})
    assert_holds(read(tout=ELAPSED, yout=rows[1:].T), ELAPSED, {"yout.1": RAMP, "yout.2": -RAMP})
    assert_holds(read(a=rows[:2], b=rows[::2]), ELAPSED, {"a.CH1": RAMP, "b.CH1": -RAMP})
    signals = np.array([(RAMP, 1, "v"), (-RAMP, 1, "")], [(key, object) for key in ("values", "dimensions", "label")])
    assert_holds(read(scope={"time": ELAPSED, "signals": signals}), ELAPSED, {"v": RAMP, "CH2": -RAMP})
    with pytest.raises(swdae.SwdaeError, match="The file has: v.*--interval"):
        read(v=RAMP)


def test_the_command_takes_the_interval_and_the_run(command, write):
    model = write("model.toml", 'outputs = ["y"]\n[modes.on]\nA = [[0]]\nC = [[1]]\n')
    switching = write("switching.csv", "time,mode\n-1,on\n")
    common = ["--switching", switching, "--noise", "1", "-o", "out.csv"]
    command("estimate", model, FILES / "rs-values-only.Wfm.csv", "--interval", "1u", "--measure", "y=CH1", *common)
    assert_allclose(swdae.read_capture("out.csv").time, ELAPSED)
    command("estimate", model, FILES / "ltspice-stepped.raw", "--run", "2", "--measure", "y=V(a)", *common)
    assert swdae.read_capture("out.csv")["y"][0] == pytest.approx(-20, rel=1e-3)
