"""Libraries, generic parts, slips of syntax, and circuits with no state."""

import numpy as np
import pytest

import swdae

DIVIDER = "V1 i 0 1\nR2 o 0 1k\nC1 o 0 1u\n.tran 1u 1m\n"
STOCK = "V1 i 0 10\nD1 i o stock\nR1 o 0 9\nC1 o 0 1u\n.tran 1u 1m\n"
LIBRARY = ".model other D(Is=1n)\n.model STOCK D(Ron=1 Vfwd=0.5 mfg=Nobody)\n"
RECTIFIER = "title\nVa a 0 SIN(0 9 50)\nDr a o rect\nRo o 0 9\n.model rect D(Ron=1 Vfwd=0.5)\n.tran 50u 40m\n"


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    for name in ("WINEPREFIX", "SWDAE_LIBRARY_PATH", "SYSTEMDRIVE"):
        monkeypatch.delenv(name, raising=False)
    return tmp_path / "home"


def output(circuit):
    return circuit.simulate([0.0], ["v(o)"])["v(o)"][0]


def install(folder):
    (folder / "lib/cmp").mkdir(parents=True)
    (folder / "lib/cmp/standard.dio").write_text(LIBRARY, encoding="utf-16")


@pytest.mark.parametrize(
    "lines",
    [
        "R1 i o 1k $comment",
        "$comment\nR1 i o 1k",
        "R1 i o resistance=1k",
        "R1 i o 1k\n)\n=====\n% remark",
        "R1 i o 1k\n.ic v(gone)=3",
        "R1 i o {r}\n.parameter r=1k\n.temp=27",
        "X1 i o r\n.subckt r a b\nR1 a b 1k\n.endsub",
        "D1 i o d\n.model d D {Ron={2*500} Vfwd=0}",
        "D1 i o d\n.model d D(\n+ Ron 1k\n)",
        "M1 i g o o n ron=1k Coss=1n\nVg g o 10\n.model n NMOS",
    ],
)
def test_slips_are_accepted(netlist, lines):
    assert output(netlist(DIVIDER + lines)) == pytest.approx(0.5)


@pytest.mark.parametrize(
    "folder",
    [
        "AppData/Local/LTspice",
        "Documents/LTspiceXVII",
        "Library/Application Support/LTspice",
        ".wine/drive_c/users/me/AppData/Local/LTspice",
    ],
)
def test_ltspice_libraries_are_found(netlist, home, folder):
    install(home / folder)
    assert output(netlist(STOCK + r".lib C:\LTspice\lib\cmp\standard.dio")) == pytest.approx(8.55)


def test_the_users_folders_are_searched(netlist, tmp_path, monkeypatch):
    install(tmp_path / "parts")
    (tmp_path / "parts/vendor.lib").write_text(".model stock D(Ron=1 Vfwd=2)")
    assert output(netlist(STOCK, libraries=tmp_path / "parts")) == pytest.approx(8.55)
    with pytest.raises(swdae.SwdaeError, match="no folder"):
        netlist(STOCK, libraries=[tmp_path / "nowhere"])
    monkeypatch.setenv("SWDAE_LIBRARY_PATH", str(tmp_path / "parts"))
    assert output(netlist(STOCK + ".lib vendor.lib")) == pytest.approx(7.2)


def test_a_generic_diode_is_asked_for_and_noted(netlist):
    with pytest.raises(swdae.SwdaeError, match=r"stock is not defined.*--library.*--generic"):
        netlist(STOCK)
    circuit = netlist(STOCK, generic=True)
    assert output(circuit) == pytest.approx(10 - 0.72, abs=0.01)
    assert "D1 is a generic diode" in " ".join(circuit.notices)


@pytest.mark.parametrize("switch", ["M1 i g o o ron=1k\nVg g o 10", "M1 o g i i ron=1k\nVg g i -10"])
def test_a_generic_mosfet_takes_its_polarity_from_its_drive(netlist, switch):
    with pytest.raises(swdae.SwdaeError, match=r"M1 has no model.*--generic"):
        netlist(DIVIDER + switch)
    assert output(netlist(DIVIDER + switch, generic=True)) == pytest.approx(0.5, abs=1e-4)


def test_a_circuit_with_no_state_simulates(command, write):
    path = write("rectifier.cir", RECTIFIER)
    assert command("simulate", path, "-o", "out.csv")[0] == 0
    table = swdae.read_capture("out.csv")
    expected = 0.9 * np.maximum(9 * np.sin(100 * np.pi * table.time) - 0.5, 0)
    assert table["v(o)"] == pytest.approx(expected, abs=1e-6)
    for start in (None, "steady"):
        assert swdae.read_netlist(path).simulate(table.time, start=start)["v(o)"] == pytest.approx(expected, abs=1e-6)
    for arguments in (
        ["check", path],
        ["study", path, "--noise", "1m"],
        ["estimate", path, "out.csv", "-o", "estimate.csv"],
    ):
        status, _, errors = command(*arguments, "--measure", "v(o)")
        assert status == 2
        assert "no state to estimate" in " ".join(errors.split())
