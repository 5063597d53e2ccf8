"""A function of measured inputs is computed from their samples. The data are simulated in closed form."""

import numpy as np
import pytest
import scipy.signal

import swdae

TIME = np.arange(200.0)
CURRENT = np.where(TIME // 40 % 2, -4.0, 18.0)
VOLTAGE = np.where(TIME // 30 % 2, 2.0, 3.0)


@pytest.mark.parametrize(
    ("lines", "power"),
    [
        ("Vi i 0 10\nBp 0 w I=0.1*v(i)*v(i)", 0.1 * CURRENT**2),
        ("Vi i 0 0\nBp 0 w I=0.1*abs(v(i))**1.5", 0.1 * np.abs(CURRENT) ** 1.5),
        ("Vi i 0 PULSE(0 1 1 1m 1m 5 10)\nBp 0 w I=0.1*v(i)*v(i)", 0.1 * CURRENT**2),
        ("Vi i 0 1\nVu u 0 1\nVk k 0 0.5\nBp 0 w I=v(k)*v(i)*v(u)+v(i)", 0.5 * CURRENT * VOLTAGE + CURRENT),
        ("Ii 0 i 1\nVs i j 0\nRj j 0 1\nBp 0 w I=0.1*i(Vs)*i(Vs)*i(Vs)", 0.1 * CURRENT**3),
    ],
)
def test_heating_follows_the_samples(lines, power, command, tmp_path):
    decay = np.exp(-1 / 60)
    rise = scipy.signal.lfilter([0, 1.5 * (1 - decay)], [1, -decay], power)
    noise = np.random.default_rng(0).normal(0, 0.01, len(TIME))
    table = np.column_stack([TIME, rise / 3 + noise, CURRENT, VOLTAGE])
    np.savetxt(tmp_path / "log.csv", table, delimiter=",", header="time,T,I,Vu", comments="")
    (tmp_path / "heat.cir").write_text(f"heat\n{lines}\nCw w 0 40\nRw w s 1\nRs s 0 0.5\n.tran 1 200\n")
    options = f"--measure v(s)=T --input {lines[:2]}=I --hold -o out.csv"
    status, out, err = command("estimate", "heat.cir", "log.csv", *options.split())
    assert not status, err
    assert "computed from the samples" in out + err
    assert "takes Vi as a constant" not in out + err
    assert swdae.read_capture(tmp_path / "out.csv")["v(Cw)"][20:] == pytest.approx(rise[20:], abs=0.03)
