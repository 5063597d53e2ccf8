"""The formats of the extra, on files that the tests write."""

import struct
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from workbooks import write_workbook

import swdae
from swdae.captures.binary.containers import read_mat


def test_a_workbook_keeps_every_digit(tmp_path):
    table = [["Bench 3"], [], ["time", "v, out [mV]"], [0, 1000], [1.25e-10, 1 / 3], [2.5e-10, -2]]
    sheets = {"Notes": [["Nothing here"]], "Empty": [], "Cold": table}
    with pytest.warns(swdae.SwdaeWarning, match="not used: Notes.$"):
        capture = swdae.read_capture(write_workbook(tmp_path / "a.xlsx", sheets))
    assert capture.time.tolist() == [0, 1.25e-10, 2.5e-10]
    assert_allclose(capture["v, out"], [1, 1 / 3000, -0.002], rtol=1e-15)
    path = write_workbook(tmp_path / "b.xlsx", {"Cold": table, "Hot": [["time", "v"], [0, 7], [1, 8]]})
    with pytest.raises(swdae.SwdaeError, match=r"1 \(Cold\), 2 \(Hot\)"):
        swdae.read_capture(path)
    assert swdae.read_capture(path, run=2)["v"].tolist() == [7, 8]


def test_true_and_false_are_a_gate(tmp_path):
    rows = [["time", "g"], [0, True], [1e-9, False], [2e-9, True]]
    assert swdae.read_capture(write_workbook(tmp_path / "a.xlsx", {"a": rows}))["g"].tolist() == [1, 0, 1]


def test_a_workbooks_dates(tmp_path):
    rows = [[f'<c s="1"><v>{45413.25 + k * 0.0025 / 86400!r}</v></c>'.encode(), k] for k in range(6)]
    with pytest.warns(swdae.SwdaeWarning, match="rounded to whole milliseconds"):
        capture = swdae.read_capture(write_workbook(tmp_path / "a.xlsx", {"a": [["time", "v"], *rows]}))
    assert_allclose(capture.time, 0.0025 * np.arange(6), atol=0.000501)


def test_a_stray_cell_is_named(tmp_path):
    rows = [["time", "v"], [0, 1], [1, 2]]
    path = write_workbook(tmp_path / "a.xlsx", {"a": [*rows, [b'<c r="ZZ20000"><v>1</v></c>']]})
    with pytest.raises(swdae.SwdaeError, match="as far as ZZ20000"):
        swdae.read_capture(path)
    only_formatted = write_workbook(tmp_path / "b.xlsx", {"a": [*rows, [b'<c r="ZZ20000" s="1"/>']]})
    assert swdae.read_capture(only_formatted)["v"].tolist() == [1, 2]


def isf(curve, fields):
    return f":WFMPRE:{fields};XINCR 1.0E-6;YMULT 0.1;:CURVE #1{len(curve)}".encode() + curve


def test_isf_curves_keep_their_signs_names_and_units(write):
    unsigned = isf(bytes([100, 200, 10]), 'BYT_NR 1;BN_FMT RP;WFID "Ch3, DC coupling";YUNIT "A"')
    signed = isf(struct.pack("<3h", -300, 0, 300), 'BYT_N 2;BN_F RI;BYT_O LSB;WFI "Ch1";YOF 100;YZE 1')
    capture = swdae.read_capture(write("a.isf", unsigned + b"\n" + signed))
    assert capture.units == {"CH3": "A", "CH1": "V"}
    assert_allclose([capture.time, capture["CH3"], capture["CH1"]], [[0, 1e-6, 2e-6], [10, 20, 1], [-39, -9, 21]])
    with pytest.raises(swdae.SwdaeError, match="cut short"):
        swdae.read_capture(write("b.isf", unsigned[:-1]))
    with pytest.raises(swdae.SwdaeError, match="spectrum"):
        swdae.read_capture(write("c.isf", isf(b"abcd", 'XUNIT "Hz"')))


def keysight_record(label, samples, kind="<f4", along=2, segment=0):
    """Write samples that are 1 s apart from -1 s."""
    values = np.array(samples, kind)
    header = struct.pack("<5If3d2I", 140, 1, 1, len(values), 1, 0, 0, 1, -1, along, 1)
    header += struct.pack("<56x16sdI", label.encode(), 0, segment)
    return (
        header + struct.pack("<IHHI", 12, {"<f4": 1, "u1": 6}[kind], values.itemsize, values.nbytes) + values.tobytes()
    )


def keysight(*records):
    return b"AG10" + struct.pack("<2I", 12 + sum(map(len, records)), len(records)) + b"".join(records)


def test_every_keysight_trace_is_read_or_named(write):
    analog = keysight_record("Channel 2", [1, 2]), keysight_record("6", [3, 4])
    digital = keysight_record("EXT", [0, 1], "u1"), keysight_record("POD1", [2, 129], "u1")
    with pytest.warns(swdae.SwdaeWarning, match="not used: FFT"):
        capture = swdae.read_capture(write("a.bin", keysight(*analog, *digital, keysight_record("FFT", [0], along=6))))
    assert capture.time.tolist() == [-1, 0]
    expected = {"CH2": [1, 2], "CH6": [3, 4], "EXT": [0, 1], "POD1.0": [0, 1], "POD1.1": [1, 0], "POD1.7": [0, 1]}
    assert {name: capture[name].tolist() for name in expected} == expected


def test_keysight_segments_are_runs(write):
    path = write("a.bin", keysight(keysight_record("1", [1, 2], segment=1), keysight_record("1", [3, 4], segment=2)))
    with pytest.raises(swdae.SwdaeError, match="2 segments"):
        swdae.read_capture(path)
    assert swdae.read_capture(path, run=2)["CH1"].tolist() == [3, 4]


def test_rigol_traces_keep_their_labels_and_lost_ones_are_named(write):
    def rigol(*labels):
        return write("a.bin", b"RG01" + keysight(*(keysight_record(label, [1, 2]) for label in labels))[4:])

    with pytest.warns(swdae.SwdaeWarning, match="of 5 traces, only CH1, CH2, CH3, CH4"):
        swdae.read_capture(rigol("CH1", "CH2", "CH3", "CH4", "MATH1"))
    assert list(swdae.read_capture(rigol("CH1", "MATH1")).channels) == ["CH1", "MATH1"]


def test_a_ds1000b_has_its_stated_interval():
    assert_allclose(np.diff(swdae.read_capture(Path(__file__).with_name("ds1000b.wfm")).time), 1e-6, rtol=1e-6)


def write_lecroy(path, counts, triggers=()):
    """Write bytes of 0.5 V each, a quarter of a second apart from -1 s."""
    descriptor = bytearray(346)
    descriptor[:8], descriptor[16:26] = b"WAVEDESC", b"LECROY_2_3"
    struct.pack_into("<hi", descriptor, 34, 1, len(descriptor))
    for offset, value in {48: 16 * len(triggers), 60: len(counts), 116: len(counts), 144: len(triggers) or 1}.items():
        struct.pack_into("<i", descriptor, offset, value)
    struct.pack_into("<f", descriptor, 156, 0.5)
    struct.pack_into("<fd", descriptor, 176, 0.25, -1.0)
    path.write_bytes(descriptor + np.array(triggers, "<f8").tobytes() + np.array(counts, "i1").tobytes())
    return path


def test_a_scopes_binary_file(tmp_path):
    path = write_lecroy(tmp_path / "a.trc", [2, -4, 6, 8])
    capture = swdae.read_capture(path)
    assert_allclose([capture.time, capture["CH1"]], [[-1, -0.75, -0.5, -0.25], [1, -2, 3, 4]])
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(swdae.SwdaeError, match="a.trc: cannot be read as an oscilloscope"):
        swdae.read_capture(path)


def test_segments_are_not_laid_end_to_end(tmp_path):
    path = write_lecroy(tmp_path / "a.trc", [2, -4, 6, 8], [(0, -1), (100, -0.5)])
    with pytest.warns(swdae.SwdaeWarning, match="2 segments"):
        assert_allclose(swdae.read_capture(path).time, [-1, -0.75, 99.5, 99.75])
    second = swdae.read_capture(path, run=2)
    assert_allclose([second.time, second["CH1"]], [[-0.5, -0.25], [3, 4]])


def test_matlab_73_gives_what_older_versions_give(tmp_path):
    def put(group, name, array, kind="double"):
        node = group.create_dataset(name, data=np.transpose(array))
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    path, pages = tmp_path / "a.mat", np.arange(12.0).reshape(2, 3, 2)
    with h5py.File(path, "w", userblock_size=512) as file:
        put(file, "A", pages)
        store = file.create_group("#refs#")
        words = [put(store, word, np.array([list(word.encode())], "u2"), "char").ref for word in ("on", "off")]
        scope = file.create_group("scope")
        put(scope, "time", [[0.0, 1.0]])
        put(scope, "mode", np.array([words], h5py.ref_dtype), "cell")
        sparse = file.create_group("E")
        sparse.attrs["MATLAB_sparse"] = 2
        sparse.update(data=[5.0], ir=np.array([1], "u8"), jc=np.array([0, 1, 1], "u8"))
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    variables = read_mat(path)
    assert_array_equal(variables["A"], pages)
    assert_array_equal(variables["E"].toarray(), [[0, 0], [5, 0]])
    with pytest.warns(swdae.SwdaeWarning, match="left out: E, A"):
        assert swdae.read_capture(path).switching().modes == ("on", "off")


@pytest.mark.parametrize(
    ("name", "head", "library"),
    [("a.xlsx", b"PK\3\4", "fastexcel"), ("a.mat", b"MATLAB 7.3", "h5py"), ("a.wfm", b"\xa5\xa5\0\0", "RigolWFM.wfm")],
)
def test_without_the_extra_the_error_names_it(write, monkeypatch, name, head, library):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(swdae.SwdaeError, match=rf"{name}.*swdae\[formats\]"):
        swdae.read_capture(write(name, head))
