"""The formats of the extra, on files that the tests write."""

import struct
import sys
import zipfile

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import swdae
from swdae.captures.containers import read_mat

OFFICE = "http://schemas.openxmlformats.org"


def write_workbook(path, sheets):
    def cell(value):
        if isinstance(value, str):
            return f'<c t="inlineStr"><is><t>{value}</t></is></c>'
        return f"<c><v>{value!r}</v></c>"

    kind = f"{OFFICE}/officeDocument/2006/relationships"
    listed, links = "", ""
    with zipfile.ZipFile(path, "w") as archive:
        for k, (name, rows) in enumerate(sheets.items(), 1):
            body = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)
            archive.writestr(f"xl/worksheets/sheet{k}.xml", f"<worksheet><sheetData>{body}</sheetData></worksheet>")
            listed += f'<sheet name="{name}" sheetId="{k}" r:id="s{k}"/>'
            links += f'<Relationship Id="s{k}" Type="{kind}/worksheet" Target="worksheets/sheet{k}.xml"/>'
        book = f'<Relationship Id="b" Type="{kind}/officeDocument" Target="xl/workbook.xml"/>'
        archive.writestr("_rels/.rels", f"<Relationships>{book}</Relationships>")
        archive.writestr("xl/workbook.xml", f'<workbook xmlns:r="{kind}"><sheets>{listed}</sheets></workbook>')
        archive.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
    return path


def test_a_workbook_keeps_every_digit(tmp_path):
    table = [["Bench 3"], [], ["time", "v, out [mV]"], [0, 1000], [1.25e-10, 1 / 3], [2.5e-10, -2]]
    sheets = {"Notes": [["Nothing here"]], "Empty": [], "Cold": table}
    capture = swdae.read_capture(write_workbook(tmp_path / "a.xlsx", sheets))
    assert capture.time.tolist() == [0, 1.25e-10, 2.5e-10]
    assert_allclose(capture["v, out"], [1, 1 / 3000, -0.002], rtol=1e-15)
    path = write_workbook(tmp_path / "b.xlsx", sheets | {"Hot": [["time", "v"], [0, 7], [1, 8]]})
    with pytest.raises(swdae.SwdaeError, match=r"1 \(Cold\), 2 \(Hot\)"):
        swdae.read_capture(path)
    assert swdae.read_capture(path, run=2)["v"].tolist() == [7, 8]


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
    assert swdae.read_capture(path).switching().modes == ("on", "off")


@pytest.mark.parametrize(
    ("name", "head", "library"),
    [("a.xlsx", b"PK\3\4", "fastexcel"), ("a.mat", b"MATLAB 7.3", "h5py"), ("a.wfm", b"\xa5\xa5\0\0", "RigolWFM.wfm")],
)
def test_without_the_extra_the_error_names_it(write, monkeypatch, name, head, library):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(swdae.SwdaeError, match=rf"{name}.*swdae\[formats\]"):
        swdae.read_capture(write(name, head))
