"""Find the complementary switches of a circuit, and give them dead time."""

from fractions import Fraction
from itertools import combinations
from typing import Any

import numpy as np

from swdae._arrays import real_number
from swdae._errors import SwdaeError, listing, muted_warnings
from swdae._quantities import format_quantity
from swdae.circuits.devices.trial_run import TrialRun
from swdae.circuits.gates import schedule as gates
from swdae.circuits.gates.dead_time import DeadTime
from swdae.circuits.gates.signals import Gate
from swdae.circuits.gates.timing import is_recorded
from swdae.circuits.labels import closed_switches
from swdae.circuits.network import PILOT_CYCLES, Network
from swdae.circuits.steady_state import steady_run
from swdae.circuits.values import stated_values
from swdae.model.schedules.schedule import Schedule
from swdae.model.schedules.switching import schedule_of
from swdae.spice.devices.switches import straight_diode
from swdae.spice.elements import BODY, FORWARD, GROUND, Element, Netlist

_BODY_DIODE = straight_diode(drop=Fraction(8, 10), on=Fraction(1, 100), off=Fraction(10**12))
"""That of a usual silicon MOSFET. It adds next to nothing to its switch's leakage."""
_CLEARLY_REVERSED = 0.9
"""Only if this share of what an open switch blocks is negative is its second node taken for the drain."""
_SLIVER = 0.1
"""Of the dead time. Complementary drives leave gaps or overlaps this short where a threshold lies off their middle."""


def read_dead_time(given: Any) -> float:
    """Check the user's dead time. None stands for none."""
    if given is None:
        return 0.0
    time = real_number(given, "--dead-time")
    if time < 0:
        raise SwdaeError(f"--dead-time must not be negative, but is {format_quantity(time, 's')}.")
    return time


def with_dead_time(network: Network, time: float) -> Network:
    """Let each switch close late that has a complement, and give it a body diode if no diode lies across it."""
    if not time:
        return network
    _check_loops(network)
    late = _late_switches(network, time)
    netlist = network.stated
    ends = {each.name: _terminals(each, netlist) for each in netlist.of("S") if each.name in late}
    bridged = [set(each.nodes) for each in netlist.of("S") if each.is_diode]
    names = {each.name for each in netlist.elements}
    bare = {name: nodes for name, nodes in ends.items() if set(nodes) not in bridged and name + BODY not in names}
    dead_time = DeadTime(time, late, _body_diodes(network, bare))
    delayed = Network.of(network.written or netlist, network.timings, dead_time=dead_time)
    _check_set_values(delayed.stated)
    return delayed


def _check_loops(network: Network) -> None:
    """Refuse what may be a half bridge that the state operates, as only a schedule's edges can be delayed."""
    looped = [each for each in network.prepare().free if not each.is_diode and not each.is_logic]
    for one, other in combinations(looped, 2):
        if set(one.nodes) & set(other.nodes) - {GROUND}:
            raise SwdaeError(
                f"--dead-time cannot delay {one.name} and {other.name}, as a comparator or a latch operates them. "
                "Leave the option out, and draw the driver's delays and the body diodes if they matter. Or give the "
                "switches' timing with --gate."
            )


def _late_switches(network: Network, time: float) -> frozenset[str]:
    switches = [each.name for each in network.stated.of("S") if not each.is_diode and not each.is_logic]
    gate_of = network.prepare().gate_of
    timed = {name: gate_of[name] for name in switches if name in gate_of}
    schedule = _telling_schedule(network, timed)
    modes = [closed_switches(label) for label in schedule.labels]
    closed = {name: np.array([name in mode for mode in modes])[schedule.codes] for name in timed}
    lengths = np.diff(schedule.edges)
    lasts = lengths > _SLIVER * min(time, lengths.max())
    lasting = {name: each[lasts] for name, each in closed.items()}
    late = [
        name
        for name in timed
        if any(_are_pair(timed[name], timed[other], lasting[name], lasting[other]) for other in timed)
    ]
    if not late:
        raise SwdaeError(
            "--dead-time: no switch is closed exactly when another is open, so there is no pair to delay. Leave the "
            "option out if the gates have dead time already, or make a pair with --gate, like S2=!S1."
        )
    for name in late:
        _check_pulses(name, closed[name], schedule, time)
    return frozenset(late)


def _telling_schedule(network: Network, timed: dict[str, Gate]) -> Schedule:
    """Give a stretch that shows all that the gates do. Two periods hold each pulse in one piece."""
    waveforms = [waveform for gate in timed.values() for waveform in gate.waveforms]
    recorded = [timing.time for timing in network.timings.values() if is_recorded(timing)]
    settled, period = gates.repetition(waveforms) or (0.0, 0.0)
    if period:
        start, stop = settled, settled + 2 * period
    elif any(np.ptp(times) for times in recorded):
        start, last = min(times[0] for times in recorded), max(times[-1] for times in recorded)
        stop = last + (last - start) / sum(map(len, recorded))  # so that the last edge is inside
    else:
        start, stop = 0.0, network.horizon(2, PILOT_CYCLES)
    running = {name: gate.running_since(start) for name, gate in timed.items()}
    return schedule_of(gates.finite_schedule(running, start, stop))


def _are_pair(one: Gate, other: Gate, one_closed: np.ndarray, other_closed: np.ndarray) -> bool:
    """Two switches that never move are a pair only if one drive holds both."""
    if (one_closed == other_closed).any():
        return False
    moves = one_closed.any() and other_closed.any()
    return bool(moves or one.terms == other.terms or set(map(id, one.waveforms)) & set(map(id, other.waveforms)))


def _check_pulses(name: str, closed: np.ndarray, schedule: Schedule, time: float) -> None:
    bounds = schedule.edges[np.flatnonzero(np.diff(closed, prepend=False, append=False))]
    pulses = bounds[1::2] - bounds[::2]
    if closed.all() or not len(pulses):
        return
    if pulses.max() < time or np.isclose(pulses.max(), time, atol=0):
        raise SwdaeError(
            f"--dead-time {format_quantity(time, 's')} leaves no pulse of {name}, which is closed for "
            f"{format_quantity(pulses.max(), 's')} at most."
        )


def _terminals(switch: Element, netlist: Netlist) -> tuple[str, str]:
    """Give a device's outer nodes. A one-way transistor is a switch in series with a diode."""
    for each in netlist.of("S"):
        if each.name == switch.name + FORWARD:
            beyond = {each.plus: each.minus, each.minus: each.plus}
            return beyond.get(switch.plus, switch.plus), beyond.get(switch.minus, switch.minus)
    return switch.nodes


def _body_diodes(network: Network, bare: dict[str, tuple[str, str]]) -> tuple[Element, ...]:
    """Put a diode across each of these switches, so that it blocks what the open switch blocks."""
    if not bare:
        return ()
    across = {name: f"v({plus},{minus})" for name, (plus, minus) in bare.items()}
    run = _settled_run(network, list(dict.fromkeys(across.values())))
    places = {each.name: each.place for each in network.stated.of("S")}
    diodes = []
    for name, (drain, source) in bare.items():
        if _is_reversed(run, name, across[name]):
            drain, source = source, drain
        diode = Element("S", name + BODY, source, drain, places[name], control=(source, drain), switch=_BODY_DIODE)
        diodes.append(diode)
    return tuple(diodes)


def _settled_run(network: Network, signals: list[str]) -> TrialRun:
    """Prefer the steady state: flying capacitors that start empty can reverse a switch's voltage for long."""
    trial = network.for_trial(network.fit().netlist)
    with muted_warnings():
        if period := trial.repeating_period():
            steady = TrialRun.steady(lambda time: steady_run(trial, time, signals, False, None), period)
            if steady.failure is None:
                return steady
        return trial.trial_run(signals)


def _is_reversed(run: TrialRun, switch: str, across: str) -> bool:
    while_open = run.late & ~run.closed(switch)
    backwards = run.mean(np.maximum(-run[across], 0), while_open)
    either_way = run.mean(np.abs(run[across]), while_open)
    return backwards > _CLEARLY_REVERSED * either_way


def _check_set_values(netlist: Netlist) -> None:
    stated = stated_values(netlist)
    if idle := [name for name in netlist.device_values if BODY in name and name not in stated]:
        raise SwdaeError(
            f"There is no {listing(idle)} to set. A switch gets a body diode only if it closes late and has no diode "
            "across it."
        )
