"""XSPICE's gates, latches and bridges. Their levels are true or false, and never unknown."""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from swdae.spice.blocks import logic
from swdae.spice.blocks.code_models import CodeModel, CodeModelPort
from swdae.spice.blocks.pieces import choose
from swdae.spice.expressions.laws import Law, number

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


def _delayed(block: CodeModel, level: Law) -> Law:
    rise, fall = (_time(block, key) for key in ("rise_delay", "fall_delay"))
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


def _pairs(block: CodeModel) -> list[tuple[CodeModelPort, CodeModelPort]]:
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
    if block.uic:
        block.note("an input that starts high makes no edge here, where with UIC ngspice sees it rise at the start.")
    return bool(start)


class _Input(NamedTuple):
    """An input with its own delay, which counts from when it `acts` until another `could` move the state."""

    delay: str
    acts: Law
    could: Law


def _causes(block: CodeModel, arrived: Law, inputs: list[_Input], usual: Fraction) -> list[logic.Cause]:
    """Remember which input has moved the state, as it may be gone before the output follows."""
    causes: list[logic.Cause] = []
    for key, acts, could in inputs:
        delay = _time(block, key)
        if acts != logic.FALSE and (causes or abs(delay - usual) >= logic.SHORTEST_DELAY):
            forgets = logic.every([logic.negation(arrived), could])
            moved = logic.latch(block.pieces, acts, logic.some([acts, forgets]), logic.FALSE, logic.FALSE, False)
            causes.append(logic.Cause(moved, delay))
    return causes


def _both_outputs(
    block: CodeModel, state: Law, outs: list[CodeModelPort], delay: str, raising: list[_Input], lowering: list[_Input]
) -> None:
    """Each output takes the delay of the input that moved it, and then its own rise_delay or fall_delay."""
    usual, rise, fall = (_time(block, key) for key in (delay, "rise_delay", "fall_delay"))
    inverse = logic.negation(state)
    ups, downs = _causes(block, state, raising, usual), _causes(block, inverse, lowering, usual)

    def late(level: Law, rising: list[logic.Cause], falling: list[logic.Cause]) -> Law:
        rising = [cause._replace(delay=cause.delay + rise) for cause in rising]
        falling = [cause._replace(delay=cause.delay + fall) for cause in falling]
        place = block.settings.card.place
        return logic.delayed(block.pieces, level, usual + rise, usual + fall, block.notices, place, rising, falling)

    if rise == fall:  # one timer serves both
        level = late(state, ups, downs)
        block.drive(outs[0], level)
        block.drive(outs[1], logic.negation(level))
        return
    for out, level, rising, falling in ((outs[0], state, ups, downs), (outs[1], inverse, downs, ups)):
        if out.kind != "null":
            block.drive(out, late(level, rising, falling))


def _enabled_outputs(block: CodeModel, state: Law, outs: list[CodeModelPort], delay: str, levels: list[Law]) -> None:
    """A latch also moves as it opens, and as a set or a reset lets go of it while it is open."""
    up, down, enable, preset, clear = levels
    shut = logic.negation(enable)

    def inputs(asked: Law, released: tuple[str, Law], forcing: tuple[str, Law]) -> list[_Input]:
        return [
            _Input("enable_delay", shut, logic.negation(asked)),
            _Input(*released, logic.negation(logic.every([enable, asked]))),
            _Input(*forcing, logic.TRUE),
        ]

    setting, resetting = ("set_delay", preset), ("reset_delay", clear)
    raising, lowering = inputs(up, resetting, setting), inputs(down, setting, resetting)
    _both_outputs(block, state, outs, delay, raising, lowering)


def _set_reset_latch(block: CodeModel) -> None:
    ports = block.ports("s r enable set reset out nout")
    up, down, enable, preset, clear = levels = [block.digital(port) for port in ports[:5]]
    block.note("with s and r both high this latch resets, where XSPICE's is unknown.")
    moves = logic.every([enable, logic.some([up, down])])
    state = logic.latch(block.pieces, logic.negation(down), moves, preset, clear, _starts_high(block))
    _enabled_outputs(block, state, ports[5:], "sr_delay", levels)


def _data_latch(block: CodeModel) -> None:
    ports = block.ports("data enable set reset out nout")
    data, enable, preset, clear = map(block.digital, ports[:4])
    state = logic.latch(block.pieces, data, enable, preset, clear, _starts_high(block))
    _enabled_outputs(block, state, ports[4:], "data_delay", [data, logic.negation(data), enable, preset, clear])


def _flip_flop(block: CodeModel) -> None:
    ports = block.ports("data clock set reset out nout")
    data, clock, preset, clear = map(block.digital, ports[:4])
    state = logic.flip_flop(block.pieces, data, clock, preset, clear, _starts_high(block))
    raising, lowering = _Input("set_delay", preset, logic.TRUE), _Input("reset_delay", clear, logic.TRUE)
    _both_outputs(block, state, ports[4:], "clk_delay", [raising], [lowering])


DIGITAL: dict[str, Callable[[CodeModel], None]] = {
    **dict.fromkeys(_PLAIN | _INVERTING, _gate),
    **dict.fromkeys(("d_pullup", "d_pulldown"), _constant),
    "d_dff": _flip_flop,
    "d_dlatch": _data_latch,
    "d_srlatch": _set_reset_latch,
    "adc_bridge": _to_digital,
    "dac_bridge": _to_analogue,
}
