"""Each operator means the same on numbers, on time and on signals, and what it means in ngspice."""

from fractions import Fraction

import numpy as np
import pytest

import swdae
from swdae.spice.expressions.operations import OPERATIONS, exactly, on_samples

EVERYWHERE = """
    X**3 X^3 X**2 (X-1)**(-1) (X-1)**0.5 pow(X,3) pow(X,2) pwr(X,2) pwr(X,3) pwr(X-1,0.5) 2**X -X^2 (X-1)^3^2
    X+-2^2 X--2^2 X*-2^2 X*2^-1^2 max(X,-2^2) X*1mil {X+1}*2 2*{X+1} 1/{X-1} twice(X) nested(X) signed(X)
    X+3*X-X/4 1==X<0 X<0==1 X>-1 X<=-0.5 X>=0 X!=1 X<>1 !X X&&1 0||X X?2:3 ternary_fcn(X<0,X,1)
    abs(X) sgn(X) min(X,-1) max(X,-1) floor(3*X) ceil(3*X) nint(3*X) sqrt(-X+1) exp(X) ln(1-X) log(1-X) log10(1-X)
    sin(X) cos(X) tan(X) asin(X) acos(X) atan(X) sinh(X) cosh(X) tanh(X) asinh(X) acosh(2-X) atanh(X)
"""
IN_VALUES = "X%0.5 int(3*X) sqr(X) arctan(X)"
IN_SOURCES = "u(X) u(0)+X u2(-X) uramp(X) uramp(-X) pwl(X,-1,2,0,1,1,5) 'X+1'*2"
SETTING = """
.param q=-0.6
.func twice(y) {2*y+0}
.func nested(y) {{y+1}*2}
.func signed(y) {pwr(y,2)}
Va a 0 PWL(0 -0.4 1m -0.6)
Vk k 0 -0.6
Rs a s 1
Cs s 0 1n
.tran 0.1m 1m
"""
PLACES = {
    "a value": ("V{k} o{k} 0 {{{text}}}", "q", IN_VALUES),
    "numbers in a source": ("B{k} o{k} 0 V={text}", "(-0.6)", IN_SOURCES),
    "time": ("B{k} o{k} 0 V={text}", "(-0.4-200*time)", IN_SOURCES),
    "a waveform": ("E{k} o{k} 0 VALUE={{{text}}}", "v(a)", IN_SOURCES),
    "a constant source": ("B{k} o{k} 0 V={text}", "v(k)", IN_SOURCES),
}


@pytest.mark.parametrize("place", PLACES)
def test_every_operator_against_ngspice(netlist, ngspice, place):
    form, argument, others = PLACES[place]
    texts = f"{EVERYWHERE} {others}".split()
    lines = [form.format(k=k, text=text.replace("X", argument)) for k, text in enumerate(texts)]
    reference = swdae.read_capture(ngspice(SETTING + "\n".join(lines)))
    found = {}
    for first in range(0, len(lines), 8):  # small circuits are solved much faster
        batch = range(first, min(first + 8, len(lines)))
        circuit = netlist(SETTING + "\n".join(lines[k] for k in batch), dialect="ngspice")
        run = circuit.simulate([0.999999e-3], [f"v(o{k})" for k in batch])
        found |= {texts[k]: run[f"v(o{k})"].item() for k in batch}
    expected = {text: reference[f"v(o{k})"][-1] for k, text in enumerate(texts)}
    assert found == pytest.approx(expected, rel=1e-4, abs=1e-9)  # curves are followed within 1e-5 of their peak


@pytest.mark.parametrize("name", [name for name, each in OPERATIONS.items() if each.sampled])
def test_arrays_and_fractions_agree(name):
    compared = 0
    for pair in [(-2.5, 3.0), (-0.5, 2.0), (0.5, -3.0), (1.5, 0.5)]:
        arguments = pair[: OPERATIONS[name].arguments]
        with np.errstate(invalid="ignore"):
            sampled = on_samples(name, arguments)
        if np.isfinite(sampled):
            assert float(exactly(name, [Fraction(each) for each in arguments])) == pytest.approx(sampled)
            compared += 1
    assert compared


def output(netlist, line, **options):
    circuit = netlist(f"{SETTING}{line}", **options)
    return circuit.simulate([1e-3], ["v(o)"])["v(o)"].item(), " ".join(circuit.notices)


@pytest.mark.parametrize(
    ("line", "in_ngspice", "in_ltspice", "is_odd"),
    [
        ("B1 o 0 V={q+1}*v(a)", -1.2, -0.24, True),
        ("B1 o 0 V=v(a)**3", 0.216, -0.216, True),
        ("B1 o 0 V=pow(q,3)", 0.216, -0.216, True),
        ("B1 o 0 V=pwr(v(a),2)", -0.36, 0.36, False),
        ("V1 o 0 {3+-2**2}", 7, -1, True),
    ],
)
def test_a_reading_that_differs_gets_a_notice(netlist, line, in_ngspice, in_ltspice, is_odd):
    value, notices = output(netlist, line)
    assert value == pytest.approx(in_ltspice, rel=1e-4)
    assert "--dialect" in notices
    value, notices = output(netlist, line, dialect="ngspice")
    assert value == pytest.approx(in_ngspice, rel=1e-4)
    assert ("as in ngspice" in notices) == is_odd


@pytest.mark.parametrize("text", ["v(a)*{2*q/3}", "v(a)+{q-1}", "-{q*2}*v(a)", "v(a)**2", "abs(v(a))**3", "1mil"])
def test_a_reading_that_agrees_gets_none(netlist, text):
    assert "ngspice" not in output(netlist, f"B1 o 0 V={text}")[1]


@pytest.mark.parametrize(("text", "value", "notice"), [("3+-q**2", 2.64, "exponent's"), ("limit(q,0,1)", 0, "clamps")])
def test_a_departure_from_ngspice_is_named(netlist, text, value, notice):
    found, notices = output(netlist, f"V1 o 0 {{{text}}}", dialect="ngspice")
    assert found == pytest.approx(value)
    assert notice in notices


@pytest.mark.parametrize("node", ["freq", "table", "value", "vol", "cur", "tbl", "laplace", "poly", "value.1"])
def test_a_node_may_be_spelt_like_a_keyword(netlist, node):
    assert output(netlist, f"V1 {node} 0 3\nE1 o 0 {node} 0 2")[0] == pytest.approx(6)
    assert output(netlist, f"V1 {node} 0 3\nG1 0 o {node} k {{1+1}}\nR1 o 0 1")[0] == pytest.approx(7.2)


@pytest.mark.parametrize(
    ("count", "function", "node"), [(9, "pwl", "s"), (16, "table", "a"), (23, "pwl", "a"), (200, "table", "s")]
)
def test_a_long_table(netlist, count, function, node):
    x, y = np.linspace(-0.9, 0.9, count), np.random.default_rng(count).uniform(-1, 1, count)
    y[[0, -1]] = y[[1, -2]]  # flat ends, so that extending them is holding them
    points = ",".join(f"{a:.17g},{b:.17g}" for a, b in zip(x, y, strict=True))
    source = "Va a 0 PWL(0 -1 1m 1 2m -1)\nRs a s 1k\nCs s 0 10n\n.tran 10u 2m\n"
    circuit = netlist(f"{source}B1 o 0 V={function}(v({node}),{points})")
    run = circuit.simulate(np.linspace(0, 2e-3, 701), [f"v({node})", "v(o)"])
    assert run["v(o)"] == pytest.approx(np.interp(run[f"v({node})"], x, y), abs=1e-6)


def test_a_long_table_in_a_loop(netlist):
    """A load of i = v² on 1 A settles at 1 V, which is one of the table's points."""
    points = " ".join(f"({k / 20},{k * k / 400})" for k in range(41))
    circuit = netlist(f"I1 0 o 1\nC1 o 0 1u\nG1 o 0 TABLE {{v(o)}} = {points}\n.tran 1u 20u UIC")
    time = np.linspace(0, 20e-6, 41)
    assert circuit.simulate(time, ["v(o)"])["v(o)"] == pytest.approx(np.tanh(time / 1e-6), abs=1e-3)


def doubling(body):
    return f".func f0(x) {{{body}}}\n" + "".join(f".func f{k + 1}(x) {{f{k}(f{k}(x))}}\n" for k in range(25))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (doubling("x*1.234567891234567/7.1234567") + "B1 o 0 V=f25(v(a))", "out of range"),
        (doubling("x*1.234567891234567e50/7.1234567") + "E1 o 0 a 0 Laplace=f25(1/(1+s))", "out of range"),
        ("E1 o 0 a 0 Laplace=" + "1e59*(" * 8 + "1/(1+s)" + ")" * 8, "out of range"),
        ("B1 o 0 V=v(a)" + "*1e59" * 8, "out of range"),
        (doubling("x") + "B1 o 0 V=f25(v(a))", "limit of 3000000 steps"),
        ("B1 o 0 V=sqrt(v(k))", "no value"),
    ],
)
def test_what_grows_without_end_or_has_no_value_is_refused(netlist, lines, message):
    with pytest.raises(swdae.SwdaeError, match=message):
        output(netlist, lines)
