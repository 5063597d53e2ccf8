"""Commands that set a level, as a DAC sets a comparator's threshold."""

from swdae._errors import SwdaeError, muted_warnings
from swdae._names import find_name
from swdae.circuits.values import stated_values
from swdae.jobs.user_model import UserModel
from swdae.spice.elements import Netlist

_SOURCES = ("V", "I")
_STRAIGHT = 1e-9
"""Of a level. A value is written with twelve digits."""


def levels_set_by(model: UserModel, command: str) -> dict[str, tuple[float, float]]:
    """Give the offset and the slope of each constant source that follows a command. That may be the source itself."""
    assert isinstance(model.source, Netlist)
    constant = _constant_sources(model.source)
    name = find_name(command, model.parameters)
    if name is None:
        source = find_name(command, constant)
        return {source: (0.0, 1.0)} if source else {}
    stated, reading = model.parameters[name], model.reading
    assert reading is not None
    step = 0.01 * stated or 1e-9
    with muted_warnings():
        netlists = [reading.with_values({name: stated + k * step}).netlist() for k in range(3)]
    levels = {}
    for source in constant:
        first, second, third = (_constant_sources(each)[source] for each in netlists)
        if abs(first - 2 * second + third) > _STRAIGHT * abs(third):
            raise SwdaeError(f"--command {name}: {source} is not in proportion to it. Log that source's own level.")
        if second != first:
            levels[source] = first - stated * (second - first) / step, (second - first) / step
    before, after = map(stated_values, netlists[:2])
    for part, value in before.items():
        if value.kind not in _SOURCES and after[part].value != value.value:
            raise SwdaeError(
                f"--command {name}: it sets {part}, but a command moves edges or the level of a source. Switch the "
                "part with a gate, or let it be found with --unknown."
            )
    for old, new in zip(netlists[0].elements, netlists[1].elements, strict=False):
        if (old.law, repr(old.varying), old.switch) != (new.law, repr(new.varying), new.switch):
            raise SwdaeError(
                f"--command {name}: it stands in the expression or the model of {old.name}. Write a source with that "
                f"level, like Vref ref 0 {{{name}}}, and use its voltage there."
            )
    return levels


def _constant_sources(netlist: Netlist) -> dict[str, float]:
    return {each.name: level for each in netlist.of("VI") if isinstance(level := each.waveform.source, float)}
