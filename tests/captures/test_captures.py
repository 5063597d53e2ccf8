import contextlib
import random

import numpy as np
import polars as pl
import pytest
import scipy.io
from hypothesis import given
from numpy.testing import assert_allclose
from support import CASES, seeds

import swdae

nan = np.nan
PLAIN = "time,v(out),i\n0,1.5,-2\n0.001,2.5,3000\n0.002,,4\n"


def assert_plain(capture):
    assert_allclose([capture.time, capture["v(out)"], capture["i"]], [[0, 1e-3, 2e-3], [1.5, 2.5, nan], [-2, 3000, 4]])


@pytest.mark.parametrize("path", sorted((CASES / "exports").iterdir()), ids=lambda path: path.name)
@pytest.mark.parametrize("change", [str, str.upper, str.lower, lambda text: "Bench 3\r\n\r\n" + text + "\r\n\r\n"])
@pytest.mark.filterwarnings("ignore:.*headings are in capitals")
def test_exports(path, change, write):
    capture = swdae.read_capture(write(path.name, change(path.read_bytes().decode("cp1252")).encode("utf-16")))
    (values,) = capture.channels.values()
    assert_allclose(capture.time, np.arange(-20, 20) * 1e-6, atol=2e-12)
    assert_allclose(values, np.arange(-20, 20) / 2, atol=1e-12)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", ";").replace(".", ","),
        "Time,v(out),i,a,b,c\nms,mV,A,logic,logic,rpm\nprobe,x10,x1,,,\n0,1500,-2,0,0,0\n1,2500,3000,0,0,0\n2,,4,0,0,0\n",
        "XUnits:,second,second\nYUnits:,Volt,Volt\nTime Tags (Channel 1),v(out),i\n0,1.5,-2\n1e-3,2.5,3000\n2e-3,,4\n",
        "X,v(out),i,Start,Increment\nSequence,Volt,Ampere,0.00,1.00E-03\n0.00,1.5,-2,,\n1.00,2.5,3000,,\n2.00,,4,,\n",
        "sep=;\nMessung;;\n;;\nZeit [µs];V(OUT) [mV];I / "
        "kA\n0;1.500,0;-0,002\n;;\n1000;2.500,0;3\n2000;#NV;0,004\nEnde;;\n",
        " TIME , V(out) , I \n 0 , 1.5 , -2 \n 1e-3 , 2.5 , 3E3 \n 2e-3 , NaN , +4 \n",
        '"time","v(out)","i"\n"0","1,5","-2"\n"0,001","2,5","3 000"\n"0,002","","4"\n',
        'time,v(out),i\n0,1.5,-2\n0.001,2.5,"3,000"\n0.002,,4\n',
        "# made by a script\n# time v(out) i\n0   1.5 -2\n0.001 2.5  3000\n0.002 nan 4",
        ",i,time_ms,v(out)\n0,-2,0,1.5\n1,3000,1,2.5\n2,4,2,\n",
        "\t\t\t\n\ttime\tv(out)\ti\n\t(ms)\t(V)\t(A)\n\t0\t1.5\t-2\n\t1\t2.5\t3000\n\t2\t\t4\n",
        "X,v(out),i,Start,Increment,\nSequence,Volt,Ampere,0.0,1.0e-3\n0,1.5,-2,\n1,2.5,3000,\n2,,4,\n",
        "v(out)(V),i (A),t0 = 0s, tInc = 1ms,\n1.5,-2,,\n2.5,3000,,\n,4,,\n",
        "Model,MSO\nHorizontal Units,ms\nVertical Units,mV,A\nRecord "
        "Length,3,3\n,,\nTIME,v(out),i\n0,1500,-2\n1,2500,3000\n2,,4\n",
        "Record Length,3,Points,0,1.5,,Record "
        "Length,3,Points,0,-2\nSource,v(out),,1e-3,2.5,,Source,i,,1e-3,3000\n,,,2e-3,,,,,,2e-3,4\n",
    ],
)
def test_layouts(write, text, encoding):
    assert_plain(swdae.read_capture(write("scope.csv", text.encode(encoding))))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no table"),
        ("time,a\n", "no table"),
        ("time\n0\n1\n", "no channel"),
        ("time,a\n0,1\n1,oops\n2,3\n", "line 3: 'oops' in the column 'a'"),
        ("time,a\n0,oops\n1,2\n2,3\n", "line 2: 'oops' in the column 'a'"),
        ("time,a\n0,1\nx,2\n2,3\n", "line 3: the time 'x'"),
        ("time,a\n0..,1\n1,2\n2,3\n3,4\n", "line 2: this row has no number"),
        ("time,a\n0,1\n,2\n", "line 3: the time ''"),
        ("time,a\n0,1\n\n2,2\n1,3\n", "line 5: time runs backwards"),
        ("time,a\n0,5,1,5\n1,5,2,5\n", "line 2: there are more cells than headings"),
        ("time;a\n0,5;1\n1.5;2\n", "line 3 has 1.5 but line 2 has 0,5"),
        ("time;a\n0;1.234\n1;2.345\n", "line 2: 1.234 could have a decimal mark or a thousands"),
        ("time [fortnight],a\n0,1\n1,2\n", "unit 'fortnight'"),
        ("Время [мкс],a\n0,1\n1,2\n", "unit 'мкс'"),
        ("index,a\n0,1\n1,2\n", "counts samples"),
        ("\0\1\2\3" * 9, "not a text file"),
    ],
)
def test_bad_or_ambiguous_files_name_the_cause(write, text, message):
    with pytest.raises(swdae.SwdaeError, match=f"scope.csv.*{message}"):
        swdae.read_capture(write("scope.csv", text))


def test_a_long_file_is_read_across_blocks(write):
    rows = [f"{k},{'ab'[k // 1000 % 2]},{k % 7}.5" for k in range(400_000)]
    capture = swdae.read_capture(write("long.csv", "\n".join(["time,mode,y", *rows]).encode()))
    assert np.array_equal(capture["y"], np.arange(400_000) % 7 + 0.5)
    assert np.array_equal(capture.switching().durations[:-1], [1000] * 399)
    rows[390_000] += "x"
    with pytest.raises(swdae.SwdaeError, match="line 390002"):
        swdae.read_capture(write("long.csv", "\n".join(["time,mode,y", *rows]).encode()))


def test_over_range_samples_count_as_not_measured(write):
    with pytest.warns(swdae.SwdaeWarning, match="2 samples of a are over range"):
        assert_allclose(swdae.read_capture(write("a.csv", "time,a\n0,1\n1,∞\n2,9.9E+37\n"))["a"], [1, nan, nan])


def test_binary_containers(tmp_path):
    columns = {"time": np.array([0, 1e-3, 2e-3]), "v(out)": np.array([1.5, 2.5, nan]), "i": np.array([-2, 3000, 4])}
    pl.DataFrame(columns).fill_nan(None).write_parquet(tmp_path / "a.parquet")
    np.savez(tmp_path / "a.npz", **columns)
    scipy.io.savemat(tmp_path / "a.mat", {"scope": columns})
    scipy.io.savemat(
        tmp_path / "b.mat", {"Tstart": 0.0, "Tinterval": 1e-3, "v(out)": columns["v(out)"], "i": columns["i"]}
    )
    for path in sorted(tmp_path.iterdir()):
        assert_plain(swdae.read_capture(path))
        path.write_bytes(path.read_bytes()[:150])
        with pytest.raises(swdae.SwdaeError, match=path.name):
            swdae.read_capture(path)
    np.savez(tmp_path / "pickle.npz", time=np.array([{}, {}]))
    with pytest.raises(swdae.SwdaeError, match="pickle"):
        swdae.read_capture(tmp_path / "pickle.npz")


@pytest.mark.parametrize("flags", ["real forward", "real forward double", "real forward fastaccess"])
def test_ltspice_raw(write, flags):
    header = (
        f"Title: * a.asc\nPlotname: Transient Analysis\nFlags: {flags}\nNo. Variables: 3\nNo. Points: "
        "  3\nOffset: 0.0\n"
        "Command: Linear Technology Corporation LTspice XVII\nVariables:\n\t0\ttime\ttime\n\t1\tV(out)\tvoltage\n"
        "\t2\tI\tdevice_current\nBinary:\n"
    )
    kind = "<f8" if "double" in flags else "<f4"
    rows = np.array([(0, 1.5, -2), (-1e-3, 2.5, 3000), (2e-3, nan, 4)], dtype=f"<f8,{kind},{kind}")
    body = b"".join(rows[name].tobytes() for name in rows.dtype.names) if "fast" in flags else rows.tobytes()
    assert_plain(swdae.read_capture(write("a.raw", header.encode("utf-16-le") + body)))
    with pytest.raises(swdae.SwdaeError, match="cut short"):
        swdae.read_capture(write("a.raw", header.encode("utf-16-le") + body[:-5]))


def test_joining_scaling_and_shifting(write):
    capture = swdae.read_capture(
        write("C1.csv", "Time,Ampl\n0,1\n2,2\n"), write("C2.csv", "Time,Ampl\n0,3\n1,4\n2,5\n")
    )
    capture = capture.scaled("c2", gain=10, offset=1).shifted(-1)
    assert_allclose([capture.time, capture["C1"], capture["C2"]], [[-1, 0, 1], [1, nan, 2], [31, 41, 51]])
    with pytest.raises(swdae.SwdaeError, match="unknown column 'C3'. Known: C1, C2"):
        capture["C3"]


def test_gate_edges_fall_between_samples():
    time = np.arange(100.0)
    gate = np.interp(time, [10, 14, 50.5, 54.5], [0, 10, 10, 0])
    capture = swdae.Capture(
        time, {"high": gate, "low": np.interp(time, [10.4, 14.4, 50.5, 54.5], [5, 0, 0, 5]), "flat": 0 * time}
    )
    assert_allclose(capture.gates("high", threshold=2.5, delay=3)[0].time, [0, 14, 56.5])
    switching = capture.switching(capture.gates("high", "low"), {"10": "on", "01": "off"})
    assert switching.modes == ("off", "on", "off")
    assert_allclose(switching.durations[:2], [12.2, 40.3])
    with pytest.raises(swdae.SwdaeError, match="flat does not show two clear levels"):
        capture.scaled("flat", offset=2.0).gates("flat")


@pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")
@given(seeds)
def test_fuzzing_raises_only_our_own_error(tmp_path_factory, seed):
    chance, path = random.Random(seed), tmp_path_factory.mktemp("fuzz") / "fuzz.csv"
    for source in [*sorted((CASES / "exports").iterdir()), CASES / "charge-sharing" / "weights.csv"]:
        text = source.read_bytes().decode("cp1252")[: chance.choice([60, 200, 2000])]
        for _ in range(chance.randint(1, 4)):
            start = chance.randrange(len(text))
            word = chance.choice([*',;\t\n\r" .#-e[(²٣', "", "mode", "time", "1e999", "Start", "\n\n", ",,,"])
            old = chance.choice([*",;0.\n"])
            text = (
                text.replace(old, word) or "x"
                if chance.random() < 0.15
                else text[:start] + word + text[start + chance.randrange(9) :] or "x"
            )
        path.write_text(text, "utf-8")
        with contextlib.suppress(swdae.SwdaeError):
            capture = swdae.read_capture(path)
            assert all(len(values) == len(capture.time) for values in capture.channels.values())


def test_devices_and_phases_are_not_units(write):
    capture = swdae.read_capture(write("a.csv", "time,Id(Ma),V(na),I (A),I (B),Vin(mV)\n0,1,1,1,1,1\n1,1,1,1,1,1\n"))
    assert {name: values[0] for name, values in capture.channels.items()} == {
        "Id(Ma)": 1,
        "V(na)": 1,
        "I (A)": 1,
        "I (B)": 1,
        "Vin": 1e-3,
    }


@pytest.mark.parametrize("heading", ["Voltage (mv)", "CH1(MV)", "ch1(mv)", "I(mA)", "Id (mA)"])
@pytest.mark.filterwarnings("ignore:.*headings are in capitals")
def test_a_unit_in_any_letter_case(write, heading):
    (values,) = swdae.read_capture(write("a.csv", f"TIME,{heading}\n0,1\n1,1\n")).channels.values()
    assert values[0] == 1e-3


def test_times_that_a_spreadsheet_rounded(write):
    time = 1e-4 + 1e-7 * np.arange(5000)
    with pytest.warns(swdae.SwdaeWarning, match="too few digits"):
        capture = swdae.read_capture(write("a.csv", "time,a\n" + "".join(f"{t:.2E},1\n" for t in time)))
    assert_allclose(capture.time, time, atol=5e-8)
    with pytest.raises(swdae.SwdaeError, match="many rows share a time"):
        swdae.read_capture(write("a.csv", "time,a\n" + "".join(f"{t:.1E},1\n" for t in time**3)))


@pytest.mark.parametrize(("heading", "bits", "tick"), [("time_us", 32, 1e-6), ("millis", 16, 1e-3)])
def test_a_clock_that_wraps_is_unwrapped(write, heading, bits, tick):
    counts = 2**bits - 2500 + 1000 * np.arange(150)
    path = write("a.csv", f"{heading},v\n" + "".join(f"{count % 2**bits},1\n" for count in counts))
    assert_allclose(swdae.read_capture(path).time, counts * tick)
    with pytest.raises(swdae.SwdaeError, match="line 5: time runs backwards"):
        swdae.read_capture(write("b.csv", f"{heading},v\n0,1\n1000,1\n2000,1\n0,1\n"))


def test_columns_of_states_give_each_row_its_own_mode():
    states = np.random.default_rng(0).integers(0, 2, (3, 200))
    states[2] = 1
    capture = swdae.Capture(np.arange(200.0), dict(zip("abc", states.astype(float), strict=True)))
    switching = capture.switching(capture.gates("a", "b", "c"))
    segments = np.searchsorted(np.cumsum(switching.durations), capture.time)
    assert [switching.modes[k] for k in segments] == ["".join(map(str, row)) for row in states.T]
