"""Siglent's .bin files up to version 4, from the fields that RigolWFM parses.

volts = ((code − centre) × volts per division / codes per division − offset) × probe. The samples of the analog channels
come first, then those of the math traces, then a bit for each sample of each logic channel.
"""

from typing import Any

import numpy as np

from swdae._errors import SwdaeError, warn
from swdae.captures.columns import Columns, joined

REVISIONS = ("v0_1", "v0_2", "v1", "v2", "v3", "v4")
_CODES_PER_DIVISION, _DIVISIONS = 25, 14
"""Of eight bits and across the screen, in the versions that do not state them."""
_NO_PREFIX = 8
"""A magnitude counts powers of a thousand, and this one is 1."""
_UNITS = {(0, 1, 1, 0, 1, 0, 1): "V", (0, 0, 1, 1, 1, 0, 1): "A"}
"""By the kind of unit, and the fractions that are the powers of volt, ampere and second."""


def read_traces(raw: Any, place: str) -> Columns:
    """Give every trace that was switched on."""
    width, order = 1 + getattr(raw, "data_width", 0), "<>"[getattr(raw, "byte_order", 0)]
    data, start = _Data(raw.wave_data, place), _start(raw)

    def trace(name: str, count: int, step: float, division: Any, codes: float, offset: Any, probe: float) -> Columns:
        steps = data.take(count, f"{order}u{width}") - 2.0 ** (8 * width - 1)
        values = (steps * _in_si(division) / codes - _in_si(offset)) * probe
        unit = _UNITS.get(tuple(getattr(division, "unit_words", ())), "V")
        return Columns(start + step * np.arange(count), {name: values}, {name: unit})

    switches, divisions, offsets = (_by_channel(raw, name) for name in ("on", "volt_div", "vert_offset"))
    codes = _by_channel(raw, "vert_code_per_div") or [_CODES_PER_DIVISION * 256 ** (width - 1)] * len(switches)
    probes = _by_channel(raw, "probe")
    if not probes:
        warn(f"{place}: this version does not record the probes' ratios. For a probe of 10:1, give --scale CH1=10.")
    interval, probes = 1 / _in_si(raw.sample_rate), probes or [1.0] * len(switches)
    parts = [
        trace(f"CH{k + 1}", raw.wave_length, interval, divisions[k], codes[k], offsets[k], probes[k])
        for k in np.flatnonzero(switches)
    ]
    for k in np.flatnonzero(raw.math_switch.entries if hasattr(raw, "math_switch") else []):
        count, name = raw.math_store_len.entries[k], f"F{k + 1}"
        if hasattr(raw, "math_volt_div"):
            scale = raw.math_volt_div.entries[k], raw.math_vert_code_per_div, raw.math_vert_pos.entries[k]
            parts.append(trace(name, count, raw.math_f_time.entries[k], *scale, 1.0))
        else:
            data.take(count, f"u{width}")
            warn(f"{place}: the scale of the math trace {name} is not known, so it is left out.")
    for k in np.flatnonzero(raw.digital_ch_on.entries if getattr(raw, "digital_on", 0) else []):
        count = raw.digital_wave_length
        bits = np.unpackbits(data.take(-(-count // 8), "u1"), count=count, bitorder="little")
        parts.append(Columns(start + np.arange(count) / _in_si(raw.digital_sample_rate), {f"D{k}": bits.astype(float)}))
    parts = [each for each in parts if len(each.time)]
    if not parts:
        raise SwdaeError(f"{place}: no channel was switched on.")
    return joined(parts)


class _Data:
    """The samples, which are taken in turn."""

    def __init__(self, data: bytes, place: str) -> None:
        self._data, self._place, self._used = data, place, 0

    def take(self, count: int, kind: str) -> np.ndarray:
        first, self._used = self._used, self._used + count * np.dtype(kind).itemsize
        if self._used > len(self._data):
            raise SwdaeError(f"{self._place}: this file is damaged or cut short.")
        return np.frombuffer(self._data, kind, count, first)


def _in_si(field: Any) -> float:
    return float(field.value * 1000.0 ** (field.magnitude - _NO_PREFIX))


def _by_channel(raw: Any, name: str) -> list[Any]:
    """Give a field of each analog channel, under any of the versions' names for it."""
    arrays = [getattr(raw, f"ch_{name}{suffix}", None) for suffix in ("", "_1_4", "_5_8")]
    single = [getattr(raw, f"ch{k}_{name}", None) for k in range(1, 5)]
    return [entry for each in filter(None, arrays) for entry in each.entries] or [e for e in single if e is not None]


def _start(raw: Any) -> float:
    """Give the first sample's time from the trigger."""
    half_screen = getattr(raw, "hori_div_num", _DIVISIONS) / 2
    if getattr(raw, "zoom_switch", 0):
        return _in_si(raw.zoom_trig_delay_val) - half_screen * _in_si(raw.zoom_td_val)
    delay = _in_si(raw.time_delay) if hasattr(raw, "hori_div_num") else 0.0
    return -half_screen * _in_si(raw.time_div) - delay
