"""Tables of parts and of switching, as people type and resave them."""

import pytest
from workbooks import write_workbook

import swdae
from swdae.files.part_tables import read_parts
from swdae.files.schedules import read_impulses


def values(path):
    return {name: row.value for name, row in read_parts(path).items()}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("part;stated;value;std\nR;4.700,00;4.712,50;23,50", {"R": 4712.5}),
        ("part;stated;value;std\nR;4.700;4.712;23,5\nL;0,000068;0,000058;0", {"R": 4712, "L": 58e-6}),
        ('part,value\nR,"4,712.5"\nC,"1,000 uF"', {"R": 4712.5, "C": 1e-3}),
        ("part;value\nR;4 712,5\nV;−1,5e-3", {"R": 4712.5, "V": -1.5e-3}),
        ("part,value\nR,6 \u2126\nS,4.7\u00a0k\u2126", {"R": 6, "S": 4700}),
        ("part,value,std,unit\nL,58.0,5,uH\nC,22u,0,F\nR,4.7 kΩ,5%,kΩ", {"L": 58e-6, "C": 22e-6, "R": 4700}),
        ("Part,Value (µH)\nL,58", {"L": 58e-6}),
        ("part,value\nE(v),1\nE(V),2", {"E(v)": 1, "E(V)": 2}),
    ],
)
def test_parts_are_read_as_meant(write, text, expected):
    assert values(write("parts.csv", text)) == expected


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("part,value\nR,7\n,\nMeasured on Monday,", "line 4.*remark"),
        ('part,value,note\nR,7,"measured\nat 100 kHz"', "not used: note"),
    ],
)
def test_what_is_left_out_of_parts_is_named(write, text, said):
    with pytest.warns(swdae.SwdaeWarning, match=said):
        assert values(write("parts.csv", text)) == {"R": 7}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("part,stated,value,std\nR,6,6,5", "6,5 could be one number"),
        ("part,value,std\nR,7,2", "7,2 could be one number"),
        ("part,value,std\nL,58,5u", "58,5u could be one number"),
        ("part,value\nRload,7\nRLOAD,8", "line 3: RLOAD is on line 2"),
        ("part,value,value\nR,7,6.003", "2 columns are named value"),
        ("part;value\nR;4.712", "thousands"),
        ("part,value,unit\nT0,300,K", "a unit or a prefix"),
        ("part,value,unit\nL,58m,uH", "not a number"),
        ("part,value (uH),unit\nL,58,mH", "the heading says uH"),
        ('part,value,note\nR,7,"open\nL,8,', "line 2: a quotation mark"),
    ],
)
def test_ambiguous_parts_are_refused(write, text, said):
    with pytest.raises(swdae.SwdaeError, match=said):
        read_parts(write("parts.csv", text))


def test_parts_in_a_workbook(tmp_path):
    table = [["Board 3"], ["part", "value"], ["L1", 5.8e-11], ["R1", 4.712], ["R2", "4k"]]
    with pytest.warns(swdae.SwdaeWarning, match="not used: Notes"):
        found = values(write_workbook(tmp_path / "a.xlsx", {"Notes": [["Cold"]], "Fit": table}))
    assert found == {"L1": 5.8e-11, "R1": 4.712, "R2": 4000}
    with pytest.raises(swdae.SwdaeError, match="several sheets.*Cold, Hot"):
        read_parts(write_workbook(tmp_path / "b.xlsx", {"Cold": table, "Hot": table}))


@pytest.mark.parametrize("time", ["", "#REF!", "#DIV/0!", "start"])
@pytest.mark.parametrize("position", [0, 2, 3])
def test_no_mode_is_dropped(write, time, position):
    rows = ["1,off", "2,on", "3,off"]
    rows.insert(position, f"{time},idle")
    with pytest.raises(swdae.SwdaeError, match=f"line {position + 2}: the time .* 'idle'"):
        swdae.read_switching(write("switching.csv", "\n".join(["time,mode", *rows])), 4)


def test_the_unit_of_switching_times_is_not_lost(write):
    with pytest.raises(swdae.SwdaeError, match=r"time \(us\)"):
        swdae.read_switching(write("a.csv", "time,unit,mode\n0,us,on\n5,us,off"), 6)
    switching = swdae.read_switching(write("b.csv", "time (us),mode\n0,on\n5,off"), 6e-6)
    assert list(switching.durations) == pytest.approx([5e-6, 1e-6])


def test_modes_in_a_workbook_keep_their_spelling(tmp_path):
    rows = [["time", "mode"], [0, "01"], [1, 10], [2, "00"]]
    assert swdae.read_switching(write_workbook(tmp_path / "a.xlsx", {"a": rows}), 3).modes == ("01", "10", "00")


@pytest.mark.parametrize(
    ("text", "said"),
    [("time,mode\n0,on\n1,\n2,off", "no mode, and are not used: 3"), ("time,mode,n\n0,on,1\n2,off,2", "switching: n")],
)
def test_what_is_left_out_of_switching_is_named(write, text, said):
    with pytest.warns(swdae.SwdaeWarning, match=said):
        assert swdae.read_switching(write("switching.csv", text), 3).modes == ("on", "off")


def test_unused_impulse_columns_are_named(write):
    with pytest.warns(swdae.SwdaeWarning, match="not used: j"):
        read_impulses(write("weights.csv", "time,i,j\n0,1,2\n1,3,4"), {"i": "CH1"})


@pytest.mark.parametrize(("heading", "unit"), [("Einheit", "kOhm"), ("unité", "kΩ"), ("单位", "k")])
def test_a_column_of_units_counts_in_any_language(write, heading, unit):
    assert values(write("parts.csv", f"part;value;{heading}\nR;2,7;{unit}\n")) == {"R": 2700}
