"""Code models against ngspice. Laplace sources and LTspice's blocks against closed forms."""

import numpy as np
import pytest
import scipy.signal
from support import rms

import swdae

WAVES = "Va a 0 SIN(0.2 1 2k)\nVb b 0 PULSE(-0.5 0.7 0.1m 0.2m 0.1m 0.1m 0.6m)\nRa a 0 2\nRc b c 1k\nCc c 0 10n\n"
ANALOGUE = {
    "gain": "A1 %vd(a b) y m\n.model m gain(in_offset=0.1 gain={2*(1+1)} out_offset=-1)",
    "currents": "Rs b s 2\nRt a t 3\nA1 [%v a %vnam Va %i(s) t] %id(0 y) m\n"
    ".model m summer(in_gain=[1, 2, 3, 4] out_gain=1m)",
    "summer": "A1 %vd [a b b c] y m\n.model m summer in_offset=[0.1 -0.2] in_gain=[2 3] out_offset=1",
    "mult": "Vk k 0 3\nA1 [c k] y m\n.model m mult(in_offset=[0.1 1] in_gain=[2 3] out_gain=0.5)",
    "divide": "Vk k 0 3\nA1 c k y m\n.model m divide(num_offset=0.1 den_gain=2 den_offset=1 out_offset=1)",
    "limit": "A1 c y m\n.model m limit(in_offset=0.1 gain=3 out_lower_limit=-1 out_upper_limit=2)",
    "climit": "Vk k 0 -0.7\nA1 a c k y m\n.model m climit(gain=2 upper_delta=0.05 lower_delta=0.1)",
    "pwl": "A1 a y m\n.model m pwl(x_array=[-0.5 0 0.5] y_array=[1 0 2] input_domain=1e-4)",
    "int": "A1 a y m\n.model m int(gain=2e4 in_offset=-0.1 out_lower_limit=-1 out_upper_limit=1 out_ic=0.3)",
    "hyst": "A1 a y m\n.model m hyst(in_low=0 in_high=0.4 hyst=0.2 out_lower_limit=-1 input_domain=1e-4)",
    "s_xfer": "A1 a y m\n.model m s_xfer(gain=2 in_offset=0.1 num_coeff=[0.5 1] den_coeff=[1 1.2 1] int_ic=[0 0]\n"
    "+ denormalized_freq=2e4)",
    "aswitch": "Vk k 0 PULSE(0 1 0.15m 1n 1n 0.2m 0.5m)\nA1 k %gd(c y) m\n"
    ".model m aswitch(cntl_on=0 cntl_off=1 r_on=100 r_off=1e9 log=TRUE)",
    "sidiode": "A1 a y m\n.model m sidiode(ron=100 roff=1e6 vfwd=0.3 vrev=0.5 rrev=300)",
    "voltage polynomial": "E1 y 0 POLY(2) a 0 b c 0.5 2 -3",
    "current polynomial": "F1 0 y POLY(1) Va 1m 2m",
    "product in a polynomial": "Vk k 0 3\nG1 0 y POLY(2) c 0 k 0 0 0 0 0 1m 0.1m",
}
BRIDGES = """
Va a 0 PULSE(0 1 1u 1n 1n 3u 7u)
Vb b 0 PULSE(0 1 2.5u 1n 1n 2u 5u)
Vc c 0 PULSE(0 1 13.2u 1n 1n 1u 100u)
Ain [a b c] [p q r] adc
.model adc adc_bridge(in_low=0.5 in_high=0.5)
Aout [z] [y] dac
.model dac dac_bridge(out_low=-1 out_high=4)
Ry y f 1k
Cy f 0 1n
.tran 2n 30u 0 2n
"""
DIGITAL = {
    **{kind: f"A1 [p ~q] z m\n.model m d_{kind}" for kind in ("and", "nand", "or", "nor", "xor", "xnor")},
    "dead time": "A1 p n m\nA2 n z i\n.model m d_buffer(rise_delay=0.7u fall_delay=0.2u)\n.model i d_inverter",
    "flip-flop": "A1 p q null r z null m\n.model m d_dff(clk_delay=0.3u reset_delay=0.3u ic=1)",
    "divider": "A1 n q null null z n m\n.model m d_dff",
    "latch": "A0 one up\n.model up d_pullup\nA2 [q ~p] s and\n.model and d_and\n"
    "A1 s p one null null null z m\n.model m d_srlatch",
    "data latch": "A1 p q null null z null m\n.model m d_dlatch",
}
BUCK = """
Vs in 0 18
Df 0 x rect
La x o 150u
Co o 0 15u
Ro o 0 6
.model rect D(Is=1n)
Sq in x g 0 k
.model k SW(Ron=10m Roff=1Meg Vt=0.5)
Vc c 0 PULSE(0 1 0 4.99u 4.99u 20n 10u)
Vd d 0 0.4
A1 [d c] e dif
.model dif summer(in_gain=[1 -1])
A2 e g lim
.model lim limit(gain=1e3 out_lower_limit=0 out_upper_limit=1)
.tran 50n 1m
"""
AGAINST_NGSPICE = {
    **{name: (f"{WAVES}{text}\nRy y 0 1k\n.tran 0.2u 1m 0 0.2u", ["v(y)"], 0.005) for name, text in ANALOGUE.items()},
    **{name: (BRIDGES + text, ["v(f)"], 0.005) for name, text in DIGITAL.items()},
    "buck": (BUCK, ["v(o)", "i(La)"], 0.02),
}


@pytest.mark.parametrize("name", AGAINST_NGSPICE)
def test_against_ngspice(name, netlist, ngspice):
    text, signals, allowed = AGAINST_NGSPICE[name]
    capture = swdae.read_capture(ngspice(f"{text}\n.save {' '.join(signals)}"))
    time = np.linspace(0, capture.time[-1], 998)[1:]
    run = netlist(text).simulate(time, signals)
    for signal in signals:
        expected = np.interp(time, capture.time, capture[signal])
        assert rms(run[signal] - expected) < allowed * np.abs(expected).max(), signal


STEP = "Va a 0 PULSE(0 1 0 1p 1p 1 2)\nRy y 0 1\n.param w=1e5\n"


@pytest.mark.parametrize(
    ("line", "top", "bottom"),
    [
        ("E1 y 0 LAPLACE {2*V(a)} = {1/(1+s/w)}", [2], [1, 1]),
        ("E1 y 0 LAPLACE {V(a)} {(1+s/w)/(s/w)/(1+s/(5*w))}", [1, 1], [0.2, 1, 0]),
        ("G1 0 y a 0 Laplace=1/(1+s/w)^4 window=1m", [1], [1, 4, 6, 4, 1]),
        ("B1 y 0 V=-V(a) Laplace = s/(s+w) + w/(s+w)/2", [-1, -0.5], [1, 1]),
        ("E1 y 0 LAPLACE a 0 1, 1e-5 / 1, 1e-5, 1e-10", [1, 1], [1, 1, 1]),
        ("E1 y 0 a 0 Laplace=(w/s)**2", [1], [1, 0, 0]),
        ("X1 y a y opamp Aol=9 GBW={w/2/pi}", [1], [1, 1 + 1 / 9]),
        ("X1 a y 0 0 y level.1 Avol=9 GBW={w/2/pi}", [1], [1, 1 + 1 / 9]),
    ],
)
def test_step_responses(line, top, bottom, netlist):
    scaled_time, expected = scipy.signal.step((top, bottom), T=np.linspace(0, 8, 41))
    run = netlist(STEP + line).simulate(scaled_time[1:] / 1e5, ["v(y)"])
    assert run["v(y)"] == pytest.approx(expected[1:], abs=1e-5)


def test_a_filter_starts_from_its_operating_point(netlist):
    run = netlist("Va a 0 2\nE1 y 0 a 0 Laplace=3/(1+s*1m+s*s*1u)\n.tran 1u 1m").simulate([0, 1e-3], ["v(y)"])
    assert run["v(y)"] == pytest.approx([6, 6])


def test_an_op_amp_slews_to_its_rail_and_does_not_wind_up(netlist):
    circuit = netlist("""
        Vp p 0 5
        Va a 0 PULSE(0.5 4 1u 1p 1p 20u 1)
        X1 a m p 0 y level2 Avol=1Meg GBW=100Meg Slew=1Meg Ilimit=25m Rail=0.5 Vos=0 En=0
        R1 y m 1k
        R2 m 0 1k
        .tran 1n 30u
    """)
    run = circuit.simulate(np.array([0.5, 3, 20, 23, 29]) * 1e-6, ["v(y)"])
    assert run["v(y)"] == pytest.approx([1, 3, 4.5, 2.5, 1], abs=5e-3)
    assert any("not modelled in X1: ilimit" in notice for notice in circuit.notices)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("a b 0 0 0 0 y 0 AND", "00100000"),
        ("a 0 0 b 0 y 0 0 OR", "10001001"),
        ("a b 0 0 0 0 y 0 XOR", "01010110"),
        ("a 0 0 0 0 y 0 0 BUF Td=1u", "11001100"),
        ("a 0 0 0 0 0 y 0 BUF Trise=2u Tfall=0.2u", "00100010"),
        ("r 0 0 0 0 0 y 0 SCHMITT Vt=2 Vh=1", "00011110"),
        ("a b 0 0 0 0 y 0 SRFLOP", "01000111"),
        ("a 0 b 0 0 0 y 0 DFLOP", "00111111"),
        ("y 0 a 0 0 y 0 0 DFLOP", "10000111"),
    ],
)
def test_ltspice_logic(line, expected, netlist):
    """In the eight microseconds, a is 01100110 and b is 00110000."""
    circuit = netlist(f"""
        Va a 0 PULSE(0 5 1u 1n 1n 2u 4u)
        Vb b 0 PULSE(0 5 2u 1n 1n 2u 1)
        Vr r 0 PWL(0 0 4u 4 8u 0)
        A1 {line} Vhigh=5 Vlow=1
        Ry y 0 9
        Ca a 0 1n
        .tran 1n 8u
    """)
    run = circuit.simulate((np.arange(8) + 0.5) * 1e-6, ["v(y)"])
    assert run["v(y)"] == pytest.approx([{"0": 0.9, "1": 4.5}[bit] for bit in expected])


@pytest.mark.parametrize("level", [-1, 0.5, 2, 4])
def test_two_op_amps_find_their_operating_point(level, netlist):
    circuit = netlist(f"""
        Vp p 0 5
        Va a 0 {level}
        X1 a m p 0 y level2
        R1 y m 1k
        R2 m 0 1k
        X2 y z p 0 z level2 Rail=0.25
        .tran 1n 1u
    """)
    expected = np.clip(2 * level, 0.25, 4.75)
    assert circuit.simulate([0, 1e-6], ["v(z)"])["v(z)"] == pytest.approx([expected] * 2, abs=1e-4)


def test_a_peak_current_buck_of_logic_and_an_op_amp_regulates(netlist):
    circuit = netlist("""
        Vs in 0 12
        S1 in x g 0 k
        .model k SW(Ron=10m Roff=1Meg Vt=0.5)
        D1 0 x d
        .model d D(Ron=10m Vfwd=0.4)
        L1 x o 22u
        C1 o 0 20u
        R1 o 0 2
        Vr r 0 3.3
        X1 r m in 0 e level2
        Ri o m 10k
        Rf e f 10k
        Cf f m 4n
        Vk clock 0 PULSE(0 1 0 1n 1n 100n 5u)
        B1 trip 0 V=i(L1)>v(e)
        A1 in 0 clock 0 trip 0 g 0 DFLOP Td=20n
        .tran 10n 1m uic
    """)
    run = circuit.simulate(np.linspace(0.95e-3, 1e-3, 500), ["v(o)"])
    assert run["v(o)"].mean() == pytest.approx(3.3, rel=2e-3)


def test_what_is_left_out_is_named(netlist):
    notices = " ".join(netlist(BRIDGES + "A1 p q null r z null m\n.model m d_dff(hold_time=1u)").notices)
    assert "hold_time" in notices
    assert "under 5 ns are left out" in notices


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("E1 y 0 a 0 Laplace=exp(-s*1u)", "ratio of polynomials"),
        ("E1 y 0 a 0 Laplace=1/s**0.5", "ratio of polynomials"),
        ("E1 y 0 a 0 Laplace=1+s", "more zeros than poles"),
        ("E1 y 0 a 0 Laplace=1/(s-s)", "divides by zero"),
        ("E1 y 0 a 0 Laplace=s/0", "divides by zero"),
        ("E1 y 0 a Laplace=1/s", "write a Laplace source"),
        ("E1 y 0 POLY(2) a 0 1", "needs its controls"),
        ("A1 [a a y m\n.model m summer", "between"),
        ("A1 [a a] y m\n.model m gain", "Aname in out model"),
        ("A1 [a a] y m\n.model m summer(in_gain=[1])", "needs 2 values"),
        ("A1 a y m\n.model m oneshot", "oneshot is not supported"),
        ("A1 a y m", "not defined"),
        ("A1 a 0 0 0 0 0 y 0 MODULATOR", "nor one of"),
        ("A1 a 0 y AND", "needs the nodes"),
    ],
)
def test_refusals(lines, message, netlist):
    with pytest.raises(swdae.SwdaeError, match=rf"line \d+.*{message}"):
        netlist(f"Va a 0 SIN(0 1 1k)\nRy y 0 1\nCy a 0 1u\n{lines}").simulate([1e-3], ["v(y)"])


CLOCKED = """
Vc c 0 PULSE(0 3.3 0.1m 1n 1n 0.1m 0.2m)
Aa [c] [clock] adc
.model adc adc_bridge(in_low=0.5 in_high=0.5)
.model dac dac_bridge
Ry y x 1k
Cx x 0 1p
.tran 1u 1m
"""
DIVIDER = "A1 n clock null null q n m\nAo [q n] [h l] dac\nB1 y 0 V=v(h)+2*v(l)\n.model m d_dff"
INVERTER = "A1 c g m\n.model m d_inverter\n"


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (DIVIDER + "(rise_delay=20u fall_delay=1u)", {50: 2, 110: 0, 200: 1, 310: 0, 330: 2}),
        (DIVIDER + "(ic=1)", {50: 1, 150: 2, 350: 1}),
        (INVERTER + "Vs s 0 12\nS1 s y g 0 k\n.model k SW(vt=1.65 ron=0.01)\nRl y 0 10", {50: 11.988, 150: 0}),
        (INVERTER + "E1 y 0 g 0 1\n.param vcc=5", {50: 5, 150: 0}),
        (INVERTER + "A2 g null m\nRg g 0 1k\nE1 y 0 g 0 1", {50: 3.2353, 150: 0}),
        ("Va a 0 1\nA1 a y m\n.model m int(gain=5e3 out_lower_limit=2 out_upper_limit=5)", {400: 4, 900: 5}),
    ],
)
def test_starts_delays_and_levels(lines, expected, netlist):
    """The values are ngspice's, by the microsecond."""
    run = netlist(CLOCKED + lines).simulate(np.array([*expected]) * 1e-6, ["v(y)"])
    assert run["v(y)"] == pytest.approx([*expected.values()], abs=1e-3)
