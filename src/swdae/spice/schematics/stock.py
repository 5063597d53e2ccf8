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
_GATE = {f"in{k}": (-32, 16 + 16 * k) for k in range(1, 6)}
_WIDE_GATE = {f"in{k}": (-48, 16 + 16 * k) for k in range(1, 6)}
_INPUT = {"in1": (0, 64)}
_DIFFERENCE = {"in1": (0, 48), "in2": (0, 80)}
_BOTH_OUTPUTS = {"inverse": (64, 80), "out": (64, 48), "common": (0, 96)}
_D_INPUTS = {"in1": (-80, 48), "in3": (-80, 96), "in4": (0, 0), "in5": (0, 144)}
_UNIVERSAL = _plain("X", "", plus=(-32, 16), minus=(-32, -16), top=(0, -32), bottom=(0, 32), out=(32, 0))

_SYMBOLS = {
    "res europeanresistor": _plain("R", "R", **_LONG),
    "res2": _plain("R", "R", **_SHORT),
    "cap polcap europeancap europeanpolcap": _plain("C", "C", **_SHORT),
    "ind ind2": _plain("L", "L", **_LONG),
    "ferritebead": _plain("L", "", pin1=(0, -32), pin2=(0, 32)),
    "jumper": _plain("V", "0", pin1=(-32, 64), pin2=(32, 64)),
    "diode schottky zener led": _plain("D", "D", anode=(16, 0), cathode=(16, 64)),
    "voltage battery": _plain("V", "V", **_VOLTAGE),
    "signal": _plain("V", "SINE(0 1 1K)", **_VOLTAGE),
    "cell": _plain("V", "V", plus=(0, 0), minus=(0, 64)),
    "current load2": _plain("I", "I", **_CURRENT),
    "load": _plain("I", "I", **_SHORT),
    "bv": _plain("B", "V=F(...)", **_VOLTAGE),
    "bi": _plain("B", "I=F(...)", **_CURRENT),
    "bi2": _plain("B", "I=F(...)", plus=(0, 80), minus=(0, 0)),
    "e": _plain("E", "E", **_VOLTAGE, **_CONTROL),
    "e2": _plain("E", "E", **_VOLTAGE, **_TURNED_CONTROL),
    "f": _plain("F", "F", **_CURRENT),
    "g": _plain("G", "G", **_UPWARD, **_CONTROL),
    "g2": _plain("G", "G", **_UPWARD, **_TURNED_CONTROL),
    "h": _plain("H", "H", **_VOLTAGE),
    "sw": _plain("S", "SW", pin1=(0, 16), pin2=(0, 96), **_TURNED_CONTROL),
    "csw": _plain("W", "CSW", pin1=(0, 0), pin2=(0, 80)),
    "nmos": _plain("MN", "NMOS", **_MOS),
    "pmos": _plain("MP", "PMOS", **_MOS),
    "nmos4": _plain("MN", "NMOS", **_MOS, bulk=(48, 48)),
    "pmos4": _plain("MP", "PMOS", **_MOS, bulk=(48, 48)),
    "npn": _plain("QN", "NPN", **_BIPOLAR),
    "pnp": _plain("QP", "PNP", **_BIPOLAR),
    "njf": _plain("JN", "NJF", drain=(48, 0), gate=(0, 64), source=(48, 96)),
    "nigbt": _plain("Z", "NIGBT", collector=(48, 0), gate=(0, 80), emitter=(48, 96)),
    "and": _logic("AND", **_GATE, inverse=(32, 80), out=(32, 48), common=(-16, 96)),
    "or": _logic("OR", **_GATE, inverse=(32, 80), out=(32, 48), common=(-16, 96)),
    "xor": _logic("XOR", **_WIDE_GATE, inverse=(32, 80), out=(16, 48), common=(-16, 96)),
    "buf": _logic("BUF", **_INPUT, **_BOTH_OUTPUTS),
    "buf1": _logic("BUF", **_INPUT, out=(64, 64), common=(0, 80)),
    "inv": _logic("BUF", **_INPUT, inverse=(64, 64), common=(0, 80)),
    "schmitt": _logic("SCHMITT", **_INPUT, **_BOTH_OUTPUTS),
    "schmtbuf": _logic("SCHMITT", **_INPUT, out=(64, 64), common=(0, 80)),
    "schmtinv": _logic("SCHMITT", **_INPUT, inverse=(64, 64), common=(0, 80)),
    "diffschmitt": _logic("SCHMITT", **_DIFFERENCE, **_BOTH_OUTPUTS),
    "diffschmtbuf": _logic("SCHMITT", **_DIFFERENCE, out=(64, 64), common=(0, 96)),
    "diffschmtinv": _logic("SCHMITT", **_DIFFERENCE, inverse=(64, 64), common=(0, 96)),
    "srflop": _logic("SRFLOP", in1=(-48, 48), in2=(-48, 96), inverse=(64, 96), out=(48, 48), common=(-48, 128)),
    "dflop": _logic("DFLOP", **_D_INPUTS, inverse=(96, 96), out=(80, 48), common=(-80, 144)),
    "opamp": _with(
        _plain("X", "opamp", minus=(-32, 48), plus=(-32, 80), out=(32, 64)),
        spiceline="Aol=100K",
        spiceline2="GBW=10Meg",
    ),
    "opamp2": _plain("X", "opamp2", plus=(-32, 80), minus=(-32, 48), top=(0, 32), bottom=(0, 96), out=(32, 64)),
    "universalopamp1": _with(_UNIVERSAL, spicemodel="level1", value2="Avol=1Meg GBW=10Meg Vos=0"),
    "universalopamp universalopamp2": _with(
        _UNIVERSAL, spicemodel="level2", value2="Avol=1Meg GBW=10Meg Slew=10Meg", spiceline="Ilimit=25m Rail=0 Vos=0"
    ),
}
_BY_NAME = {name: symbol for names, symbol in _SYMBOLS.items() for name in names.split()}
_FOLDERS = {"", "misc", "digital", "opamps"}


def stock_symbol(name: str) -> Symbol | None:
    """Find a stock symbol, with or without its folder. One of that name in a folder of the user's is not stock."""
    folder, _, last = name.lower().rpartition("/")
    if folder not in _FOLDERS:
        return None
    return _BY_NAME.get(last)
