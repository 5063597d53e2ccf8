"""Write log.csv: a totem-pole PFC, 230 V to 400 V at 1.5 kW, under a PI current loop.

The upper switch's pulse is centred in the period, and each switch closes a dead time late. A row has the samples
at the start of a period, and the duty of that period, which was computed from the row before.
"""

import math
from pathlib import Path

import numpy as np

PERIOD, DEAD_TIME, ROWS = 16e-6, 100e-9, 2500
SETTLING = 2505
"""Periods before the log: two cycles of the line."""
L, R_L, C, R_LOAD = 500e-6 * 0.96, 0.108, 1e-3 * 0.94, 107 * 1.02
R_ON, R_SLOW, SLOW_DROP, BODY_DROP = 0.075, 0.016, 0.83, 0.9
CONDUCTANCE = 1480 / 230**2
STEPS = 16
rng = np.random.default_rng(11)


def line(t):
    angle = 2 * math.pi * 49.9 * t
    return 324 * math.sin(angle) + 7 * math.sin(5 * angle)


def adc(value, span):
    """Twelve bits, with 0.8 of a code of noise."""
    code = span / 4096
    return code * round(value / code + 0.8 * rng.normal())


def rates(t, i, v, closed, sign):
    """Give di/dt and dv/dt, with the current flowing in the direction of `sign`."""
    upper = closed == "upper" or (closed == "neither" and sign > 0)
    fast = upper * v + (sign * BODY_DROP if closed == "neither" else R_ON * i)
    slow = (sign < 0) * v - sign * SLOW_DROP - R_SLOW * i
    return (line(t) + slow - fast - R_L * i) / L, ((int(upper) - int(sign < 0)) * i - v / R_LOAD) / C


def step(t, h, i, v, closed):
    """Take a midpoint step. The slow leg stops the current at zero, until either diode is forward biased."""
    sign = np.sign(i) or next((s for s in (1, -1) if s * rates(t, 0, v, closed, s)[0] > 0), 0)
    di, dv = rates(t, i, v, closed, sign)
    di, dv = rates(t + h / 2, i + h / 2 * di * abs(sign), v + h / 2 * dv, closed, sign)
    return (i + h * di if sign * (i + h * di) > 0 else 0.0), v + h * dv


i, v, integral, duty = 0.0, 400.0, 0.0, 0.02
rows = ["time,duty,vac,vout,iL_true"]
for k in range(-SETTLING, ROWS):
    t = k * PERIOD
    vac, vout, current = adc(1.003 * line(t), 900), adc(0.998 * v, 500), adc(i, 40)
    if k >= 0:
        rows.append(f"{t:.6f},{duty:.5f},{vac:.2f},{vout:.2f},{i:.4f}")
    rise, fall = (1 - duty) * PERIOD / 2, (1 + duty) * PERIOD / 2
    ends = rise, rise + DEAD_TIME, fall, fall + DEAD_TIME, PERIOD
    for closed, span in zip(("lower", "neither", "upper", "neither", "lower"), np.diff([0, *ends]), strict=True):
        for _ in range(STEPS):
            i, v = step(t, span / STEPS, i, v, closed)
            t += span / STEPS
    error = CONDUCTANCE * vac - current
    integral = np.clip(integral + 0.002 * error, -0.1, 0.1)
    duty = round(np.clip((vac < 0) + vac / vout - 0.02 * error - integral, 0.02, 0.98), 5)
Path(__file__).with_name("log.csv").write_text("\n".join(rows) + "\n")
