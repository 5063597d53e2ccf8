"""What LTspice adds to a circuit unasked, as its help describes it."""

import math

import pytest

import swdae

pytestmark = pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")


@pytest.mark.parametrize(
    ("title", "lines", "dialect", "resistance"),
    [
        ("coil", "L1 a 0 1m\n.backanno", None, 1e-3),
        ("* coil.asc", "L1 a 0 1m", None, 1e-3),
        ("coil", "L1 a 0 1m", "ltspice", 1e-3),
        ("coil", "L1 a 0 2m m=2", "ltspice", 0.5e-3),
        ("coil", "L1 a 0 1m Rser=2m", "ltspice", 2e-3),
        ("coil", "L1 a 0 1m Rser=0", "ltspice", 0),
        ("coil", "L1 a 0 1m\nL2 b 0 1m\nR2 b 0 1G\nk1 l1 L2 0.5", "ltspice", 0),
        ("coil", "L1 a 0 1m\nX1 b pair\n.subckt pair p\nL1 p 0 1\nL2 p 0 1\nK1 L1 L2 0.5\n.ends", "ltspice", 1e-3),
        ("coil", "L1 a 0 1m\n.backanno", "ngspice", 0),
        ("coil", "L1 a 0 1m\nC1 a 0 1u Rser=1", None, 0),
    ],
)
def test_an_inductors_series_resistance(tmp_path, title, lines, dialect, resistance):
    path = tmp_path / "coil.cir"
    path.write_text(f"{title}\nV1 a 0 1\n{lines}\n.tran 0.1 1 uic\n")
    expected = 1000.0
    if resistance:
        expected = -math.expm1(-resistance / 1e-3) / resistance
    result = swdae.read_netlist(path, dialect=dialect).simulate([0.5, 1.0])
    assert result["i(L1)"][-1] == pytest.approx(expected, rel=1e-6)
