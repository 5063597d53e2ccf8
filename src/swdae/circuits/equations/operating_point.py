"""The state from which a transient starts."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae._errors import NoOperatingPointError, muted_warnings, warn
from swdae.circuits.equations.nodal import Equations
from swdae.circuits.equations.opened import Arguments
from swdae.circuits.probes import Probe
from swdae.model.driving.inputs import Exosystem
from swdae.model.laws.formulas import Signal, derivative, signals_in, value_at
from swdae.pencil.rational import Rational
from swdae.spice.elements import GROUND, Element, Netlist, Waveform
from swdae.spice.expressions.laws import Linear

JUST_BEFORE = 1e-15
"""A time, in seconds, that is shorter than any edge. The operating point comes before whatever happens at zero."""
_SLOW = Fraction(1, 10**24)
"""The s at which the equations are solved in place of zero. It gives a node between capacitors its share of charge."""
_HOLDING_RESISTANCE = Fraction(1, 10**10)
_HOLDING_GAIN = 10**18
"""A held state is pulled to its value this hard, in A/V or V/A, which beats any RON or ROFF and is never singular."""
_LARGEST_STATE = 1e15
"""A larger state comes from dividing by `_SLOW`, as for an inductor across a source."""
_TRIES_PER_SWITCH = 64
"""Changing the first wrong diode ends for a passive circuit, in a few changes of each. This stops any other."""
_FEW_TRIES_PER_SWITCH, _MOST_WORK = 4, 20_000
"""Beyond those few changes, tries times unknowns are limited to what takes a few seconds in exact arithmetic."""
_MOST_TANGENTS, _SETTLED = 100, 1e-9
"""Newton's method takes some ten steps on an exponential. Its last leaves the square of this relative error."""
_MOST_HALVINGS, _STEEPENING = 60, 16.0
"""A step is halved while that takes this factor off the laws' defect, as in a run."""


def stated_state(netlist: Netlist) -> Array:
    """The state with UIC: from IC=, else from .ic, else zero."""
    nodes = netlist.initial_nodes

    def value(element: Element) -> Fraction | int:
        if element.initial is not None:
            return element.initial
        if element.kind == "L":
            return netlist.initial_currents.get(element.name, 0)
        plus, minus = element.terminals or element.nodes
        return nodes.get(plus, 0) - nodes.get(minus, 0)

    return np.array([float(value(element)) for element in netlist.of("CL")])


class DcOperatingPoint(NamedTuple):
    """The state, and the switches that the circuit itself closes there."""

    state: Array
    closed: frozenset[str]
    signals: Mapping[str, float] = {}
    """Those of any probes."""


def operating_point(netlist: Netlist, free: Sequence[Element], scheduled: str) -> DcOperatingPoint:
    """Solve A x + B u = 0 just before t = 0, with what .ic names held, and the switches' own RON and ROFF.

    Of several solutions, this is the one that the switches reach from their states with the nodes of .nodeset held.
    """
    off = {each.name: replace(each, waveform=Waveform(0.0)) for each in netlist.ramped_sources}
    netlist, closed = netlist.changing(off), frozenset(each.name for each in free if each.switch.starts_closed)
    if netlist.guessed_nodes and not all(each.is_diode for each in free):
        guessed = replace(netlist, initial_nodes={**netlist.guessed_nodes, **netlist.initial_nodes})
        with suppress(NoOperatingPointError), muted_warnings():
            closed = _solved(guessed, free, scheduled, closed).closed
    return _by_tangents(netlist, free, scheduled, closed)


def _by_tangents(netlist: Netlist, free: Sequence[Element], scheduled: str, first: frozenset[str]) -> DcOperatingPoint:
    """Solve by Newton's method if there are nonlinear sources, from zero.

    A law with a pole there, as a load of constant power has, starts from the circuit without the nonlinear sources.
    That finds the root at which the circuit works. The last start is one volt or ampere.
    """
    elements = Equations(netlist, (), free, False).elements
    arguments = Arguments(elements)
    curves = {law.input: law.formula for law in arguments.of_sources(elements)}
    if not curves:
        return _solved(netlist, free, scheduled, first)
    probes, signals = list(arguments.probes.values()), signals_in(*curves.values())
    probes += [Probe(each.name, law=_term(each)) for each in signals if each.kind == "input"]

    def values(point: Array) -> Array:
        return np.array([value_at(each, dict(zip(signals, point, strict=True))) for each in curves.values()])

    def slopes(point: Array) -> Array:
        levels = dict(zip(signals, point, strict=True))
        found = [[value_at(derivative(each, by), levels) for by in signals] for each in curves.values()]
        return np.nan_to_num(found, posinf=0.0, neginf=0.0)

    def with_lines(level: Array, slope: Array, closed: frozenset[str]) -> tuple[DcOperatingPoint, Array]:
        lines = dict(zip(curves, zip(level, slope, strict=True), strict=True))
        with muted_warnings():
            found = _solved(netlist, free, scheduled, closed, probes, _Tangents(lines, [each.name for each in signals]))
        return found, np.array([found.signals.get(each.name, np.nan) for each in signals])

    def starts() -> Iterator[Array]:
        yield np.zeros(len(signals))
        with suppress(NoOperatingPointError):
            yield with_lines(np.zeros(len(curves)), np.zeros((len(curves), len(signals))), first)[1]
        yield np.ones(len(signals))

    for point in starts():
        for _ in range(_MOST_TANGENTS):
            level, slope = values(point), slopes(point)
            if not np.isfinite(level).all():
                break
            try:
                found, reached = with_lines(level - slope @ point, slope, first)
            except NoOperatingPointError:
                break
            move = reached - point
            if not np.abs(move).max() > _SETTLED * np.abs(point).max():
                return found
            defects = [
                np.abs(values(point + move / 2**k) - level - slope @ move / 2**k).max() for k in range(_MOST_HALVINGS)
            ]
            halvings = (k for k, (far, near) in enumerate(pairwise(defects)) if far <= _STEEPENING * near or near == 0)
            point, first = point + move / 2 ** next((k for k in halvings if np.isfinite(defects[k])), 0), found.closed
    raise NoOperatingPointError(
        f"{netlist.files[0]}: no operating point of the nonlinear sources was found. Add UIC to its .tran line."
    )


def _term(signal: Signal) -> Linear:
    return Linear(((tuple(signal), Fraction(1)),))  # type: ignore[arg-type]


class _Tangents(NamedTuple):
    """The constant and the slopes of each curve, by the name of its input, and the probes that are its `arguments`."""

    lines: Mapping[str, tuple[float, Array]]
    arguments: Sequence[str]

    def closed(self, matrices: list[Rational], equations: Equations) -> list[Rational]:
        """Give E, A, B, C and D with the curves as further variables, which their tangents define."""
        E, A, B, C, D = matrices
        size, count, names = A.shape[0], len(self.lines), [probe.name for probe in equations.probes]
        gains, constants = np.zeros((count, C.shape[0])), np.zeros((count, len(equations.inputs)))
        gains[:, [names.index(name) for name in self.arguments]] = [slopes for _, slopes in self.lines.values()]
        constants[:, -1] = [constant for constant, _ in self.lines.values()]
        identity, feeding = (
            np.eye(size + count),
            np.eye(len(equations.inputs))[:, [*map(equations.inputs.index, self.lines)]],
        )
        blocks = identity[:, :size], identity[:, size:], identity[:size], identity[size:], feeding, gains, constants
        above, below, old, new, feed, gain, constant = map(Rational.from_binary, blocks)
        C = C @ old + D @ feed @ new
        return [
            above @ E @ old,
            above @ (A @ old + B @ feed @ new) + below @ (gain @ C + -new),
            above @ B + below @ (gain @ D + constant),
            C,
            D,
        ]


def _solved(
    netlist: Netlist,
    free: Sequence[Element],
    scheduled: str,
    first: frozenset[str],
    probes: Sequence[Probe] = (),
    tangents: _Tangents | None = None,
) -> DcOperatingPoint:
    curves = list(tangents.lines) if tangents else []
    equations = Equations(_with_nodes_held(netlist), probes, free, False, curves)
    exosystem = Exosystem(tuple(element.waveform.source for element in equations.sources))
    values = exosystem.state(np.array([-JUST_BEFORE]), 0.0) @ exosystem.generator[1].T
    inputs = Rational.from_binary(np.append(values, [0.0] * len(curves) + [1.0])[: len(equations.inputs), None])
    held = _held_states(netlist)
    waiting = [tuple(element.name in first for element in equations.free)]
    tried = set()
    for _ in range(_most_tries(equations)):
        while waiting and waiting[-1] in tried:
            waiting.pop()
        if not waiting:
            break
        closed = waiting.pop()
        tried.add(closed)
        matrices = equations.matrices(equations.closed(equations.label(scheduled, closed)), ())
        E, A, B, C, D = tangents.closed(matrices, equations) if tangents else matrices
        diagonal = [(i, j, _SLOW * v) for i, j, v in E.entries()] + [(k, k, Fraction(_HOLDING_GAIN)) for k in held]
        pull = Rational.from_entries((E.shape[0], 1), ((k, 0, _HOLDING_GAIN * value) for k, value in held.items()))
        try:
            solution = (Rational.from_entries(E.shape, diagonal) + -A).solve(B @ inputs + pull)
        except ZeroDivisionError:
            break
        # As at an event, a guard fails at half of its slack.
        signals, guards = np.split(np.asarray(C @ solution + D @ inputs).ravel(), [len(probes)])
        violated = np.flatnonzero(guards < -equations.tolerance(closed) / 2)
        if len(violated):
            # The first wrong switch changes next. The others wait, as limits in a loop of high gain can make a cycle.
            waiting += [(*closed[:k], not closed[k], *closed[k + 1 :]) for k in violated[::-1]]
            continue
        state = np.asarray(solution)[: len(equations.storage), 0]
        if np.abs(state).max(initial=0.0) > _LARGEST_STATE:
            break
        state[list(held)] = [float(value) for value in held.values()]
        levels = {probe.name: level for probe, level in zip(probes, signals.tolist(), strict=True)}
        return DcOperatingPoint(state, frozenset(each.name for each in compress(equations.free, closed)), levels)
    if any(element.is_logic for element in equations.free):
        warn("The loop has no operating point at t = 0, so it starts as with UIC. A simulator's start may differ.")
        return DcOperatingPoint(stated_state(netlist), first)
    raise NoOperatingPointError(
        f"{netlist.files[0]}: the circuit has no operating point at t = 0. Add UIC to its .tran line."
    )


def _most_tries(equations: Equations) -> int:
    switches, unknowns = len(equations.free), len(equations.storage) + len(equations.nodes)
    affordable = max(_MOST_WORK // max(unknowns, 1), _FEW_TRIES_PER_SWITCH * switches)
    return min(_TRIES_PER_SWITCH * switches, affordable) + 1


def _with_nodes_held(netlist: Netlist) -> Netlist:
    holding = []
    for node, voltage in netlist.initial_nodes.items():
        holding.append(Element("V", f"V .ic {node}", f"{node} .ic", GROUND, ".ic", waveform=Waveform(float(voltage))))
        holding.append(Element("R", f"R .ic {node}", f"{node} .ic", node, ".ic", _HOLDING_RESISTANCE))
    return replace(netlist, elements=(*netlist.elements, *holding))


def _held_states(netlist: Netlist) -> dict[int, Fraction]:
    held = {}
    for k, element in enumerate(netlist.of("CL")):
        if element.name in netlist.initial_currents:
            held[k] = netlist.initial_currents[element.name]
        elif element.held and element.initial is not None:
            held[k] = element.initial
    return held
