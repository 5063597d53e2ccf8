"""Agilent's and Keysight's binary files. RigolWFM parses their records, but keeps only four analog channels."""

import re
from typing import Any

import numpy as np

from swdae._errors import SwdaeError, listing, warn
from swdae.captures.columns import Columns, joined
from swdae.captures.request import Request

SIGNATURES = (b"AG01", b"AG03", b"AG10")

_UNITS = {"v": "V", "a": "A"}
_SAMPLE_TYPES = {"normal_float32": "<f4", "maximum_float32": "<f4", "minimum_float32": "<f4", "digital_u8": "u1"}
_BITS = 8


def read_records(records: list[Any], request: Request) -> Columns:
    """Read every trace that runs in time. The segments of a segmented memory count as runs."""
    segments = sorted({record.wfm_header.segment_index for record in records})
    if not segments:
        raise SwdaeError(f"{request.place}: no channel was switched on.")
    segment = segments[request.take_run([f"segment {index}" for index in segments], "segments")]
    chosen = [record for record in records if record.wfm_header.segment_index == segment]
    parts, unused = [], []
    for number, record in enumerate(chosen, 1):
        name = _name(record.wfm_header.waveform_label, number)
        if _is_trace(record):
            parts.append(_trace(record, name, request.place))
        else:
            unused.append(name)
    if not parts:
        raise SwdaeError(f"{request.place}: none of {listing(unused)} is a trace in time, as a spectrum is not.")
    if unused:
        warn(f"{request.place}: these are no plain traces in time, and are not used: {listing(unused)}.")
    names = [name for part in parts for name in part.channels]
    if len(set(names)) < len(names):
        raise SwdaeError(f"{request.place}: channels share a label: {listing(names)}. Give each its own on the scope.")
    return joined(parts)


def _name(label: str, position: int) -> str:
    if numbered := re.fullmatch(r"(?i)(?:ch(?:an(?:nel)?)?)? *(\d+)", label.strip()):
        return f"CH{numbered[1]}"
    return label.strip() or f"CH{position}"


def _word(code: Any) -> str:
    """Give the name of a code. The parser leaves one that it does not know as a number."""
    return getattr(code, "name", "unknown")


def _is_trace(record: Any) -> bool:
    header = record.wfm_header
    in_time = _word(header.x_units) in ("s", "unknown") and "histogram" not in _word(header.waveform_type)
    kinds = {_word(buffer.data_header.buffer_type) for buffer in record.buffers}
    return in_time and bool(kinds) and kinds <= _SAMPLE_TYPES.keys()


def _trace(record: Any, name: str, place: str) -> Columns:
    header = record.wfm_header
    if len(record.buffers) > 1:
        raise SwdaeError(f"{place}: {name} has several values a sample, as with peak detection. Use the normal mode.")
    (buffer,) = record.buffers
    samples = np.frombuffer(buffer.data_raw, _SAMPLE_TYPES[_word(buffer.data_header.buffer_type)])
    if len(samples) != header.n_pts:
        raise SwdaeError(f"{place}: this file is damaged or cut short.")
    time = header.x_origin + header.x_increment * np.arange(len(samples))
    if samples.dtype.kind == "f":
        return Columns(time, {name: samples.astype(float)}, {name: _UNITS.get(_word(header.y_units), "")})
    if name.upper().startswith("POD") or (samples > 1).any():
        return Columns(time, {f"{name}.{bit}": (samples >> bit & 1).astype(float) for bit in range(_BITS)})
    return Columns(time, {name: samples.astype(float)})
