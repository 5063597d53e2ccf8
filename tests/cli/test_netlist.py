"""`swdae netlist` prints what was read, and that reads as the same circuit."""

from dataclasses import replace
from importlib.resources import files

import pytest

from swdae.spice.parser import parse
from swdae.spice.read_options import ReadOptions

BODY = "A title\nV1 a 0 PULSE(0 5 0 1n 1n\n+ 4u 10u) ; a remark\nL1 a b 10u\nR1 b 0 4k7\n"


def circuit(path, dialect=None, library=None):
    netlist = parse(path, options=ReadOptions.of(dialect, library))
    elements = [replace(each, place="", waveform=None) for each in netlist.elements]
    return netlist.title, elements, netlist.transient, netlist.dialect


@pytest.mark.parametrize(
    ("lines", "dialect"),
    [
        ("", None),
        ("", "ltspice"),
        ("", "ngspice"),
        (".control\ntran 1u 1m uic\nplot v(b)\n.endc", None),
        (".include parts.lib\nX1 b filter", None),
        (".include parts.lib\nX1 b filter\n.backanno", None),
        ("D1 b 0 quick\n.lib standard.dio", None),
        ("D1 b 0 quick\n.model quick D(RS=3)", None),
    ],
)
def test_the_output_is_the_same_circuit_with_no_other_file(command, tmp_path, lines, dialect):
    library, model, saved = tmp_path / "library", tmp_path / "model.cir", tmp_path / "saved.cir"
    library.mkdir()
    (library / "parts.lib").write_text(".subckt filter p\nC1 p 0 1u Rser=1\n.ends\n")
    (library / "standard.dio").write_text(".model quick D(RS=2)\n.model unused D(RS=1)\n")
    model.write_text(BODY + lines)
    flags = ["--dialect", dialect] if dialect else []
    status, out, _ = command("netlist", model, "--library", library, *flags)
    saved.write_text(out)
    assert (status, "remark" in out, "unused" in out) == (0, False, False)
    assert circuit(saved) == circuit(model, dialect, library)


def test_the_demos_schematic_is_its_netlist(command, tmp_path):
    examples, saved = files("swdae.examples"), tmp_path / "saved.cir"
    status, out, _ = command("netlist", examples / "bench-buck.asc")
    saved.write_text(out)
    assert (status, "L1 sw out 68u Rser=0.08" in out) == (0, True)
    assert circuit(saved) == circuit(examples / "bench-buck.asc")
    assert circuit(saved)[1:] == circuit(examples / "bench-buck.cir")[1:]


def test_a_dialect_that_the_lines_contradict_is_named(command, tmp_path):
    model, config = tmp_path / "model.cir", tmp_path / "options.toml"
    model.write_text(BODY + "C1 b 0 1u Rser=1")
    config.write_text('measure = "i(L1)"\n[netlist]\ndialect = "ngspice"')
    status, out, err = command("netlist", model, "--config", config)
    assert (status, "* Read this netlist with --dialect ngspice" in out, "--dialect ngspice" in err) == (0, True, True)


def test_an_error_follows_the_netlist(command, tmp_path):
    model = tmp_path / "model.cir"
    model.write_text(BODY + "C1 b 0 -1u")
    status, out, err = command("netlist", model)
    assert (status, "C1 b 0 -1u" in out, "line 6" in err) == (2, True, True)


def test_matrices_have_no_netlist(command):
    status, _, err = command("netlist", "model.toml")
    assert (status, "has no netlist" in err) == (2, True)
