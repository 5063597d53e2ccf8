"""What a file holds is read rightly, named in a notice, or refused. The files are made up."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose
from support import CASES

import swdae
from swdae.jobs.estimating.matching.commands import command_columns
from swdae.jobs.settings import Settings

FILES = CASES / "captures"
ROWS = np.arange(40)
RAMP, TIME = (ROWS - 20) / 2, (ROWS - 20) * 1e-6
GATE = ROWS // 5 % 2


def assert_holds(capture, time, channels):
    assert list(capture.channels) == list(channels)
    assert_allclose(capture.time, time, rtol=1e-12, atol=1e-15)
    for name, values in channels.items():
        assert_allclose(capture[name], values, rtol=1e-12)


def notice(pattern):
    return pytest.warns(swdae.SwdaeWarning, match=pattern)


@pytest.fixture
def mat(tmp_path):
    def save(name="a.mat", **variables):
        scipy.io.savemat(tmp_path / name, variables)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("name", "time", "channels"),
    [
        ("percent-column.csv", TIME, {"Voltage": RAMP, "Duty%": (10 + ROWS) / 100}),
        ("vesc-ms-today.csv", 46448 + ROWS / 20, {"input_voltage": RAMP, "current_motor": 1}),
        ("sigrok.csv", ROWS * 1e-6, {"D3": GATE, "D5": 1 - GATE}),
        ("rigol-x-ch2.csv", TIME, {"CH2": RAMP}),
        ("qucs.dat", TIME, {"out.Vt": RAMP}),
        ("dspace-x-y.mat", TIME, {"vout": RAMP, "gate": GATE}),
        ("mat-numbered-times.mat", TIME, {"V5": RAMP}),
    ],
)
def test_files_with_their_own_times(name, time, channels):
    assert_holds(swdae.read_capture(FILES / name), time, channels)
    with pytest.raises(swdae.SwdaeError, match="leave out --interval"):
        swdae.read_capture(FILES / name, interval=1)


def test_saved_memory(write):
    assert_holds(swdae.read_capture(FILES / "ccs-float.dat", interval=1), ROWS, {"CH1": RAMP})
    with notice("signed"):
        assert_holds(swdae.read_capture(FILES / "ccs-hex.dat", interval=1), ROWS, {"CH1": ROWS - 20})
    with notice("signed"):
        short = swdae.read_capture(write("a.dat", "1651 9 c000 1 3 2\n0xFFFE\n0x0FFFF\n0x7FFF\n"), interval=1)
    assert short["CH1"].tolist() == [-2, -1, 32767]


def test_a_recorders_marks_for_over_range():
    with notice("1 samples of 0002 Min are over range"):
        capture = swdae.read_capture(FILES / "yokogawa-recorder.GTD")
    least = np.where(ROWS == 5, np.nan, 100 + ROWS)
    millivolts = {"0001 Min": RAMP, "0001 Max": RAMP + 0.1, "0002 Min": least, "0002 Max": 101 + ROWS}
    assert_holds(capture, ROWS, {name: values / 1000 for name, values in millivolts.items()})
    assert set(capture.units.values()) == {"V"}


def test_times_that_count_down():
    with notice("count down"):
        assert_holds(swdae.read_capture(FILES / "owon-vds-falling-time.csv"), TIME, {"CH1": RAMP})


@pytest.mark.parametrize("interval", [None, 1])
@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("tek-fft-hertz.csv", "spectrum"),
        ("mat-timeseries-object.mat", r"simout \(timeseries\).*Array"),
        ("shared-cells.mat", "shared by several"),
        (b"Frequency (Hz),Gain (dB)\n10,3\n20,2\n30,1\n", "spectrum"),
        (b"TDSm\x0e\0\0\0", "TDMS.*CSV"),
        (b"\x89HDF\r\n\x1a\n\0", "HDF5"),
        (b"time,d\n0,10\n1,20%\n2,30%\n3,40%\n", "line 2: '10'.*lacks the unit"),
        (b"0.2-,1.0-\n0.1-,0.5-\n0.0,0.0\n0.1,0.5\n", "line 1: '0.2-'"),
        (b"time,0,1,2,3\nv,1,2,3\n", "differ in length"),
        (b"1651 9 0 0 2 c\n0012\n0013\n", "line 2"),
        (b"<Qucs Dataset 0.0.17>\n<indep acfrequency 1>\n1\n</indep>\n", "no transient.*acfrequency"),
    ],
)
def test_an_interval_lifts_no_refusal(write, source, message, interval):
    path = FILES / source if isinstance(source, str) else write("a.dat", source)
    with pytest.raises(swdae.SwdaeError, match=message):
        swdae.read_capture(path, interval=interval)


@pytest.mark.parametrize(
    "text",
    [
        "v,TimeUS\n0.5,0\n1,1000\n0,2000\n",
        "millis;v\n0;50,0 %\n1;100 %\n2;0\n",
        "v (mV),time\n500 mV,0\n1V,1e-3\n0 V,2e-3\n",
        "time\uff08ms\uff09,v\uff08mV\uff09\n0,500\n1,1000\n2,0\n",
        "time (ms),0,1,2\nv,0.5,1,0\n",
        "; Channels (1/8): v\n; Samplerate: 1 kHz\nanalog\n0.5\n1\n0\n",
    ],
)
def test_other_ways_to_write_a_table(write, text):
    assert_holds(swdae.read_capture(write("a.csv", text)), [0, 1e-3, 2e-3], {"v": [0.5, 1, 0]})


def test_words_for_true_and_false(write):
    assert_holds(swdae.read_capture(write("a.csv", "time,g\n0,TRUE\n1,False\n")), [0, 1], {"g": [1, 0]})


@pytest.mark.parametrize(
    ("text", "interval", "message"),
    [
        ("time,v,note,status\n0,1,start,0x1F\n1,2,,0x20\n", None, "left out: note, status"),
        (",time,v\n5,0,1\n9,1,2\n", None, "left out: column 1"),
        ("Abtastrate: 5 kHz\nv,i\n3,1\n2,2\n1,0\n", 1, "not used: 'Abtastrate: 5 kHz'"),
        ("4 1000\n3\n1\n2\n5\n", 1, "not used: '4 1000'"),
        ("host_ms,v\n0,1\n5,2\n", None, "as the time in ms"),
        ("ticks,v\n0,1\n5,2\n", 1, "rises like a time"),
    ],
)
def test_what_is_not_used_is_named(write, text, interval, message):
    with notice(message):
        swdae.read_capture(write("a.csv", text), interval=interval)


def test_variables_that_are_not_used_are_named(mat):
    with notice(r"act \(40 values, not 80\), cmd"):
        swdae.read_capture(FILES / "mat-other-lengths.mat", interval=1)
    with notice("left out: gain, who, z"):
        assert_holds(swdae.read_capture(mat(time=TIME, v=RAMP, gain=2, who="Ann", z=1j * RAMP)), TIME, {"v": RAMP})
    with pytest.raises(swdae.SwdaeError, match="no vector of samples"):
        swdae.read_capture(mat(gain=2, offset=3), interval=1)


def test_each_vector_keeps_its_own_times(mat):
    capture = swdae.read_capture(mat(time=[0, 2], v=[1, 2], time2=[1, 3], v2=[3, 4]))
    assert_holds(capture, [0, 1, 2, 3], {"v": [1, np.nan, 2, np.nan], "v2": [np.nan, 3, np.nan, 4]})
    warming = swdae.read_capture(mat(time=[0, 2], t1=[20, 30], v1=[3, 4]))
    assert_holds(warming, [0, 2], {"t1": [20, 30], "v1": [3, 4]})
    with pytest.raises(swdae.SwdaeError, match="no vector of numbers named time"):
        swdae.read_capture(mat(time_min=[0, 2], v_min=[3, 4]))


def test_a_sweep_of_qucs(write):
    blocks = "<indep time 2>\n0 1\n</indep>\n<indep R 2>\n5 6\n</indep>\n<dep v time R>\n1 2 3 4\n</dep>\n"
    path = write("a.dat", f"<Qucs Dataset 0.0.17>\n{blocks}<dep peak R>\n2 4\n</dep>\n")
    with pytest.raises(swdae.SwdaeError, match=r"1 \(R=5\), 2 \(R=6\)"):
        swdae.read_capture(path)
    with notice("left out: peak"):
        assert_holds(swdae.read_capture(path, run=2), [0, 1], {"v": [3, 4]})


def test_channels_in_rows(tmp_path):
    np.savetxt(tmp_path / "a.txt", [GATE, RAMP])
    with notice("each is read as a channel"):
        assert_holds(swdae.read_capture(tmp_path / "a.txt", interval=1), ROWS, {"CH1": GATE, "CH2": RAMP})


def test_joined_files_answer_to_short_names(write, mat):
    capture = swdae.read_capture(*(write(f"run7-C{k}Trace00.csv", f"time,Ampl\n0,{k}\n1,{k}\n") for k in (1, 2)))
    assert_holds(capture, [0, 1], {"run7-C1Trace00": 1, "run7-C2Trace00": 2})
    assert capture.scaled("c2", 10)["run7-C2Trace00"].tolist() == [20, 20]
    scope = {"time": TIME, "horizontalUnits": "s", "verticalUnits": "A", "model": "MSO"}
    capture = swdae.read_capture(*(mat(f"{k}.mat", data=k * RAMP, waveformSource=f"CH{k}", **scope) for k in (3, 4)))
    assert_allclose(capture["CH4"], 4 * RAMP)


def test_a_duty_in_percent_is_divided_once(write):
    board = SimpleNamespace(settings=Settings(duty={"Vg": "Duty%"}))
    for cells in (("1%", "50%"), ("1", "50")):
        capture = swdae.read_capture(write("a.csv", "time,Duty%\n0,{}\n1,{}\n".format(*cells)))
        assert_allclose(command_columns(capture, board), [[0.01, 0.5]])
    with pytest.raises(swdae.SwdaeError, match="is 1.2 in row 2"):
        command_columns(swdae.read_capture(write("a.csv", "time,Duty%\n0,50%\n1,120%\n")), board)
