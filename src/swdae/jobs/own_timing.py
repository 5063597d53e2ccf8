"""A model's own switching, as a fit takes it."""

from dataclasses import replace
from functools import partial

from swdae.circuits.circuit import network_of
from swdae.fitting.hypotheses.setup import OwnTiming
from swdae.fitting.model.plant import Values
from swdae.jobs.user_model import UserModel
from swdae.model.schedules.rescheduling import part_between, repeating_since
from swdae.model.schedules.switching import Switching


def own_timing(model: UserModel, aligned: bool) -> OwnTiming:
    """Give the model's own timing, as a function of any values that it follows."""
    if model.circuit:
        circuit, network = model.circuit, network_of(model.circuit)
        timing = OwnTiming(
            lambda start, stop: circuit.switching(stop, start),
            network.running_schedule,
            network.repeating_period(),
            aligned,
        )
    else:
        own = model.own_switching(None)
        assert own is not None
        running = partial(_running, own) if own.periodic else partial(part_between, own)
        timing = OwnTiming(partial(part_between, own), running, own.period, aligned or not own.periodic)

    def with_values(values: Values) -> OwnTiming:
        return own_timing(model.with_values(values), aligned)

    return replace(timing, with_values=with_values, retiming=model.parameters)


def _running(pattern: Switching, start: float, stop: float) -> Switching:
    return part_between(repeating_since(pattern, start), start, stop)
