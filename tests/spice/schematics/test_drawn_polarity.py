"""A generic MOSFET has the polarity of its symbol."""

import pytest

import swdae

# The drain is on 10 V, the gate is on ground, and the source feeds 100 Ω. Only a p-channel body diode conducts.
REVERSE_PROTECTION = """\
    Version 4
    SHEET 1 880 680
    FLAG 0 16 in
    FLAG 0 96 0
    FLAG 248 0 in
    FLAG 200 80 0
    FLAG 248 96 out
    FLAG 416 16 out
    FLAG 416 96 0
    FLAG 516 0 out
    FLAG 516 64 0
    SYMBOL voltage 0 0 R0
    SYMATTR InstName V1
    SYMATTR Value 10
    SYMBOL {symbol} 200 0 R0
    SYMATTR InstName M1
    SYMATTR Value absent
    SYMBOL res 400 0 R0
    SYMATTR InstName R1
    SYMATTR Value 100
    SYMBOL cap 500 0 R0
    SYMATTR InstName C1
    SYMATTR Value 1u
    """


@pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")
@pytest.mark.parametrize(("symbol", "output"), [("pmos", 10 * 100 / 100.01), ("nmos", 0)])
def test_the_symbol_gives_a_generic_mosfet_its_polarity(write, symbol, output):
    path = write("protection.asc", REVERSE_PROTECTION.format(symbol=symbol))
    run = swdae.read_netlist(path, generic=True).simulate([0, 1e-3])
    assert run["v(C1)"][-1] == pytest.approx(output, abs=1e-4)


def test_a_channel_is_n_or_p(netlist):
    with pytest.raises(swdae.SwdaeError, match="must be n or p"):
        netlist("V1 a 0 1\nM1 a 0 0 0 absent channel=x", generic=True)
