"""XSPICE's analogue blocks."""

from collections.abc import Callable
from fractions import Fraction
from functools import reduce
from itertools import pairwise

from swdae.spice.blocks import logic
from swdae.spice.blocks.code_models import CodeModel, CodeModelPort
from swdae.spice.blocks.pieces import choose
from swdae.spice.blocks.tables import look_up
from swdae.spice.blocks.transfer import Ratio, filtered
from swdae.spice.devices.switches import straight_diode
from swdae.spice.elements import BREAKDOWN, SwitchModel
from swdae.spice.expressions import laws
from swdae.spice.expressions.laws import Apply, Law, number


def _input(block: CodeModel, port: CodeModelPort, offset: str = "in_offset", gain: str = "gain") -> Law:
    shifted = laws.add(block.analogue(port), number(block.settings.get(offset, 0)))
    return laws.scale(block.settings.get(gain, 1), shifted)


def _output(block: CodeModel, port: CodeModelPort, law: Law) -> None:
    scaled = laws.scale(block.settings.get("out_gain", 1), law)
    block.drive(port, laws.add(scaled, number(block.settings.get("out_offset", 0))))


def _range(block: CodeModel, low: int, high: int) -> tuple[Fraction, Fraction]:
    lower, upper = block.settings.get("out_lower_limit", low), block.settings.get("out_upper_limit", high)
    if lower >= upper:
        raise block.settings.card.error("out_lower_limit must be below out_upper_limit.")
    return lower, upper


def _gain(block: CodeModel) -> None:
    source, out = block.ports("in out")
    block.drive(out, laws.add(_input(block, source), number(block.settings.get("out_offset", 0))))


def _sum_or_product(block: CodeModel) -> None:
    sources, (out,) = block.vectors("[in] out")
    offsets, gains = block.array("in_offset", 0, len(sources)), block.array("in_gain", 1, len(sources))
    shifted = map(laws.add, map(block.analogue, sources), map(number, offsets))
    join = {"summer": laws.add, "mult": laws.multiply}[block.kind]
    _output(block, out, reduce(join, map(laws.scale, gains, shifted)))


def _divide(block: CodeModel) -> None:
    above, below, out = block.ports("num den out")
    top, bottom = _input(block, above, "num_offset", "num_gain"), _input(block, below, "den_offset", "den_gain")
    _output(block, out, Apply("/", (top, bottom)))


def _limit(block: CodeModel) -> None:
    source, out = block.ports("in out")
    block.drive(out, block.pieces.limit(_input(block, source), *map(number, _range(block, 0, 1))))


def _controlled_limit(block: CodeModel) -> None:
    source, upper, lower, out = block.ports("in upper lower out")
    low = laws.add(block.analogue(lower), number(block.settings.get("lower_delta", 0)))
    high = laws.subtract(block.analogue(upper), number(block.settings.get("upper_delta", 0)))
    block.drive(out, block.pieces.limit(_input(block, source), low, high))


def _table(block: CodeModel) -> None:
    source, out = block.ports("in out")
    inputs = block.array("x_array")
    if len(inputs) < 2 or any(later <= earlier for earlier, later in pairwise(inputs)):
        raise block.settings.card.error("x_array needs two or more values that rise.")
    points = list(zip(inputs, block.array("y_array", length=len(inputs)), strict=True))
    holds = (block.settings.text("limit") or "").lower() in ("true", "t", "1")
    block.note("the corners of this table are sharp here, where XSPICE rounds them.")
    block.drive(out, look_up(block.pieces, block.analogue(source), points, extends=not holds))


def _integrator(block: CodeModel) -> None:
    """The state starts within its limits and stops at them, so it does not wind up."""
    source, out = block.ports("in out")
    if "out_lower_limit" not in block.settings or "out_upper_limit" not in block.settings:
        raise block.settings.card.error("an int block needs out_lower_limit and out_upper_limit.")
    pieces, rate, zero = block.pieces, _input(block, source), number(0)
    lowest, highest = _range(block, 0, 1)
    low, high = number(lowest), number(highest)
    start = min(max(block.settings.get("out_ic", 0), lowest), highest)
    node = pieces.new_node()
    state, rising = laws.voltage(node), pieces.above(rate, zero)
    stopped = choose(rising, pieces.above(state, high), logic.negation(pieces.above(state, low)))
    pieces.integrate(node, choose(stopped, zero, rate), start)
    block.drive(out, pieces.limit(state, low, high))


def _differentiator(block: CodeModel) -> None:
    """Only the unused third term of a PID block, whose gain is zero."""
    _, out = block.ports("in out")
    if block.settings.get("gain", 1):
        raise block.settings.card.error("d_dt needs a gain of zero. Write a derivative as s_xfer, with a pole.")
    offset = block.settings.get("out_offset", 0)
    low, high = (block.settings.get(key, offset) for key in ("out_lower_limit", "out_upper_limit"))
    block.drive(out, number(min(max(offset, low), high)))


def _transfer_function(block: CodeModel) -> None:
    source, out = block.ports("in out")
    definition, corner = block.settings.card, block.settings.get("denormalized_freq", 1)
    if corner <= 0:
        raise definition.error("denormalized_freq must be positive.")
    if "int_ic" in block.settings and any(block.array("int_ic")):
        raise definition.error("int_ic other than zero is not supported. Use int blocks, which have out_ic.")
    top, bottom = (
        [each / corner**power for power, each in enumerate(reversed(block.array(key)))]
        for key in ("num_coeff", "den_coeff")
    )
    block.drive(out, filtered(_input(block, source), Ratio.of(top, bottom), block.pieces, definition, from_rest=True))


def _hysteresis(block: CodeModel) -> None:
    """A slope between two limits, which lies further right on the way up than on the way down."""
    source, out = block.ports("in out")
    signal, (low, high) = block.analogue(source), _range(block, 0, 1)
    left, right = block.settings.get("in_low", 0), block.settings.get("in_high", 1)
    shift = block.settings.get("hyst", Fraction(1, 10))
    if left >= right or shift < 0:
        raise block.settings.card.error("in_low must be below in_high, and hyst must not be negative.")
    falling = logic.schmitt(block.pieces, signal, (left + right) / 2, (right - left) / 2 + shift)
    up, down = (block.pieces.table(signal, [(left + by, low), (right + by, high)]) for by in (shift, -shift))
    block.drive(out, choose(falling, down, up))


def _resistances(block: CodeModel, on: str, off: str, default_off: Fraction | int) -> tuple[Fraction, Fraction]:
    values = block.settings.get(on, 1), block.settings.get(off, default_off)
    if min(values) <= 0:
        raise block.settings.card.error(f"{on} and {off} must be positive.")
    return values


def _switch(block: CodeModel) -> None:
    if [len(each) for each in block.connections] == [1, 1, 1]:  # its terminals need no %gd
        control, plus, minus = block.connections
        block.connections = [control, [CodeModelPort("gd", (plus[0].names[0], minus[0].names[0]))]]
    source, path = block.ports("control %gd(a,b)")
    if source.kind not in ("", "v", "vd"):
        raise block.card.error("the control of an aswitch must be a voltage.")
    on, off = block.settings.get("cntl_on", 1), block.settings.get("cntl_off", 0)
    nodes, threshold = block.nodes(source), (on + off) / 2
    if on < off:
        nodes, threshold = (nodes[1], nodes[0]), -threshold
    block.note("this gradual switch is made abrupt, from r_off to r_on halfway between cntl_off and cntl_on.")
    model = SwitchModel(*_resistances(block, "r_on", "r_off", 10**12), threshold)
    block.pieces.add("S", block.pieces.name, *block.nodes(path), control=nodes, switch=model)


def _diode(block: CodeModel) -> None:
    anode, cathode = (block.nodes(port)[0] for port in block.ports("anode cathode"))
    given, name = block.settings, block.pieces.name
    on, off = _resistances(block, "ron", "roff", given.get("ron", 1))
    pieces = [(name, (anode, cathode), given.get("vfwd", 0), on)]
    if "vrev" in given:
        pieces.append((name + BREAKDOWN, (cathode, anode), given.get("vrev", 0), given.get("rrev", 0) or on))
    for label, nodes, drop, resistance in pieces:
        if drop < 0 or not 0 < resistance < off:
            raise given.card.error("a sidiode needs roff above ron and rrev, and no negative vfwd or vrev.")
        model = straight_diode(drop, resistance, off * len(pieces))  # the pieces share the leakage
        block.pieces.add("S", label, *nodes, control=nodes, switch=model)


ANALOGUE: dict[str, Callable[[CodeModel], None]] = {
    "gain": _gain,
    "summer": _sum_or_product,
    "mult": _sum_or_product,
    "divide": _divide,
    "limit": _limit,
    "climit": _controlled_limit,
    "pwl": _table,
    "int": _integrator,
    "d_dt": _differentiator,
    "s_xfer": _transfer_function,
    "hyst": _hysteresis,
    "aswitch": _switch,
    "sidiode": _diode,
}
