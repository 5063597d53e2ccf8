"""Every combination that a circuit's gates can take, each with the diodes that conduct in it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import compress
from typing import NamedTuple, Protocol

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, listing
from swdae.circuits.gates.signals import Gate
from swdae.circuits.labels import closed_switches, label
from swdae.circuits.stages import Prepared
from swdae.circuits.values import stated_values
from swdae.model.family import Combination, Gating
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.model.system import SwitchedSystem
from swdae.simulation.simulate import simulate
from swdae.spice.elements import Netlist
from swdae.spice.groups import Groups

_BRIEF = 0.01
"""A diode's state that lasts less than this share of a combination's time is part of an edge."""
_TRIED_STATES = 8
"""Points of a period from which a combination that the timing never makes is tried."""


class Gated(Protocol):
    """What is needed of a `Network`."""

    def prepare(self) -> Prepared: ...
    def switching(self) -> Switching: ...
    def settled(self, ideal: bool, shares: Array) -> tuple[Switching, Array]: ...
    def system(self, *, ideal: bool) -> SwitchedSystem: ...


class _Bit(NamedTuple):
    """A gate, and the switches that it closes when high and when low."""

    name: str
    high: list[str]
    low: list[str]

    def __str__(self) -> str:
        levels = (("high", self.high), ("low", self.low))
        return f"{self.name}: " + "; ".join(f"{level} closes {listing(names)}" for level, names in levels if names)


def find_gating(network: Gated, ideal: bool, most: int) -> Gating:
    """Give the combinations, by their bit masks. There may be at most `most`."""
    prepared = network.prepare()
    netlist = prepared.netlist
    if loops := [each.name for each in prepared.free if not each.is_diode]:
        raise SwdaeError(
            f"The state operates {listing(loops)}, but firmware must know its switching. Give the timing of the "
            "power switches with --gate, so that their controller is left out."
        )
    schedule = schedule_of(network.switching())
    scheduled = [frozenset(closed_switches(each)) for each in schedule.labels]
    running = {scheduled[code] for code in np.unique(schedule.codes[schedule.lead :])}
    bits = _bits(netlist, prepared.gate_of, scheduled)
    if 2 ** len(bits) > most:
        raise SwdaeError(
            f"{len(bits)} independent gates make {2 ** len(bits)} modes, above the limit of {most} for export. Tie a "
            "switch to another with --gate, like S2=!S1."
        )
    diodes, order = _Diodes(network, ideal), [each.name for each in netlist.of("S")]
    combinations = []
    for mask in range(2 ** len(bits)):
        closed = frozenset(name for k, bit in enumerate(bits) for name in (bit.low, bit.high)[mask >> k & 1])
        name = label([each for each in order if each in closed])
        conducting, problem = diodes.conducting(closed, name)
        full_name = label([each for each in order if each in closed | conducting])
        combinations.append(Combination(name, full_name, closed in running, problem))
    values = stated_values(netlist)
    facts = {
        "Model": f"{netlist.files[0].name}, {netlist.title}",
        "Switches": "ideal" * ideal,
        "Values": ", ".join(f"{name}={entry.value:.9g}" for name, entry in values.items()),
    }
    return Gating({bit.name: str(bit) for bit in bits}, combinations, diodes.condition, facts, netlist.files)


def _bits(netlist: Netlist, gates: Mapping[str, Gate], scheduled: list[frozenset[str]]) -> list[_Bit]:
    """Switches share a bit if they always change together, and their wiring shows that they must."""
    sources = {id(each.waveform): each.name for each in netlist.of("V")}
    bits: dict[str, _Bit] = {}
    for name, gate in gates.items():
        for leader, bit in bits.items():
            alike = {(name in closed) == (leader in closed) for closed in scheduled}
            same_drive = set(map(id, gate.waveforms)) == set(map(id, gates[leader].waveforms))
            if len(alike) == 1 and (same_drive or (alike == {False} and _short(netlist, name, leader))):
                (bit.low, bit.high)[(leader in bit.high) in alike].append(name)
                break
        else:
            bits[name] = _Bit(name, [name], [])
            if len(gate.terms) == 1 and (source := sources.pop(id(gate.terms[0][1]), None)):
                bits[name] = _Bit(source, [], [])
                (bits[name].low, bits[name].high)[(gate.terms[0][0] > 0) != gate.inverted].append(name)
    return list(bits.values())


def _short(netlist: Netlist, first: str, second: str) -> bool:
    """Whether two switches together would short a source or a capacitor, as those of a half bridge do."""
    switches = {each.name: each for each in netlist.of("S")}
    joined = Groups(each.nodes for each in netlist.of("VC"))
    joined.join(*switches[first].nodes)
    return not joined.join(*switches[second].nodes)


class _Diodes:
    """Which diodes conduct in each combination, as a simulation of the netlist's own operating point shows."""

    def __init__(self, network: Gated, ideal: bool) -> None:
        self._names = frozenset(each.name for each in network.prepare().free)
        self._times: dict[frozenset[str], dict[frozenset[str], float]] = defaultdict(lambda: defaultdict(float))
        self.condition = ""
        if not self._names:
            return
        pattern, self._states = network.settled(ideal, (np.arange(_TRIED_STATES) + 0.5) / _TRIED_STATES)
        for mode, duration in zip(pattern.modes, pattern.durations, strict=True):
            closed = frozenset(closed_switches(mode))
            self._times[closed - self._names][closed & self._names] += duration
        self._span = float(pattern.durations.sum())
        self._system = network.system(ideal=ideal)
        self.condition = (
            f"The gates are taken to decide {listing(sorted(self._names))}, as they do at the netlist's operating "
            "point. The filter is wrong wherever they do not, as in discontinuous conduction."
        )

    def conducting(self, closed: frozenset[str], name: str) -> tuple[frozenset[str], str]:
        """Give the conducting diodes, or else the reason why the gates do not decide them."""
        if not self._names:
            return frozenset(), ""
        if times := self._times.get(closed):
            lasting = set(compress(times, (time > _BRIEF * sum(times.values()) for time in times.values())))
        else:
            try:
                lasting = set(self._tried(name))
            except SwdaeError as error:
                return frozenset(), str(error)
        if len(lasting) == 1:
            return lasting.pop(), ""
        undecided = frozenset.union(*lasting) - frozenset.intersection(*lasting)
        return frozenset(), (
            f"In mode {name!r}, the gates do not decide {listing(sorted(undecided))}: each conducts only part of the "
            "time. Use --set to export at a load with continuous conduction, where the current also keeps its sign "
            "in any dead time. Or use --gate to give each a timing, which the firmware must then know."
        )

    def _tried(self, name: str) -> Iterator[frozenset[str]]:
        brief = _BRIEF * self._span / _TRIED_STATES
        for state in self._states:
            run = simulate(self._system, Switching([name], [2 * brief]), [brief], initial_state=state)
            yield self._names.intersection(closed_switches(run.events.modes[-1]))
