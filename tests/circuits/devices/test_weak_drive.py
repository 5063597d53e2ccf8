"""A drive that never takes a MOSFET below its threshold."""

import pytest

import swdae

HIGH_SIDE = """
    Vin in 0 12
    Vg g 0 PULSE(0 {top} 0 1n 1n 5u 10u)
    M1 out g in in fet
    R1 out 0 6
    C1 out 0 1u
    .model fet PMOS(VTO=-3 KP=2 W=1 L=1)
    """


def test_a_level_that_limits_the_current_is_refused(netlist):
    # At 4 V the channel saturates at KP / 2 × (4 − 3)² = 1 A, and the load takes nearly 2 A.
    with pytest.raises(swdae.SwdaeError, match="M1 falls only to 4 V, and its threshold is 3 V"):
        netlist(HIGH_SIDE.format(top=8)).simulate([0, 1e-4])


@pytest.mark.filterwarnings("ignore::swdae.SwdaeWarning")
@pytest.mark.parametrize("top", [1, 12])
def test_a_drive_that_keeps_it_on_or_turns_it_off_is_taken(netlist, top):
    run = netlist(HIGH_SIDE.format(top=top)).simulate([0, 99e-6])
    channel = 1 / (2 * (12 - 3))
    assert run["v(C1)"][-1] == pytest.approx(12 * 6 / (6 + channel), rel=1e-3)
