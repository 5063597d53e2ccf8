"""Signals that depend on time alone, and the gates that they operate."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swdae._arrays import Integers
from swdae.model.driving.retiming import running_since
from swdae.model.driving.sources import Sine, level_range
from swdae.spice.elements import Waveform
from swdae.spice.expressions import laws


@dataclass(frozen=True, eq=False)
class Computed:
    """What a behavioural source makes of other signals and of comparators that those operate."""

    law: laws.Law
    inputs: Mapping[str, "Signal"]
    comparators: Mapping[str, "Gate"]
    place: str

    @cached_property
    def waveforms(self) -> tuple[Waveform, ...]:
        """The independent sources behind it."""
        found = [each for signal in self.inputs.values() for each in waveforms_of(signal)]
        found += [each for gate in self.comparators.values() for each in gate.waveforms]
        return tuple({id(each): each for each in found}.values())

    @cached_property
    def is_nonlinear(self) -> bool:
        inner = any(isinstance(each, Computed) and each.is_nonlinear for each in self.inputs.values())
        return inner or laws.is_nonlinear(self.law)

    @cached_property
    def levels(self) -> tuple[float, float]:
        return laws.extent(self.law, lambda term: levels(self.inputs[term[1]]))


Signal = Waveform | Computed


@dataclass(frozen=True, eq=False)
class Gate:
    """A switch that is closed while offset + Σ factor × signal is above the threshold, with hysteresis."""

    terms: tuple[tuple[float, Signal], ...]
    offset: float = 0.0
    threshold: float = 0.5
    hysteresis: float = 0.0
    starts_closed: bool = False
    inverted: bool = False
    delays: tuple[float, float] = (0.0, 0.0)
    """How long after its control says so it closes, and opens."""
    closed_at_first: bool = False
    """Whether it is closed from the start of a run until its control has first closed it."""

    @cached_property
    def waveforms(self) -> tuple[Waveform, ...]:
        """The independent sources behind it."""
        return tuple(each for _, signal in self.terms for each in waveforms_of(signal))

    def complement(self) -> "Gate":
        """Give the switch that is closed when this one is open."""
        return replace(self, inverted=not self.inverted)

    def running_since(self, time: float) -> "Gate":
        """Give the gate whose repeating waveforms have run since `time`."""
        running = replace(self, closed_at_first=False)
        return _changed(running, lambda each: replace(each, source=running_since(each.source, time)))

    def resting(self) -> "Gate":
        """Give the gate whose sines keep their first value before time zero, as in an operating point."""
        return _changed(self, _resting)


def _resting(waveform: Waveform) -> Waveform:
    if isinstance(waveform.source, Sine) and waveform.source.delay is None:
        return replace(waveform, source=replace(waveform.source, delay=0.0))
    return waveform


def _changed(gate: Gate, change: Callable[[Waveform], Waveform]) -> Gate:
    done: dict[int, Signal] = {}

    def of_signal(signal: Signal) -> Signal:
        if isinstance(signal, Waveform):
            return change(signal)
        if id(signal) not in done:
            inputs = {name: of_signal(each) for name, each in signal.inputs.items()}
            comparators = {name: of_gate(each) for name, each in signal.comparators.items()}
            done[id(signal)] = replace(signal, inputs=inputs, comparators=comparators)
        return done[id(signal)]

    def of_gate(each: Gate) -> Gate:
        return replace(each, terms=tuple((factor, of_signal(signal)) for factor, signal in each.terms))

    return of_gate(gate)


def waveforms_of(signal: Signal) -> tuple[Waveform, ...]:
    """Give the independent sources behind a signal."""
    if isinstance(signal, Computed):
        return signal.waveforms
    return (signal,)


def levels(signal: Signal) -> tuple[float, float]:
    """Give a signal's lowest and highest value."""
    if isinstance(signal, Computed):
        return signal.levels
    return level_range(signal.source)


def rests_at_levels(signal: Signal) -> bool:
    """Whether a signal spends most of its time at its lowest or highest value, as a carrier does not."""
    if isinstance(signal, Computed):
        return laws.is_stepwise(signal.law) or isinstance(signal.law, laws.Bounded)
    return signal.two_level or signal.period == 0


def trigger(above: np.ndarray, below: np.ndarray, closed: bool) -> tuple[bool, Integers]:
    """Run a Schmitt trigger. Give its first state, which is `closed` if nothing decides it, and where it changes."""
    first = bool(above[0] or (closed and not below[0]))
    decided = np.flatnonzero(above | below)
    states = above[decided]
    return first, decided[states != np.append(first, states[:-1])]
