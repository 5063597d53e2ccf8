"""Find a circuit's load: whatever takes most of the power."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from swdae._arrays import GOLDEN, Array
from swdae._errors import SwdaeError, listing
from swdae.circuits.circuit import network_of
from swdae.fitting.model.layout import Sensing
from swdae.fitting.model.parameters import Parameter
from swdae.fitting.model.parametric import ParametricModel
from swdae.fitting.model.plant import Plant
from swdae.fitting.model.run import FirstState, ParametricRun
from swdae.fitting.model.steady import steady_state
from swdae.fitting.model.timeline import Timeline
from swdae.jobs.user_model import UserModel
from swdae.model.driving.sources import Source
from swdae.model.system import physics_of

_PERIODS, _POINTS = 1024, 2048
"""The power is the mean over so many periods, at so many times. Those know a pulsed current's to some percent."""
_ALIKE, _MOST = 0.3, 0.5
"""The load is all that takes this share of what the largest takes, as the phases of a machine do. Together they must
take this share of the power."""


def loads_of(model: UserModel, sound: ParametricModel, timeline: Timeline, guess: Array, end: float) -> tuple[str, ...]:
    """Name the resistors and sources that take most of the power on a timeline of the `sound` model, up to a time.

    An unknown current across one already stands for it, and takes its place.
    """
    if model.circuit is None:
        return ()
    stated, signals = sound.plant.stated, {}
    elements = network_of(model.circuit).active_elements(sound.plant.system.outputs)
    for element in elements:
        if element.kind == "R" or element.is_input:
            signals[element.name] = f"v({element.plus},{element.minus})", f"i({element.name})"
    signals = {name: (model.signal(v), model.signal(i)) for name, (v, i) in signals.items() if name in stated}
    try:
        absorbed = _mean_products(model, sound, timeline, guess, end, signals)
    except SwdaeError:
        return ()
    if not absorbed:
        return ()
    total = max(sum(max(sign * power, 0.0) for power in absorbed.values()) for sign in (1, -1))
    eligible = {name: power for name, power in absorbed.items() if stated[name].kind != "parasitic"}
    loads = [name for name, power in eligible.items() if power > _ALIKE * max(eligible.values())]
    if sum(absorbed[name] for name in loads) <= _MOST * total:
        return ()
    across = {frozenset(each.nodes) for each in elements if each.kind == "I" and each.name in sound.plant.system.states}
    return tuple(each.name for each in elements if each.name in loads and frozenset(each.nodes) not in across)


def load_notes(parameters: Iterable[Parameter]) -> list[str]:
    """Say which loads were taken as unknown."""
    names = [each.name for each in parameters if each.is_load]
    if not names:
        return []
    return [
        f"Load: {listing(names)} takes most of the power, so it is unknown within a factor of two. If you know it, "
        f"give "
        f"--tolerance {names[0]}=5%."
    ]


def _mean_products(
    model: UserModel,
    sound: ParametricModel,
    timeline: Timeline,
    guess: Array,
    end: float,
    pairs: Mapping[str, tuple[str, ...]],
) -> dict[str, float]:
    assert model.circuit is not None
    shown = tuple(dict.fromkeys(name for pair in pairs.values() for name in pair))
    commutate = physics_of(sound.system).commutation is not None
    plant = Plant.of_circuit(model.circuit, shown, model.ideal, commutate)
    system, n = plant.system, len(plant.system.states)
    sources: dict[str, Source] = {
        **system.input_values,
        **dict(zip(sound.system.inputs, timeline.sources, strict=True)),
    }
    timeline = replace(timeline, sources=tuple(sources[name] for name in system.inputs))
    sensing = Sensing((), (), timeline.period, sound.sensing.instant, 0.0)
    probed, state = ParametricModel(plant, sensing, (), sound.sizes[:n], shown), guess[:n]
    if timeline.cycle:
        state = steady_state(probed, timeline, {}, state, np.zeros(n, bool)).state
    span = min(end - timeline.begin, max(_PERIODS * timeline.period, timeline.cycle or 0.0))
    time = timeline.begin + span * np.sort(np.arange(1, _POINTS + 1) * GOLDEN % 1)
    outputs = ParametricRun(probed, timeline, {}, None, FirstState(state, 0 * state)).simulated(time).results.outputs
    return {
        name: float(np.mean(outputs[:, shown.index(v)] * outputs[:, shown.index(i)])) for name, (v, i) in pairs.items()
    }
