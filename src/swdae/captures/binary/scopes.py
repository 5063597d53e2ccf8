"""Oscilloscopes' own binary files, most of them through RigolWFM."""

import struct
from typing import Any

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, listing, warn
from swdae.captures.binary import isf, keysight, siglent
from swdae.captures.binary.containers import parsing
from swdae.captures.columns import Columns, base_of, joined
from swdae.captures.request import Request, optional_library
from swdae.captures.units import read_unit

_KIND = "an oscilloscope's binary file"

# Offsets in LeCroy's descriptor, which starts with its name near the start of the file.
_DESCRIPTOR = b"WAVEDESC"
_DESCRIPTOR_WITHIN = 64
_BYTE_ORDER, _BLOCK_LENGTHS, _SEGMENT_COUNT = 34, 36, 144

_HEAD_BYTES = 4096  # enough for the header of an .isf file
_STRETCHED = ("wfm1000b", "wfm1000c")
"""The library's parsers that spread N samples over N intervals."""
_UNCALIBRATED = "wfm1000z"
_TRACE_COUNTS = {b"RG01": 8, b"RG03": 12}
"""Where Rigol's .bin files count their traces, by their signatures."""
_LOGIC_TRACES = 2  # each holds eight of the sixteen logic channels


def recognises(head: bytes, suffix: str) -> bool:
    """Whether this is such a file, and not text with a like name."""
    if suffix in (".trc", ".isf") or _DESCRIPTOR in head[:_DESCRIPTOR_WITHIN]:
        return True
    return suffix in (".wfm", ".bin") and (b"\0" in head or head.startswith(b"<?xml"))


def read(request: Request) -> Columns:
    """Read the analog and logic channels that were switched on."""
    with parsing(request.path, _KIND) as file:
        head = file.read(_HEAD_BYTES)
        if head.startswith(keysight.SIGNATURES):
            parser = optional_library("RigolWFM.agilent_agxx_bin", request.path, _KIND).AgilentAgxxBin
            return keysight.read_records(parser.from_bytes(head + file.read()).waveforms, request)
        if isf.CURVE.search(head):
            return isf.read_curves(head + file.read(), request.place)
    return _read_by_library(request, head)


def _read_by_library(request: Request, head: bytes) -> Columns:
    library = optional_library("RigolWFM.wfm", request.path, _KIND)
    with parsing(request.path, _KIND) as file:
        if library.detect_model(request.place).lower().startswith("siglent"):
            revision, raw = optional_library("RigolWFM.siglent", request.path, _KIND).parse_low_level(request.place)
            if revision in siglent.REVISIONS:
                return siglent.read_traces(raw, request.place)
        record = library.Wfm.from_file(request.place)
        frames = [f"frame {k + 1}" for k in range(getattr(record, "frame_count", 1) or 1)]
        if frame := request.take_run(frames, "frames"):
            record = library.Wfm.from_file(request.place, frame=frame)
        shown = [channel for channel in record.channels if channel.volts is not None]
        parts = [_analog(channel, _label(channel, head), record.parser_name) for channel in shown]
        if record.logic_channels:
            bits = {name: np.array(values, float) for name, values in record.logic_channels.items()}
            parts.append(Columns(np.array(record.logic_times, float), bits))
        if not parts:
            raise SwdaeError(f"{request.place}: no channel was switched on.")
        if any(len(values) != len(part.time) for part in parts for values in part.channels.values()):
            raise SwdaeError(f"{request.place}: this file is damaged or cut short.")
        if record.parser_name == _UNCALIBRATED:
            raise SwdaeError(
                f"{request.place}: a Rigol DS1000Z's .wfm file lacks its channels' calibration, so its levels would be "
                "up to half a division off. On the scope, choose Storage, then CSV, with Memory as the data's source."
            )
        _notice_lost_traces(record, head, request.place)
        triggers = _lecroy_triggers(file)
        if len(triggers):
            return _segmented(parts[0], triggers, request)
        return joined(parts)


def _label(channel: Any, head: bytes) -> str:
    """The library names the traces of a Rigol .bin file by the room that they get, and not by their labels."""
    name = channel.waveform.header.ch[channel.channel_number - 1].name if head[:4] in _TRACE_COUNTS else channel.name
    return str(name).replace(" ", "")


def _analog(channel: Any, name: str, parser: str) -> Columns:
    unit = read_unit(getattr(channel.unit, "name", ""))
    time = np.array(channel.times, float)
    if parser in _STRETCHED:
        time = time[:1] + channel.seconds_per_point * np.arange(len(time))
    return Columns(time, {name: np.array(channel.volts, float)}, {name: base_of(unit)})


def _notice_lost_traces(record: Any, head: bytes, place: str) -> None:
    """The library has room for four traces of a Rigol .bin file."""
    if head[:4] not in _TRACE_COUNTS:
        return
    names = [_label(channel, head) for channel in record.channels]
    (count,) = struct.unpack_from("<I", head, _TRACE_COUNTS[head[:4]])
    if count > len(names) + _LOGIC_TRACES * bool(record.logic_channels):
        warn(f"{place}: of {count} traces, only {listing(names)} are read. Save the others to their own file.")


def _lecroy_triggers(file: Any) -> Array:
    """Give a row for each segment of a sequence: its trigger's time, and its first sample's time from then."""
    start = file.read(_DESCRIPTOR_WITHIN).find(_DESCRIPTOR)
    if start < 0:
        return np.empty((0, 2))
    file.seek(start)
    descriptor = file.read(_SEGMENT_COUNT + 4)
    order = "<" if descriptor[_BYTE_ORDER] else ">"
    (count,) = struct.unpack_from(f"{order}i", descriptor, _SEGMENT_COUNT)
    if count <= 1:
        return np.empty((0, 2))
    *blocks_before, length = struct.unpack_from(f"{order}4i", descriptor, _BLOCK_LENGTHS)
    file.seek(start + sum(blocks_before))
    return np.frombuffer(file.read(length), f"{order}f8").reshape(count, 2)


def _segmented(record: Columns, triggers: Array, request: Request) -> Columns:
    """Give segments their own times, since the library lays them end to end."""
    count = len(triggers)
    elapsed = record.time.reshape(count, -1)[0] - record.time[0]
    if request.run is None:
        warn(f"{request.place}: this file holds {count} segments, with gaps between them. --run N takes one alone.")
        starts = triggers.sum(axis=1, keepdims=True)
        return Columns(np.ravel(starts + elapsed), record.channels, record.units)
    chosen = request.take_run([f"at {time:g} s" for time in triggers[:, 0]], "segments")
    channels = {name: values.reshape(count, -1)[chosen].copy() for name, values in record.channels.items()}
    return Columns(triggers[chosen, 1] + elapsed, channels, record.units)
