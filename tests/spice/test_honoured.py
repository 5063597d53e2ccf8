"""What a netlist says is honoured, as its own simulator reads it, or else refused."""

import numpy as np
import pytest
from support import CASES

import swdae

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")
DIVIDER = "V1 in 0 10\nR1 in out 1k\nC1 out 0 1n\n"
LTSPICE = ".tran 1m\n.backanno\n"
BOOST = """V1 in 0 12
L1 in sw 100u Rser=0
S1 sw 0 g 0 sw1
D1 sw out di
C1 out 0 10u
R1 out 0 20
.model sw1 SW(Ron=1m Roff=1G Vt=2)
.model di D(Ron=1m Roff=1G Vfwd=0)
.tran 10m
.backanno
"""
LATE = np.linspace(9e-3, 1e-2, 2001)
LATCH = "V1 p 0 5\nR1 p a 1k\nR2 p b 1k\nS1 a 0 b 0 s\nS2 b 0 a 0 s\nR3 a out 1G\nC1 out 0 1f\n"
LATCH += ".model s SW(VT=2.5 ROFF=1G)\n"


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("R2 out 0 1k\n.tran 1u 1m\n.control\nalter V1 dc=24\nrun\n.endc", 12),
        ("R2 out 0 1k\n.control\nalter @r2[resistance] = 3k\ntran 1u 1m\nalter R2 9k\ntran 1u 1m\n.endc", 7.5),
        (".param r=1k\nR2 out 0 {r}\n.control\nalterparam r=4k\nreset\ntran 1u 1m\n.endc", 8),
        ("R2 out 0 1k tc1=0.02\n.control\noption temp=127\ntran 1u 1m\n.endc", 7.5),
        (".options gshunt=1m\n.tran 1u 1m", 5),
        (".tran 1u 1m\n.end\nR2 out 0 1k", 5),
        (LTSPICE + ".end\nR2 out 0 1k", 10),
        (LTSPICE + ".param r=1k\nR2 out 0 {r}\n.step param r list 3k 9k", 7.5),
        (LTSPICE + ".step V1 4 8 2", 4),
        (LTSPICE + "D1 out 0 d n=2\n.model d D(Ron=1m Vfwd=.7)", 1.4),
        (LTSPICE + "D1 out 0 b\n.model a D(Ron=1m Vfwd=.7)\n.model b ako: a D(Vfwd=2)", 2),
        (LTSPICE + "D1 0 out z\n.model z D(BV=5.1)", 5.1 + 0.025865 * np.log(4.44e-3 / 1e-10)),
        (LTSPICE + "I1 out 0 1m load", 9),
        (LTSPICE + "I1 out 0 1 load", 0),
        (LTSPICE + "S1 out 0 in 0 m\n.model m SW(Ron=1m Vt=1 Lser=10n Vser=.6)", 0.6),
        (".tran 1m steady savestate", 10),
    ],
)
def test_the_settled_output(netlist, lines, expected):
    assert netlist(DIVIDER + lines).simulate([1e-3], "v(out)")["v(out)"][0] == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("source", "times", "expected"),
    [
        ("PULSE(-1 1 1u 1n 1n 2m 1m 1)", [1.5e-3, 2.002e-3], [1, -1]),
        ("PULSE(0 1 0 10u 10u 1n 10u)", [10e-6, 15e-6, 20e-6], [1, 0.5, 0]),
        ("PULSE(0 1 0 0 0 2u 10u)", [0.1e-6, 2.2e-6, 2.3e-6], [0.5, 1, 0.5]),
        ("PULSE(0 1 0 1n 1n 5u 10u 1e9)", [2e-6, 997e-6], [1, 0]),
        ("PWL REPEAT FOREVER (0 0 5u 1 10u 0) ENDREPEAT", [5e-6, 502.5e-6], [1, 0.5]),
        ("PWL(0 0 1u 0) REPEAT FOR 2 (0 0 5u 1 10u 0) ENDREPEAT", [16e-6, 26e-6], [1, 0]),
        ("SINE(0 2 10k 0 0 0 100)", [925e-6], [2]),
        ("SINE(0 2 10k 0 0 0 2)", [125e-6, 225e-6], [2, 0]),
    ],
)
def test_ltspices_sources(netlist, source, times, expected):
    circuit = netlist(f"V1 a 0 {source}\nB1 late 0 V=delay(v(a),3u)\nR1 late b 1k\nC1 b 0 1n\n.tran 3m\n.backanno")
    assert circuit.simulate(times, "v(a)")["v(a)"] == pytest.approx(expected, abs=1e-3)
    assert circuit.simulate(np.add(times, 3e-6), "v(late)")["v(late)"] == pytest.approx(expected, abs=1e-3)


def test_a_count_that_outlasts_the_run_still_ends(netlist):
    with pytest.raises(swdae.SwdaeError, match="cycles of V1 end at 10 ms"):
        netlist("V1 a 0 SINE(0 2 10k 0 0 0 100)\nR1 a b 1k\nC1 b 0 1n\n.tran 1m").simulate([0.02])


def test_startup_ramps_the_supplies(netlist):
    time = np.array([3.14e-6, 10e-6])
    run = netlist("V1 in 0 10\nL1 in out 1u Rser=0\nC2 out 0 1u\n.tran 100u startup").simulate(time)
    assert run["v(C2)"] == pytest.approx(10 / 20e-6 * (time - np.sin(1e6 * time) / 1e6))


def test_zero_edges_change_the_duty_unless_the_gate_is_given(netlist, write):
    text = BOOST + ".param d=0.5\nVg g 0 PULSE(0 10 0 0 0 {d*10u} 10u)"
    circuit = netlist(text)
    assert any("S1 is closed for 58 %" in notice for notice in circuit.notices)
    assert circuit.simulate(LATE)["v(C1)"].mean() == pytest.approx(12 / 0.42, rel=5e-3)
    assert netlist(text, gates={"Vg": "PWM(10u 0.5)"}).simulate(LATE)["v(C1)"].mean() == pytest.approx(24, rel=5e-3)
    log = swdae.Capture(1e-5 * np.arange(200), {"d": np.full(200, 0.5), "i": np.full(200, 2.1)})
    found = swdae.estimate_capture(write("a.cir", "t\n" + text), log, measure={"i(L1)": "i"}, duty="d", sample=0)
    assert np.median(found["v(C1)"]) == pytest.approx(24.3, rel=0.03)


@pytest.mark.parametrize(("guess", "expected"), [("v(a)=5 v(b)=0", 5), ("v(a)=0 v(b)=5", 0.005)])
def test_nodeset_picks_a_latchs_side(netlist, guess, expected):
    run = netlist(f"{LATCH}.nodeset {guess}\n.tran 1u 200u").simulate([2e-4], "v(out)")
    assert run["v(out)"][0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("flag", "expected"), [("ON", 6.455), ("OFF", 4.804)])
def test_a_switch_in_a_loop_starts_as_it_is_marked(netlist, flag, expected):
    circuit = netlist(
        f"V1 in 0 10\nVr ref 0 5\nS1 in x ref out hy {flag}\nR1 x out 1k\nR2 out 0 10k\nC1 out 0 1u IC=5\n"
        ".model hy SW(VT=0 VH=2 RON=1 ROFF=1G)\n.tran 1u 400u UIC"
    )
    assert circuit.simulate([4e-4])["v(C1)"][0] == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    "switch",
    [
        "V1 in 0 24\nVg g 0 PULSE(0 5 0 10n 10n 500u 1m)\nM1 out g 0 0 m W=1 L=1\nD1 out in d\n.model m NMOS(VTO=3 "
        "KP=2)",
        "V1 in 0 -24\nVg g 0 PULSE(0 -6 0 10n 10n 500u 1m)\nM1 out g 0 0 m W=1 L=1\nD1 in out d\n"
        ".model m PMOS(VTO=-3 KP=1 RS=0.1 LAMBDA=0.002)",
        "V1 in 0 12\nVg g 0 PULSE(0 12 0 10n 10n 500u 1m)\nM1 out g 0 m\nD1 out in d\n.model m VDMOS(VTO=2 KP=0.12 "
        "RS=1.6)",
    ],
)
def test_a_mosfet_saturates_as_in_ngspice(netlist, ngspice, switch):
    text = f"{switch}\nL1 in x 100u\nR1 x out 2\n.model d D(IS=1e-12)\n.options reltol=1e-4\n.tran 0.1u 400u"
    reference, time = swdae.read_capture(ngspice(text)), np.linspace(1e-5, 4e-4, 40)
    assert netlist(text).simulate(time)["i(L1)"] == pytest.approx(
        np.interp(time, reference.time, reference["i(l1)"]), rel=0.02
    )


def test_a_library_brings_no_elements(netlist, write):
    write("stray.lib", ".model d D(Ron=1m)\nRtest out 0 1k\n")
    for command, expected in ((".lib", 10), (".include", 5)):
        run = netlist(f"{DIVIDER}{command} stray.lib\n{LTSPICE}").simulate([1e-3])
        assert run["v(C1)"][0] == pytest.approx(expected)


def test_the_users_own_models_and_ltspices_op_amps_are_found(netlist, write, tmp_path):
    (tmp_path / "own").mkdir()
    write("own/user.dio", ".model mine D(Ron=1m Vfwd=3)\n")
    write("own/UniversalOpamps2.sub", ".subckt level.2 1 2 3 4 5\nA1 2 1 0 0 0 0 X 0 OTA G=1\n.ends\n")
    amplifier = "XU1 out o in 0 o level.2 Avol=1Meg\nR3 o 0 1k\n.lib UniversalOpamps2.sub\n"
    circuit = netlist(f"{DIVIDER}D1 out 0 mine\n{amplifier}{LTSPICE}", libraries=tmp_path / "own")
    assert circuit.simulate([1e-5], "v(o)")["v(o)"][0] == pytest.approx(3, abs=1e-3)


def test_all_that_is_unreadable_is_in_one_message_and_can_be_omitted(netlist):
    text = f".include load.lib\n{DIVIDER}XU1 in out chip\nJ1 out in 0 fet\n.tran 1u 1m"
    with pytest.raises(swdae.SwdaeError, match=r"(?s)load.lib.*chip.*JFET.*--omit load.lib --omit XU1 --omit J1"):
        netlist(text)
    assert netlist(text, omit=["load.lib", "xu1", "J1"]).simulate([1e-3])["v(C1)"][0] == pytest.approx(10)
    with pytest.raises(swdae.SwdaeError, match="--omit: unknown part or included file 'R9'"):
        netlist(text, omit="R9")


@pytest.mark.parametrize(
    "driver",
    [
        "XU1 in 0 g chip\n.lib sealed.sub",
        "Vp p 0 PULSE(0 9 0 1n 1n 1u 10u)\nRb p b 1k\nQ1 in b g n\nQ2 0 b g p\n.model n NPN\n.model p PNP",
    ],
)
def test_what_only_drives_a_given_gate_is_left_out(netlist, write, driver):
    write("sealed.sub", b"\r\n<Binary File>\r\n\r\n\x1a" + bytes(range(256)))
    circuit = netlist(BOOST + driver, gates={"S1": "PWM(10u 0.5)"})
    assert circuit.simulate(LATE)["v(C1)"].mean() == pytest.approx(24, rel=5e-3)


def test_a_drawn_drive_does_not_matter_once_the_gate_is_given(netlist):
    circuit = netlist(
        "V1 in 0 24\nM1 in g sw sw fet\nD1 0 sw di\nL1 sw out 220u\nC1 out 0 10u\nR1 out 0 4\n"
        "Vg g 0 PULSE(0 10 0 1n 1n 8u 20u)\n.model fet VDMOS(Vto=3 Kp=100)\n.model di D(Ron=1m Vfwd=0)\n.tran 10m",
        gates={"M1": "PWM(20u 0.4)"},
    )
    assert circuit.simulate(LATE)["v(C1)"].mean() == pytest.approx(9.6, rel=5e-3)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (".control\nforeach r 1 2\nalter R1 $r\nrun\nend\n.endc", "ngspice's own scripts"),
        (".control\naltermod d is=1n\nrun\n.endc", "ngspice's own scripts"),
        (".subckt s a\n.options rshunt=1\n.ends\nX1 out s", "inside a subcircuit"),
        (".options cshunt=1n", "cshunt"),
        (".step NPN q(VAF) 50 100 25", "give it a .param"),
        (".tran 1m loadstate", "Remove loadstate"),
        ("B1 b 0 V=delay(v(out),1u)\nR2 b out 1k", "the voltage of a source"),
    ],
)
def test_what_cannot_be_honoured_is_refused(netlist, lines, cause):
    with pytest.raises(swdae.SwdaeError, match=cause):
        netlist(DIVIDER + lines)


def test_a_schematic_names_its_windings_and_may_lack_its_chip():
    run = swdae.read_netlist(CASES / "ltspice" / "winding-names.asc").simulate([92.5e-6], "v(s)")
    assert run["v(s)"][0] == pytest.approx(5, rel=1e-3)
    circuit = swdae.read_netlist(CASES / "ltspice" / "chip-no-symbol.asc", gates={"S1": "PWM(10u 0.5)"})
    assert circuit.simulate(LATE)["v(C1)"].mean() == pytest.approx(24, rel=5e-3)
    with pytest.raises(swdae.SwdaeError, match=r"PwmChip was not found.*--gate, for S1"):
        swdae.read_netlist(CASES / "ltspice" / "chip-no-symbol.asc")


def test_dead_time_moves_a_tables_edges(command, write, tmp_path):
    model = write(
        "buck.cir",
        "t\nVin in 0 24\nVg g 0 PULSE(0 1 0 1n 1n 1u 5u)\nS1 in sw g 0 up\nS2 sw 0 0 g lo\nL1 sw out 22u Rser=20m\n"
        "C1 out 0 10u\nRload out 0 2\n.model up SW(VT=0.5 RON=15m)\n.model lo SW(VT=-0.5 RON=15m)\n.tran 0.1u 0.5m\n",
    )
    table = write("table.csv", "time,mode\n" + "".join(f"{2.5 * k}e-6,S{1 + k % 2}\n" for k in range(200)))
    command("simulate", model, "--switching", table, "--dead-time", "250n", "-o", tmp_path / "run.csv")
    mean = swdae.read_capture(tmp_path / "run.csv")["v(C1)"][-500:].mean()
    assert mean == pytest.approx((0.45 * 24 - 0.1 * 0.8) * 2 / 2.0345, rel=1e-3)
