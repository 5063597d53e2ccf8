"""Write the `Tableau` that a circuit's modes share, and tell from the graph which modes share it."""

from collections import defaultdict
from collections.abc import Hashable
from fractions import Fraction
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import scipy.linalg

from swdae._arrays import Array, Integers
from swdae._errors import SwdaeError
from swdae.circuits.equations.constraints import Constraint, constrained_states, find_constraints
from swdae.circuits.equations.curves import split
from swdae.circuits.equations.nodal import UNIT, Equations
from swdae.circuits.equations.topology import find_topology
from swdae.circuits.labels import closed_switches
from swdae.circuits.probes import Probe
from swdae.model.modes.tableau import Entries, Flags, Fluxes, Guards, Tableau
from swdae.spice.elements import BREAKDOWN, GROUND, LAW, Element
from swdae.spice.expressions.laws import is_nonlinear, switches_in
from swdae.spice.groups import Groups

Row = list[tuple[int, float]]
"""Coefficients of unknowns, by their numbers."""

_TIGHTEST_COUPLING = 1e4
"""With a larger condition number, inverting the inductances costs more than four digits."""
_TIGHTEST_ROUGH_COUPLING = 1e8
"""A fit can spare eight."""
_PERFECT_COUPLING = 1e-14
"""A leakage below this share of a winding's inductance is the rounding of K = 1."""
_KERNEL_ROUNDING = 1e-11
"""A kernel's entries are ones and turns ratios. One below this is the rounding of a zero."""


class _StateConstraints(NamedTuple):
    """Constraints on the states: the sums of rows that vanish, the impulses that enforce them, and a row of each."""

    sums: Array
    flows: Array
    replaced: list[int]


def _kernel(matrix: Array) -> tuple[Array, list[int]]:
    """Give rows that span the kernel, and for each a column in which it alone is not zero."""
    basis = scipy.linalg.null_space(matrix).T
    if not len(basis):
        return basis, []
    pivots = np.sort(scipy.linalg.qr(basis, mode="r", pivoting=True)[1][: len(basis)])
    basis = np.linalg.solve(basis[:, pivots], basis)
    return np.where(np.abs(basis) > _KERNEL_ROUNDING, basis, 0.0), pivots.tolist()


def _independent(coupling: Array) -> Integers:
    """Pick as many states as the storage has rank."""
    triangle, order = scipy.linalg.qr(coupling, mode="r", pivoting=True)
    return np.sort(order[np.abs(np.diag(triangle)) > _PERFECT_COUPLING])


class SharedStructure:
    """Numbers a circuit's unknowns: the nodes, then the branches. Row k is the balance or the law of unknown k.

    A `rough` tableau is for `RoughModes`, and takes in tightly and perfectly coupled windings.
    """

    def __init__(self, equations: Equations, rough: bool = False) -> None:
        self._tightest = _TIGHTEST_ROUGH_COUPLING if rough else _TIGHTEST_COUPLING
        self._rough = rough
        self._equations, self._elements = equations, equations.elements
        self._nodes = {node: k for k, node in enumerate(equations.nodes)}
        self._branches = {each.name.lower(): k for k, each in enumerate(self._elements, len(self._nodes))}
        self._size = len(self._nodes) + len(self._branches)
        self._switches = [each for each in self._elements if each.kind == "S"]
        self._numbers = {each.name: k for k, each in enumerate(self._switches)}
        self._has_shorts = equations.ideal or not all(each.switch.on for each in self._switches)

    def tableau(self) -> Tableau | None:
        """Give the tableau, or None if the graph does not show the structure."""
        return self._tableau

    def closed_in(self, mode: Hashable) -> Flags | None:
        """Mark a mode's closed switches, unless they change the structure."""
        try:
            numbers = list(map(self._numbers.__getitem__, closed_switches(mode) or [""]))
        except KeyError:
            numbers = [self._numbers[name] for name in self._equations.closed(mode) if name in self._numbers]
        closed = np.zeros(len(self._switches) + 1, bool)  # the entries that never change need a switch to name
        closed[numbers] = True
        if self._has_shorts and not self._keeps_structure(closed):
            return None
        return closed

    def _keeps_structure(self, closed: Flags) -> bool:
        """Whether no short closes a loop of voltages, and no open leaves a part held by currents alone."""
        ideal = self._equations.ideal
        conducting = [each for each, state in zip(self._switches, closed, strict=False) if state]
        voltages = Groups(each.nodes for each in self._elements if each.fixes_voltage or each.kind == "C")
        if not all(voltages.join(*each.nodes) for each in conducting if ideal or not each.switch.on):
            return False
        if not ideal:
            return True
        parts = Groups(each.nodes for each in self._elements if each.kind not in "LIFGS")
        for each in conducting:
            parts.join(*each.nodes)
        return all(parts.root(each.plus) == parts.root(each.minus) for each in self._switches)

    @cached_property
    def _tableau(self) -> Tableau | None:
        written = [each.law for each in self._elements if each.law]
        if any(map(switches_in, written)) or any(each.law for each in self._equations.probes):
            return None  # a law that changes with a comparator's state
        if written and not (self._rough or any(map(is_nonlinear, written))):
            return None  # an exact verdict needs these modes' exact reductions anyway
        equations, storage = self._equations, self._storage_matrix()
        weight = np.sqrt(np.abs(np.diag(storage)))
        if not weight.all() or not len(weight):
            return None
        coupling, own = storage / weight / weight[:, None], np.arange(len(weight))
        if equations.netlist.mutual:
            if self._rough:
                own = _independent(coupling)
            if np.linalg.cond(coupling[np.ix_(own, own)]) > self._tightest:
                return None
        try:
            topology = find_topology(self._elements, (), (), ())
        except SwdaeError:  # the exact route reports it, with the mode and the time
            return None
        found = find_constraints(self._elements, topology.floating)
        if topology.loops or found is None or not self._senses_branches():
            return None
        rows = self._fixed_rows() | {self._nodes[node]: self._voltage(node, GROUND) for node in topology.floating}
        drives = self._dense([self._rate(each) for each in equations.storage])
        rates = np.linalg.solve(storage[np.ix_(own, own)], drives[own]).astype(float)
        feed, constraints, fluxes = self._feed(), None, None
        if len(own) < len(weight):  # a loop or a cut that still ties states together leaves the tableau singular
            fluxes, ties_of_windings = self._fluxes(storage, own, drives)
            rows |= ties_of_windings
            feed, weight = np.hstack([feed[:, own], feed[:, len(weight) :]]), weight[own]
        elif (ties := self._ties_through_sources(rows, len(found))) or found:
            ties = ties or self._ties_in_graph(rows, found)
            if ties is None:
                return None
            sums, flows, replaced = ties
            limits = sums @ feed
            n, m = len(weight), len(equations.inputs)
            solved = constrained_states(limits[:, :n], limits[:, n : n + m], rates @ flows, flows)
            if solved is None:
                return None
            constraints, kept = solved
            # Each constraint makes one row redundant. Its derivative takes that row's place.
            for row, derivative in zip(replaced, limits[:, :n] @ rates, strict=True):
                derivative_row = derivative / np.abs(derivative).max()
                rows[row] = [(k, derivative_row[k]) for k in np.flatnonzero(derivative).tolist()]
                feed[row] = 0.0
                feed[row, n + m :] = -limits[replaced.index(row), n : n + m] / np.abs(derivative).max()
            from_x, from_u, from_slopes = np.split(feed, [n, n + m], axis=1)
            feed = np.hstack([from_x @ constraints.V, from_u + from_x @ constraints.F, from_slopes])
            rates, weight = constraints.P @ rates, weight[kept]
        return Tableau(
            entries=self._entries(rows),
            feed=feed,
            drop_rows=np.array([self._branch(each) for each in self._switches], int),
            drops=np.array([float(self._drop(each)) for each in self._switches]),
            unit=len(equations.inputs) - 1,
            rates=rates,
            probes=self._dense([self._probe(each) for each in equations.probes]),
            guards=self._guards(),
            constraints=constraints,
            weight=weight,
            closed_in=self.closed_in,
            fluxes=fluxes,
        )

    def _ties_in_graph(self, rows: dict[int, Row], found: list[Constraint]) -> _StateConstraints | None:
        flows = self._dense([self._flow(each) for each in found]).T
        if (self._dense(list(rows.values())) @ flows).any():  # a controlled source senses an impulse
            return None
        sums = self._dense([self._laws(each) for each in found])
        return _StateConstraints(sums, flows, [self._replaced_row(each) for each in found])

    def _ties_through_sources(self, rows: dict[int, Row], known: int) -> _StateConstraints | None:
        """Find ties from the rank, if controlled sources add to those `known`, as an ideal transformer does."""
        if not self._rough or not any(each.kind in "EFGH" for each in self._elements):
            return None
        fixed = self._dense([rows.get(k, []) for k in range(self._size)])
        switched = self._dense([law for each in self._switches for law in self._switch_laws(each)])
        left_out = np.eye(self._size)[[self._branch(each) for each in self._switches]]
        sums, replaced = _kernel(np.vstack([fixed.T, left_out]))
        flows, _ = _kernel(np.vstack([fixed, switched]))
        if not known < len(sums) == len(flows):
            return None
        return _StateConstraints(sums, flows.T, replaced)

    def _fluxes(self, storage: Array, own: Integers, drives: Array) -> tuple[Fluxes, dict[int, Row]]:
        """Give the laws of an ideal transformer: the `own` states carry the fluxes, and the rest follow in voltage."""
        elements = self._equations.storage
        P = np.linalg.solve(storage[np.ix_(own, own)], storage[own]).astype(float)
        P[:, own] = np.eye(len(own))
        states = self._dense([self._law(each) for each in elements])
        laws = drives - P.T @ drives[own]
        laws[own] = P @ states
        rows = {
            self._branch(element): [(k, law[k]) for k in np.flatnonzero(law).tolist()]
            for element, law in zip(elements, laws, strict=True)
        }
        return Fluxes(P, states), rows

    def _senses_branches(self) -> bool:
        """Whether no F or H senses an F, which the exact route refuses."""
        kinds = {each.name.lower(): each.kind for each in self._elements}
        return all(kinds[each.control[0]] != "F" for each in self._elements if each.kind in "FH")

    def _storage_matrix(self) -> Array:
        storage = self._equations.storage
        index = {each.name: k for k, each in enumerate(storage)}
        matrix = np.diag([float(each.value) for each in storage])
        for (a, b), value in self._equations.netlist.mutual.items():
            matrix[index[a], index[b]] = value
        return matrix

    def _branch(self, element: Element) -> int:
        return self._branches[element.name.lower()]

    def _voltage(self, plus: str, minus: str, factor: float = 1.0) -> Row:
        return [(self._nodes[node], sign * factor) for node, sign in ((plus, 1), (minus, -1)) if node in self._nodes]

    def _current(self, element: Element, factor: float = 1.0) -> Row:
        return [(self._branch(element), factor)]

    def _dense(self, rows: list[Row]) -> Array:
        matrix = np.zeros((len(rows), self._size))
        for k, row in enumerate(rows):
            for column, value in row:
                matrix[k, column] += value
        return matrix

    def _resistance(self, element: Element, ohms: float) -> Row:
        """Write v = R i with no coefficient above one."""
        scale = max(1.0, abs(ohms))
        return self._voltage(*element.nodes, 1 / scale) + self._current(element, -ohms / scale)

    def _law(self, element: Element) -> Row:
        kind, value = element.kind, float(element.value)
        if kind == "R":
            return self._resistance(element, value)
        if kind in "CVEH":
            row = self._voltage(*element.nodes)
        else:
            row = self._current(element)
        if element.law:
            for (of, name), factor in self._equations.law_in_mode(element.place, split(element).straight, ()).terms:
                if of != "input":
                    row += [
                        (k, -float(factor) * entry)
                        for k, entry in self._probe(Probe("", (name, GROUND), name * (of == "i")))
                    ]
            return row
        if kind in "EG":
            return row + self._voltage(element.control[0], element.control[1], -value)
        if kind in "FH":
            return [*row, (self._branches[element.control[0]], -value)]
        return row

    def _fixed_rows(self) -> dict[int, Row]:
        rows: dict[int, Row] = defaultdict(list)
        for element in self._elements:
            for node, sign in self._voltage(*element.nodes):
                rows[node] += self._current(element, sign)
            if element.kind != "S":
                rows[self._branch(element)] = self._law(element)
        return rows

    def _entries(self, fixed: dict[int, Row]) -> Entries:
        places: dict[tuple[int, int], list[float]] = defaultdict(lambda: [0, 0.0, 0.0])
        for row, terms in fixed.items():
            for column, value in terms:
                place = places[column, row]
                place[1] = place[2] = place[1] + value
        for number, element in enumerate(self._switches):
            for state, terms in enumerate(self._switch_laws(element), 1):
                for column, value in terms:
                    place = places[column, self._branch(element)]
                    place[0] = number
                    place[state] += value
        table = np.array([(*key, *place) for key, place in sorted(places.items())])
        columns, rows, switch = np.ascontiguousarray(table[:, :3].T, np.int64)
        return Entries(rows, columns, switch, table[:, 3].copy(), table[:, 4].copy())

    def _switch_laws(self, element: Element) -> tuple[Row, Row]:
        """Give the open law and the closed one, whose right side is the switch's `_drop`."""
        if self._equations.ideal:
            return self._current(element), self._voltage(*element.nodes)
        closed = self._voltage(*element.nodes) + self._current(element, -float(element.switch.on))
        return self._resistance(element, float(element.switch.off)), closed

    def _drop(self, element: Element) -> Fraction:
        """The two lines of a diode meet at its forward drop."""
        model = element.switch
        if self._equations.ideal or not model.drop:
            return model.drop
        return model.drop * (1 - model.on / model.off)

    def _feed(self) -> Array:
        """Give the right side for [x, u, u']."""
        storage, sources = self._equations.storage, self._equations.sources
        feed = np.zeros((self._size, len(storage) + 2 * len(self._equations.inputs)))
        for column, element in enumerate([*storage, *sources]):
            feed[self._branch(element), column] = 1.0
        for element in filter(attrgetter("law"), self._elements):
            law = self._equations.law_in_mode(element.place, split(element).straight, ())
            for (of, name), factor in (*law.terms, (("input", UNIT), law.constant)):
                if of == "input" and name in self._equations.inputs:
                    feed[self._branch(element), len(storage) + self._equations.inputs.index(name)] += float(factor)
        return feed

    def _rate(self, element: Element) -> Row:
        if element.kind == "C":
            return self._current(element)
        return self._voltage(*element.nodes)

    def _laws(self, constraint: Constraint) -> Row:
        """The sum of laws whose right sides must add up to zero."""
        return [(self._branch(element), sign) for element, sign in constraint.branches]

    def _flow(self, constraint: Constraint) -> Row:
        """The unknowns that carry a constraint's impulse: a current round the loop, or the potential of the part."""
        if constraint.nodes:
            return [(self._nodes[node], 1.0) for node in constraint.nodes]
        return self._laws(constraint)

    def _replaced_row(self, constraint: Constraint) -> int:
        if constraint.nodes:
            return self._nodes[constraint.nodes[0]]
        return self._branch(constraint.branches[0][0])

    def _probe(self, probe: Probe) -> Row:
        if not probe.through:
            return self._voltage(probe.nodes[0], probe.nodes[1])
        name = probe.through.lower()
        signs = [(name, 1.0), (name + BREAKDOWN, -1.0)]
        signs += [
            (name + LAW, 1.0)
            for each in self._equations.sources
            if each.name.lower() == name + LAW and each.kind == "I"
        ]
        return [(self._branches[each], sign) for each, sign in signs if each in self._branches]

    def _guards(self) -> Guards:
        free = self._equations.free
        rows = np.zeros((2, len(free), self._size + 1))
        for k, element in enumerate(free):
            for state, (terms, constant) in enumerate(self._guard(element)):
                rows[state, k] = np.append(self._dense([terms]), float(constant))
        return Guards(np.array([self._numbers[each.name] for each in free], int), *rows)

    def _guard(self, element: Element) -> list[tuple[Row, Fraction]]:
        """Give `Equations`' guards, open and closed. A closed diode's is read from its current, not across RON."""
        model, (plus, minus) = element.switch, element.control
        opened = self._voltage(minus, plus), model.threshold + model.hysteresis
        margin = model.hysteresis - model.threshold
        if not element.is_diode:
            return [opened, (self._voltage(plus, minus), margin)]
        sign = 2 * (element.control == element.nodes) - 1
        if self._equations.ideal or not model.on:
            return [opened, (self._current(element, sign), Fraction(0))]
        return [opened, (self._current(element, sign), (sign * self._drop(element) + margin) / model.on)]
