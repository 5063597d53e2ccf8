"""The lines of C that carry the state from event to event."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from swdae._arrays import Array
from swdae.export import spelling
from swdae.export.update.coding.formulas import FormulaSpeller
from swdae.export.update.coding.spelling import Speller, block, otherwise, pruned
from swdae.export.update.designing.design import UpdateDesign, masks_along
from swdae.export.update.designing.steps import Jacobian, OutputEquation, Step, jacobian_of
from swdae.export.update.designing.timing import NO_LENGTH, CommandInterval


@dataclass(frozen=True, eq=False)
class Code:
    """In the lines, `s` points to the vector, `h` is a time in periods, and `f` points to the filter."""

    design: UpdateDesign
    spell: Speller

    @cached_property
    def labels(self) -> list[str]:
        """The names of the entries of z, but for the last, as the user knows them."""
        own, timing = self.design.coordinates, self.design.timing
        states = (self.design.augmented.model.system.states[k] for k in own.kept)
        gates = (" ".join(gate.high) for gate in timing.gates[: own.gates])
        return [
            *states,
            *(f"{each.name}, off by so many deviations" for each in own.followed),
            *own.ramps,
            *own.inputs,
            *gates,
        ]

    @cached_property
    def fields(self) -> list[str]:
        """The same as members of the vector. A prefix keeps them apart from C's own words."""
        own = self.design.coordinates
        members = spelling.distinct(re.split(", off| with ", each)[0] for each in self.labels)
        prefixes = "x" * own.order + "u" * len(own.inputs) + "g" * own.gates
        return [f"{prefix}_{name}" for prefix, name in zip(prefixes, members, strict=True)]

    @cached_property
    def z(self) -> list[str]:
        return [*(f"s->{name}" for name in self.fields), ""]

    @cached_property
    def modes(self) -> list[str]:
        return spelling.constants("MODE", [step.name for step in self.design.steps.steps])

    def add(self, state: int, amount: str) -> str:
        """Add to a state. What a slow one gains is gathered apart, so that rounding does not lose it."""
        return f"{self.z[state]}{'_gained' * bool(self.design.steps.slow[state])} += {amount};"

    def _sum(self, row: Array, names: list[str]) -> str:
        """Spell a row, or give "" for zero. An empty name is zero, but in z it is the constant."""
        if names is not self.z:
            row = row * np.array([bool(name) for name in names])
        return self.spell.sum(row, names) if row.any() else ""

    def _declared(self, prefix: str, texts: list[str]) -> tuple[list[str], list[str]]:
        """Name a text for each state. Give the lines, and the names with "" for those that are zero."""
        names = [f"{prefix}_{field[2:]}" * bool(text) for field, text in zip(self.fields, texts, strict=False)]
        lines = [f"const real {name} = {text};" for name, text in zip(names, texts, strict=True) if text]
        return lines, names + [""] * (len(self.z) - len(names))

    def _first_rates(
        self, step: Step, prefix: str, jacobian: Jacobian
    ) -> tuple[list[str], list[str], dict[tuple[int, int], str]]:
        """Declare the rates, and name the entries of the Jacobian that are not constant."""
        formulas = FormulaSpeller(self.spell, self.z, f"{prefix}0_", [*step.remainders, *jacobian.values()])
        rates = [
            formulas.added(self._sum(row, self.z), more)
            for row, more in zip(step.terms[0], step.remainders, strict=True)
        ]
        named = {(i, j): f"{prefix}_slope_{i}_{j}" for i, j in jacobian}
        moving = [f"const real {named[place]} = {formulas.added('', slope)};" for place, slope in jacobian.items()]
        lines, names = self._declared(f"{prefix}1", rates)
        return [*formulas.declared(), *lines, *moving], names, named

    def _series(
        self, step: Step, prefix: str, first: list[str], jacobian: dict[tuple[int, int], str], time: str
    ) -> list[str]:
        """Finish a step whose first derivatives are declared."""
        lines, orders = [], [first]
        for order, (term, moving) in enumerate(zip(step.terms[1:], step.jacobian[1:], strict=True), 2):
            products = [
                [f"{jacobian[i, j]} * {orders[-1][j]}" for i, j in moving if i == own and orders[-1][j]]
                for own in range(len(term))
            ]
            texts = [
                " + ".join(filter(None, [self._sum(row, orders[-1]), *more]))
                for row, more in zip(term, products, strict=True)
            ]
            declared, names = self._declared(f"{prefix}{order}", texts)
            lines += declared
            orders.append(names)
        for state in range(len(step.terms[0])):
            change = ""
            for order in range(len(orders), 0, -1):
                inner = " + ".join(filter(None, [orders[order - 1][state], change]))
                if change and orders[order - 1][state]:
                    inner = f"({inner})"
                if inner and order > 1:
                    change = f"({time} * {self.spell.number(1 / order)}) * {inner}"
                elif inner:
                    change = f"{time} * {inner}"
            if change:
                lines.append(self.add(state, change))
        return lines

    def _jump(self, step: Step, number: int) -> list[str]:
        if step.jump is None:
            return []
        changed = np.flatnonzero(np.abs(step.jump - np.eye(*step.jump.shape)).max(1) > NO_LENGTH**0.5).tolist()
        lines = [f"const real new_{self.fields[k][2:]} = {self.spell.sum(step.jump[k], self.z)};" for k in changed]
        lines += [f"{self.z[k]} = new_{self.fields[k][2:]};" for k in changed]
        if not self.design.by_table:
            spreading = self.design.spreading
            for i in np.flatnonzero(spreading.forgotten[number]).tolist():
                lines += [
                    f"s->lost_{i} = 1;",
                    *(f"s->summed_{i}_{j} = 0;" for j in np.flatnonzero(spreading.vary[i]).tolist()),
                ]
        return lines

    def _entering(self, step: Step) -> list[str]:
        """Leave at once if a guard is below zero from the start."""
        lines = []
        for each in step.exits:
            leaving = [f"next = {self.modes[each.entered]};", "time = 0;", "break;"]
            lines += block(f"if (may_change && {self.spell.sum(each.guard, self.z)} < 0)", leaving) * (
                each.entered >= 0
            )
        return lines

    def _exits(self, step: Step, first: list[str]) -> list[str]:
        """Shorten `time` to where a guard, carried on in a straight line, reaches zero."""
        lines = []
        for each in step.exits:
            crossing = ["const real margin = greater(now, 0);", "time *= margin / (margin - end);"]
            guard = [
                f"const real now = {self.spell.sum(each.guard, self.z)};",
                f"const real end = now + time * ({self._sum(each.guard, first) or 0});",
                *block("if (end < 0)", [*crossing, f"next = {self.modes[each.crossed]};"]),
            ]
            lines += block("if (may_change)", guard) * (each.crossed >= 0)
        return lines

    def _summing(self, number: int, jacobian: dict[tuple[int, int], str]) -> list[str]:
        """Add a step's Jacobian to the sum that carries the covariance."""
        spreading, moving, lines = self.design.spreading, self.design.steps.steps[number].jacobian[0], []
        for i, j in np.argwhere(spreading.vary).tolist():
            place = int(spreading.tracked[i]), int(spreading.tracked[j])
            terms = [self.spell.number(spreading.by_step[number, i, j])] * bool(spreading.by_step[number, i, j])
            if terms := terms + ([jacobian[place]] if place in moving else []):
                lines.append(f"s->summed_{i}_{j} += ({' + '.join(terms)}) * time;")
        return lines

    def flow(self, number: int) -> list[str]:
        """Give one mode's case. It steps by `time`, which an exit may shorten as it sets `next`."""
        step, by_table = self.design.steps.steps[number], self.design.by_table
        of_series = {place: slope for each in step.jacobian[1:] for place, slope in each.items()}
        declared, first, jacobian = self._first_rates(step, "d", of_series | ({} if by_table else step.jacobian[0]))
        lines = [
            *self._jump(step, number),
            *declared,
            *self._exits(step, first),
            *([] if by_table else self._summing(number, jacobian)),
        ]
        if step.parts == 1:
            lines += self._series(step, "d", first, jacobian, "time")
        else:
            declared, first, jacobian = self._first_rates(step, "e", of_series)
            lines.append(f"const real part = time * {self.spell.number(1 / step.parts)};")
            lines += block(
                f"for (int k = 0; k < {step.parts}; k++)",
                pruned([*declared, *self._series(step, "e", first, jacobian, "part")]),
            )
        return [*self._entering(step), *pruned(lines)]

    def kick(self, number: int) -> list[str]:
        """Give the case of one kind of edge, for a dead time of `h`."""
        kick, late = self.design.steps.kicks[number], self.design.steps.late
        time = f"h * ({self.spell.sum(late, self.z)})" if late[:-1].any() else "h"

        def adding(rows: Array) -> list[str]:
            lines, names = self._declared("d1", [self._sum(row, self.z) for row in rows])
            if not self.design.by_table:
                tracked = list(enumerate(self.design.spreading.tracked.tolist()))
                pairs = [(i, j, names[a], late[b]) for i, a in tracked for j, b in tracked if names[a] and late[b]]
                lines += [
                    f"s->summed_{i}_{j} += h * {self.spell.number(factor)} * {name};" for i, j, name, factor in pairs
                ]
            return lines + [self.add(state, f"{time} * {name}") for state, name in enumerate(names) if name]

        if not kick.guard.any():
            return adding(kick.rows[0])
        current = self.spell.sum(kick.guard, self.z)
        negative, positive = adding(kick.rows[0]), adding(kick.rows[1])
        if not positive:
            return block(f"if ({current} < 0)", negative)
        if not negative:
            return block(f"if ({current} > 0)", positive)
        return otherwise(block(f"if ({current} > 0)", positive), block(f"else if ({current} < 0)", negative))

    def readings(
        self, readings: Iterable[OutputEquation], with_jacobian: bool = False
    ) -> list[tuple[list[str], list[str]]]:
        """Give the lines of each way in which a signal is read, with the modes that it is read so in."""
        cases: dict[tuple[str, ...], list[str]] = {}
        tracked = self.design.spreading.tracked.tolist() if with_jacobian else []
        for mode, (row, remainder) in zip(self.modes, readings, strict=True):
            jacobian = {
                k: slope for k, slope in jacobian_of(remainder, self.design.coordinates.order).items() if k in tracked
            }
            formulas = FormulaSpeller(self.spell, self.z, "t", [remainder, *jacobian.values()])
            texts = [formulas.added(self.spell.number(row[k]) * bool(row[k]), jacobian.get(k, 0.0)) for k in tracked]
            lines = [f"slope[{j}] = {text};" for j, text in enumerate(texts) if text]
            lines.append(f"return {formulas.added(self._sum(row, self.z), remainder) or 0};")
            cases.setdefault((*formulas.declared(), *lines), []).append(mode)
        return [(modes, list(lines)) for lines, modes in cases.items()]

    def line(self, row: Array, names: list[str]) -> str:
        """Spell a line in the commands' terms, whose constant comes first."""
        return self.spell.sum(np.where(np.abs(row) > NO_LENGTH, row, 0.0), ["", *names])

    def marked(self, changes: dict[int, int | None]) -> list[str]:
        """Let a mean begin or end."""
        return [f"{self.z[k]} = {0 if source is None else self.z[source]};" for k, source in changes.items()]

    def laid_out(self, stretch: CommandInterval) -> list[list[str]]:
        """Give a period's events, in the order that they keep over a stretch of the command's `share`.

        Each part ends with a trigger, but for the last.
        """
        design, timing = self.design, self.design.timing
        masks, lines, triggers_left = masks_along(timing, stretch.first_gates, stretch.events), [], timing.trigger_count
        lengths, has_regions = np.diff(stretch.lines, axis=0, prepend=0.0), len(design.steps.entries) > 1
        for k, event in enumerate([*stretch.events, -1]):
            mode = f"entries[s->region][{masks[k]}]" if has_regions else self.modes[design.steps.entries[0, masks[k]]]
            is_trigger = timing.first_trigger <= event < timing.first_window
            if stretch.is_stepped[k]:
                mode = f"flow(s, {mode}, {self.line(lengths[k], ['share'])})"
                lines += [f"{mode};"] * (not is_trigger)
            if is_trigger:
                triggers_left -= 1
                lines.append(
                    f"trigger(f, s, {event - timing.first_trigger}, {mode}, samples, "
                    f"{int(not triggers_left)}{', gains' * design.by_table});"
                )
            elif event < 0 or event >= timing.first_window:
                lines += self.marked(design.marks[event < 0])
            else:
                lines += self._edge(masks[k + 1], event)
        ends = [k + 1 for k, line in enumerate(lines) if line.startswith("trigger(")]
        return [lines[start:stop] for start, stop in pairwise([0, *ends, len(lines)])]

    def dead_times(self, stretch: CommandInterval) -> list[str]:
        """Declare what those events use."""
        timing, period = self.design.timing, self.line(stretch.lines[-1], ["share"])
        widths = {k: self.line(timing.in_time(timing.gates[k].width[None])[0], ["share"]) for k in self.dead_numbers}
        return [f"const real dead_{k} = dead_time_of({width}, {period});" for k, width in widths.items()]

    def _edge(self, mask: int, event: int) -> list[str]:
        gate, kick = self.design.timing.gates[event // 2], self.design.steps.kick_numbers[mask, event // 2]
        closing, opening = gate.high, gate.low
        if event % 2:
            closing, opening = opening, closing
        changes = [f"{' and '.join(names)} {verb}" for names, verb in ((opening, "off"), (closing, "on")) if names]
        remark = f"/* {spelling.comment(', '.join(changes))} */"
        if kick < 0:
            return [remark]
        return [f"dead_time(s, {kick}, dead_{self.dead_numbers[event // 2]}); {remark}"]

    @cached_property
    def dead_numbers(self) -> list[int]:
        """For each gate, the first whose pulses are as wide. Dead time is cut short by the same for both."""
        widths = [np.round(gate.width, 6).tolist() for gate in self.design.timing.gates]
        return [widths.index(width) for width in widths]
