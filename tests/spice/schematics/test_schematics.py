"""LTspice schematics, all drawn for these tests."""

import contextlib
import random

import numpy as np
import pytest

import swdae
from swdae.spice.parser import parse
from swdae.spice.read_options import ReadOptions
from swdae.spice.text.deck import Deck

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")

HEAD = "Version 4\nSHEET 1 880 680\n"


def part(symbol, x, y, name, value=None, turn="R0", **attributes):
    given = {"InstName": name, "Value": value, **attributes}
    lines = [f"SYMATTR {key} {text}\n" for key, text in given.items() if text is not None]
    return f"SYMBOL {symbol} {x} {y} {turn}\n" + "".join(lines)


def flags(**points):
    return "".join(f"FLAG {x} {y} {name}\n" for name, (x, y) in points.items())


def symbol(*attributes, **pins):
    lines = ["Version 4", "SymbolType BLOCK", *(f"SYMATTR {each}" for each in attributes)]
    for order, (name, (x, y)) in reversed(list(enumerate(pins.items(), 1))):
        lines += [f"PIN {x} {y} NONE 8", f"PINATTR PinName {name}", f"PINATTR SpiceOrder {order}"]
    return "\n".join(lines)


def cards(path, libraries=None):
    return [
        card.text for card in Deck.read(path, ReadOptions.of(libraries=libraries)).cards if card.text != ".backanno"
    ]


RC = (
    HEAD
    + "WIRE 0 16 96 16\nWIRE 176 16 320 16\nWIRE 256 16 256 32\nWIRE 0 96 256 96\nFLAG 128 96 0\nFLAG 320 16 out\n"
    + part("voltage", 0, 0, "V1", "5")
    + part("res", 80, 32, "R1", "{R}", "R270")
    + part("cap", 240, 32, "C1", "2µ", SpiceLine="IC=1")
    + "TEXT 0 200 Left 2 !.param R=1k\\n.tran 0 4m\\n+ 0 1u uic\nTEXT 0 240 Left 2 ;.param R=7\n"
)
DIVIDER = (
    HEAD
    + flags(top=(16, 16), mid=(16, 96))
    + "IOPIN 16 16 In\nFLAG 16 176 0\nTEXT 0 0 Left 2 !.param upper=1\n"
    + part("res", 0, 0, "R1", "{upper}")
    + part("res", 0, 80, "R2", "1")
)
DIVIDER_SYMBOL = symbol(top=(0, 0), mid=(64, 0))
TWO_DIVIDERS = (
    HEAD
    + "WIRE 0 16 96 16\nFLAG 0 96 0\n"
    + flags(a=(160, 16), b=(224, 16))
    + part("voltage", 0, 0, "V1", "12")
    + part("divider", 96, 16, "X1", SpiceLine="upper=3")
    + part("divider", 160, 16, "X2")
)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-le"])
def test_a_drawn_rc_charges_as_its_closed_form(write, encoding):
    circuit = swdae.read_netlist(write("rc.asc", RC.replace("\n", "\r\n").encode(encoding)))
    time = np.linspace(0, 4e-3, 5)
    run = circuit.simulate(time, ["v(out)"])
    assert run["v(out)"] == pytest.approx(5 - 4 * np.exp(-time / 2e-3), rel=1e-9)


@pytest.mark.parametrize(
    ("turn", "anode", "cathode"),
    [
        ("R0", (16, 0), (16, 64)),
        ("R90", (0, 16), (-64, 16)),
        ("R180", (-16, 0), (-16, -64)),
        ("R270", (0, -16), (64, -16)),
        ("M0", (-16, 0), (-16, 64)),
        ("M90", (0, 16), (64, 16)),
        ("M180", (16, 0), (16, -64)),
        ("M270", (0, -16), (-64, -16)),
    ],
)
def test_each_orientation(write, turn, anode, cathode):
    path = write("a.asc", HEAD + flags(a=anode, k=cathode) + part("diode", 0, 0, "D1", turn=turn))
    assert cards(path) == ["D1 a k D", ".model D D"]


def test_crossing_wires_are_apart_and_a_slanted_wire_joins_what_lies_on_it(write):
    wires = "WIRE 16 16 216 16\nWIRE 16 96 116 96\nWIRE 116 96 116 -50\nWIRE 116 -50 216 -150\n"
    labels = flags(a=(216, 16), b=(166, -100), beside=(166, -99))
    assert cards(write("a.asc", HEAD + wires + labels + part("res", 0, 0, "load", "1"))) == ["R§load a b 1"]


def test_an_unlabelled_node_is_named_after_a_pin_in_any_order_of_the_file(write):
    source = part("voltage", 0, 0, "V1", "5")
    assert "V1 r1_pin1 0 5" in cards(write("a.asc", RC))
    assert "V1 r1_pin1 0 5" in cards(write("b.asc", RC.replace(source, "") + source))
    assert "V1 r1_pin1_2 0 5" in cards(write("c.asc", RC + "FLAG 900 900 R1_pin1\n"))


def test_a_node_keeps_the_number_or_the_label_that_a_directive_uses(write):
    drawn = RC + "FLAG 288 16 other\nTEXT 0 0 Left 2 !.ic V(n001)=1 V(out)=2\n"
    assert "R1 N001 out {R}" in cards(write("a.asc", drawn))


def test_pins_that_a_symbol_does_not_show(write):
    drawn = (
        HEAD
        + flags(d=(48, 0), g=(0, 80), s=(48, 96), x=(200, 64), y=(264, 64))
        + part("nmos", 0, 0, "M1", "fet")
        + part("Digital\\\\inv", 200, 0, "A1", SpiceLine="Vhigh=5")
    )
    assert cards(write("a.asc", drawn)) == ["M1 d g s s fet", "A1 x 0 0 0 0 y 0 0 BUF Vhigh=5"]


def test_a_stock_op_amp_follows_its_input(write):
    drawn = (
        HEAD
        + "FLAG 200 96 0\nFLAG -32 48 out\nFLAG -32 80 in\n"
        + flags(out=(32, 64), IN=(200, 16))
        + part("Opamps\\\\opamp", 0, 0, "U1")
        + part("voltage", 200, 0, "V1", "2")
    )
    run = swdae.read_netlist(write("a.asc", drawn)).simulate([0, 1e-4], ["v(out)"])
    assert run["v(out)"][-1] == pytest.approx(2 * 1e5 / (1 + 1e5), rel=1e-9)


def test_sub_schematics_take_parameters_and_count_as_inputs(write):
    files = {write("divider.asy", DIVIDER_SYMBOL), write("divider.asc", DIVIDER), path := write("a.asc", TWO_DIVIDERS)}
    run = swdae.read_netlist(path).simulate([0, 1], ["v(a)", "v(b)"])
    assert [run["v(a)"][-1], run["v(b)"][-1]] == pytest.approx([24 / 11, 12 / 11])
    assert set(parse(path).files) == files


def test_a_symbol_in_a_library_brings_its_model_file(write, tmp_path):
    (tmp_path / "lib/sym/Power").mkdir(parents=True)
    attributes = "Prefix X", "SpiceModel pad.sub", "Value shown", "Value2 pad"
    write("lib/sym/Power/Pad.asy", symbol(*attributes, p=(0, 0), n=(0, 64)))
    write("lib/pad.sub", ".subckt pad p n\nR1 p n 50\n.ends\n")
    path = write("a.asc", HEAD + flags(a=(0, 0), GND=(0, 64)) + part("power\\\\pad", 0, 0, "U1"))
    assert cards(path, tmp_path / "lib") == ["XU1 a 0 pad", ".subckt pad p n", "R1 p n 50", ".ends"]
    with pytest.raises(swdae.SwdaeError, match=r"line 5 \(U1\): the symbol power/pad was not found.*--omit") as error:
        swdae.read_netlist(path)
    assert f"is not in {tmp_path}" in str(error.value)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("{R}", "{absent}", r"a.asc, line 12 \(R1\): .*absent"),
        (";.param R=7", "!.wrong", "a.asc, line 20: .wrong"),
        ("R270", "R45", "line 12: 'R45' is no orientation"),
        ("WIRE 0 16 96 16", "WIRE 0 16 96", "line 3: this WIRE line is cut short"),
        ("16 out", "16 out[0:3]", "line 8: .* buses are not supported"),
        ("InstName R1", "InstName C1\nSYMATTR Prefix C", r"C1 is used already, at .*line 12 \(C1\)"),
        (".param R=1k", ".include a.asc", "includes itself"),
    ],
)
def test_an_error_gives_the_line_and_the_part(write, old, new, cause):
    with pytest.raises(swdae.SwdaeError, match=cause):
        swdae.read_netlist(write("a.asc", RC.replace(old, new)))


@pytest.mark.parametrize(
    ("more", "cause"),
    [(part("divider", 400, 0, "X9"), r"\(X9\): .* contains itself"), ("WIRE 16 16 16 96\n", "mid .* is wired to top")],
)
def test_sub_schematics_that_cannot_be_written(write, more, cause):
    write("divider.asy", DIVIDER_SYMBOL)
    write("divider.asc", DIVIDER + more)
    with pytest.raises(swdae.SwdaeError, match=cause):
        cards(write("a.asc", TWO_DIVIDERS))


def test_the_limits_on_depth_and_size(write):
    for level in range(40):
        write(f"s{level}.asy", symbol(p=(0, 0)))
        write(f"s{level}.asc", HEAD + part(f"s{level + 1}", 0, 0, "X1") + part(f"s{level + 1}", 0, 0, "X2"))
    with pytest.raises(swdae.SwdaeError, match="limit of 32 levels"):
        cards(write("a.asc", HEAD + part("s0", 0, 0, "X1")))
    with pytest.raises(swdae.SwdaeError, match="limit of 200000 lines"):
        cards(write("a.asc", HEAD + "WIRE 0 0 0 16\n" * 200_000))


def test_damaged_files_are_read_or_refused(write):
    rng = random.Random(22)
    originals = {"a.asc": TWO_DIVIDERS + RC[len(HEAD) :].replace("V1", "V2"), "divider.asc": DIVIDER}
    originals["divider.asy"] = DIVIDER_SYMBOL
    scraps = ["", "\n", '""', "9" * 5000, "-", "²", "=", "{", "\\", "..", "*", "\nSYMATTR Prefix X\n", "\nPIN ", "!+"]
    read = 0
    for _ in range(150):
        paths = {name: write(name, text) for name, text in originals.items()}
        name = rng.choice(list(originals))
        words = originals[name].replace("\n", " \n ").split(" ")
        for _ in range(rng.randint(1, 3)):
            words[rng.randrange(len(words))] = rng.choice(rng.choice([scraps, words]))
        write(name, " ".join(words))
        with contextlib.suppress(swdae.SwdaeError):
            read += bool(parse(paths["a.asc"]).elements)
    assert 0 < read < 150


@pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")
def test_the_universal_op_amp_with_no_number_follows_its_input(write):
    labels = ["-32 16 in", "-32 -16 out", "0 -32 top", "0 32 0", "32 0 out"]
    labels += ["200 16 in", "200 96 0", "300 16 top", "300 96 0"]
    parts = [
        ("OpAmps/UniversalOpAmp 0", "U1"),
        ("voltage 200", "V1\nSYMATTR Value 2"),
        ("voltage 300", "V2\nSYMATTR Value 5"),
    ]
    lines = ["Version 4", "SHEET 1 880 680", *(f"FLAG {label}" for label in labels)]
    lines += [f"SYMBOL {symbol} 0 R0\nSYMATTR InstName {rest}" for symbol, rest in parts]
    run = swdae.read_netlist(write("follower.asc", "\n".join(lines))).simulate([0, 1e-4], probe=["v(out)"])
    assert run["v(out)"][-1] == pytest.approx(2, rel=1e-4)
