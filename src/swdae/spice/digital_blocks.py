"""XSPICE's gates, latches and bridges. Their levels are true or false, and never unknown."""

from collections.abc import Callable
from fractions import Fraction

from swdae.spice import logic
from swdae.spice.code_models import CodeModel, Port
from swdae.spice.laws import Law, number
from swdae.spice.pieces import choose

_NANOSECOND = Fraction(1, 10**9)
"""The default of every delay and edge."""
_PLAIN = {"d_buffer": logic.some, "d_and": logic.every, "d_or": logic.some, "d_xor": logic.odd}
_INVERTING = {"d_inverter": logic.some, "d_nand": logic.every, "d_nor": logic.some, "d_xnor": logic.odd}
_MOST_INPUTS = 8
"""The law of an exclusive or doubles with each input."""


def _time(block: CodeModel, key: str) -> Fraction:
    value = block.settings.get(key, _NANOSECOND)
    if value < 0:
        raise block.settings.card.error(f"{key} must not be negative.")
    return value


def _delayed(block: CodeModel, level: Law, before: Fraction = Fraction(0)) -> Law:
    rise, fall = (before + _time(block, key) for key in ("rise_delay", "fall_delay"))
    return logic.delayed(block.pieces, level, rise, fall, block.notices, block.settings.card.place)


def _gate(block: CodeModel) -> None:
    sources, (out,) = block.vectors({"d_buffer": "in out", "d_inverter": "in out"}.get(block.kind, "[in] out"))
    if len(sources) > _MOST_INPUTS:
        raise block.card.error(f"a gate may have up to {_MOST_INPUTS} inputs.")
    level = (_PLAIN | _INVERTING)[block.kind]([block.digital(each) for each in sources])
    if block.kind in _INVERTING:
        level = logic.negation(level)
    block.drive(out, _delayed(block, level))


def _constant(block: CodeModel) -> None:
    (out,) = block.ports("out")
    block.drive(out, number(block.kind == "d_pullup"))


def _pairs(block: CodeModel) -> list[tuple[Port, Port]]:
    sources, outs = block.vectors("[in] [out]")
    if len(sources) != len(outs):
        raise block.card.error("a bridge needs as many outputs as inputs.")
    return list(zip(sources, outs, strict=True))


def _to_digital(block: CodeModel) -> None:
    low, high = block.settings.get("in_low", Fraction(1, 10)), block.settings.get("in_high", Fraction(9, 10))
    if low != high:
        block.note("this bridge switches halfway between in_low and in_high, with no unknown level between them.")
    for source, out in _pairs(block):
        block.drive(out, _delayed(block, block.pieces.above(block.analogue(source), number((low + high) / 2))))


def _to_analogue(block: CodeModel) -> None:
    low, high = block.settings.get("out_low", 0), block.settings.get("out_high", 1)
    rise, fall = _time(block, "t_rise") / 2, _time(block, "t_fall") / 2
    for source, out in _pairs(block):
        level = logic.delayed(block.pieces, block.digital(source), rise, fall, block.notices, block.settings.card.place)
        block.drive(out, choose(level, number(high), number(low)))


def _starts_high(block: CodeModel) -> bool:
    start = block.settings.get("ic", 0)
    if start not in (0, 1):
        raise block.settings.card.error("ic must be 0 or 1, as there is no unknown level here.")
    return bool(start)


def _both_outputs(block: CodeModel, state: Law, outs: list[Port], delay: str) -> None:
    """The delay of the main input serves for the others too, which are named as not modelled."""
    level = _delayed(block, state, _time(block, delay))
    block.drive(outs[0], level)
    block.drive(outs[1], logic.negation(level))


def _set_reset_latch(block: CodeModel) -> None:
    ports = block.ports("s r enable set reset out nout")
    up, down, enable, preset, clear = map(block.digital, ports[:5])
    block.note("with s and r both high this latch resets, where XSPICE's is unknown.")
    moves = logic.every([enable, logic.some([up, down])])
    state = logic.latch(block.pieces, logic.negation(down), moves, preset, clear, _starts_high(block))
    _both_outputs(block, state, ports[5:], "sr_delay")


def _data_store(block: CodeModel) -> None:
    ports = block.ports("data clock set reset out nout")
    data, clock, preset, clear = map(block.digital, ports[:4])
    store, delay = {"d_dff": (logic.flip_flop, "clk_delay"), "d_dlatch": (logic.latch, "data_delay")}[block.kind]
    _both_outputs(block, store(block.pieces, data, clock, preset, clear, _starts_high(block)), ports[4:], delay)


DIGITAL: dict[str, Callable[[CodeModel], None]] = {
    **dict.fromkeys(_PLAIN | _INVERTING, _gate),
    **dict.fromkeys(("d_pullup", "d_pulldown"), _constant),
    **dict.fromkeys(("d_dff", "d_dlatch"), _data_store),
    "d_srlatch": _set_reset_latch,
    "adc_bridge": _to_digital,
    "dac_bridge": _to_analogue,
}
