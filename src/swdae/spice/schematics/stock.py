"""The pins and prefixes of the symbols that come with LTspice."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from swdae.spice.schematics.sheets import Point


class Pin(NamedTuple):
    """A symbol's terminal. `order` is its place on the netlist's line, from 1."""

    name: str
    order: int
    offset: Point


@dataclass(frozen=True)
class Symbol:
    """A symbol's pins in their order, its attributes by lower-case name, and its file unless it is stock."""

    pins: tuple[Pin, ...]
    attributes: Mapping[str, str]
    path: Path | None = None


_LOGIC_ORDER = {"in1": 1, "in2": 2, "in3": 3, "in4": 4, "in5": 5, "inverse": 6, "out": 7, "common": 8}


def _plain(prefix: str, value: str, **pins: Point) -> Symbol:
    ordered = tuple(Pin(name, order, offset) for order, (name, offset) in enumerate(pins.items(), 1))
    return Symbol(ordered, {"prefix": prefix, "value": value})


def _logic(function: str, **pins: Point) -> Symbol:
    ordered = tuple(Pin(name, _LOGIC_ORDER[name], offset) for name, offset in pins.items())
    return Symbol(ordered, {"prefix": "A", "spicemodel": function})


def _with(symbol: Symbol, **attributes: str) -> Symbol:
    return Symbol(symbol.pins, {**symbol.attributes, **attributes})


_LONG = {"pin1": (16, 16), "pin2": (16, 96)}
_SHORT = {"pin1": (16, 0), "pin2": (16, 64)}
_VOLTAGE = {"plus": (0, 16), "minus": (0, 96)}
_CURRENT = {"plus": (0, 0), "minus": (0, 80)}
_UPWARD = {"plus": (0, 96), "minus": (0, 16)}
_CONTROL = {"control_plus": (-48, 32), "control_minus": (-48, 80)}
_TURNED_CONTROL = {"control_plus": (-48, 80), "control_minus": (-48, 32)}
_MOS = {"drain": (48, 0), "gate": (0, 80), "source": (48, 96)}
_BIPOLAR = {"collector": (64, 0), "base": (0, 48), "emitter": (64, 96)}
_GATE = {f"in{k}": (-32, 16 + 16 * k) for k in range(1, 6)} | {
    "inverse": (32, 80),
    "out": (32, 48),
    "common": (-16, 96),
}
_BOTH_OUTPUTS = {"in1": (0, 64), "inverse": (64, 80), "out": (64, 48), "common": (0, 96)}
_TRUE_OUTPUT = {"in1": (0, 64), "out": (64, 64), "common": (0, 96)}
_INVERSE_OUTPUT = {"in1": (0, 64), "inverse": (64, 64), "common": (0, 96)}
_FLOP = {"inverse": (96, 96), "out": (80, 48), "common": (-80, 144)}

_SYMBOLS = {
    "res misc/europeanresistor": _plain("R", "R", **_LONG),
    "cap polcap": _plain("C", "C", **_SHORT),
    "ind ind2": _plain("L", "L", **_LONG),
    "diode schottky zener led": _plain("D", "D", anode=(16, 0), cathode=(16, 64)),
    "voltage misc/battery misc/signal": _plain("V", "V", **_VOLTAGE),
    "current": _plain("I", "I", **_CURRENT),
    "bv": _plain("B", "V=F(...)", **_VOLTAGE),
    "bi": _plain("B", "I=F(...)", **_CURRENT),
    "e": _plain("E", "E", **_VOLTAGE, **_CONTROL),
    "e2": _plain("E", "E", **_VOLTAGE, **_TURNED_CONTROL),
    "f": _plain("F", "F", **_CURRENT),
    "g": _plain("G", "G", **_UPWARD, **_CONTROL),
    "g2": _plain("G", "G", **_UPWARD, **_TURNED_CONTROL),
    "h": _plain("H", "H", **_VOLTAGE),
    "sw": _plain("S", "SW", pin1=(0, 16), pin2=(0, 96), **_TURNED_CONTROL),
    "nmos": _plain("MN", "NMOS", **_MOS),
    "pmos": _plain("MP", "PMOS", **_MOS),
    "npn": _plain("QN", "NPN", **_BIPOLAR),
    "pnp": _plain("QP", "PNP", **_BIPOLAR),
    "digital/and": _logic("AND", **_GATE),
    "digital/buf": _logic("BUF", **_BOTH_OUTPUTS),
    "digital/dflop": _logic("DFLOP", in1=(-80, 48), in3=(-80, 96), in4=(0, 0), in5=(0, 144), **_FLOP),
    # MORE
}
_BY_NAME = {name.rpartition("/")[2]: symbol for names, symbol in _SYMBOLS.items() for name in names.split()}
_FOLDERS = {"", "misc", "digital", "opamps"}


def stock_symbol(name: str) -> Symbol | None:
    """Find a stock symbol, with or without its folder. One of that name in a folder of the user's is not stock."""
    folder, _, last = name.lower().rpartition("/")
    if folder not in _FOLDERS:
        return None
    return _BY_NAME.get(last)
