"""The lines of C that carry the state from event to event."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swdae._arrays import Array
from swdae.export import spelling
from swdae.export.update.coding.spelling import Speller, block, otherwise
from swdae.export.update.designing.design import Design
from swdae.export.update.designing.steps import Step
from swdae.export.update.designing.timing import Stretch

_NO_LENGTH = 1e-9


@dataclass(frozen=True, eq=False)
class Code:
    """In the lines, `s` points to the vector, `h` is a time in periods, and `f` points to the filter."""

    design: Design
    spell: Speller

    @cached_property
    def labels(self) -> list[str]:
        """The names of the entries of z, but for the last, as the user knows them."""
        augmented = self.design.augmented
        own = augmented.model.system.states
        return [*(own[k] for k in self.design.steps.kept), *augmented.measured_inputs]

    @cached_property
    def fields(self) -> list[str]:
        """The same as members of the vector. A prefix keeps them apart from C's own words."""
        n, members = len(self.design.steps.kept), spelling.distinct(self.labels)
        return [*(f"x_{name}" for name in members[:n]), *(f"u_{name}" for name in members[n:])]

    @cached_property
    def z(self) -> list[str]:
        return [*(f"s->{name}" for name in self.fields), ""]

    @cached_property
    def modes(self) -> list[str]:
        return spelling.constants("MODE", [step.name for step in self.design.steps.steps])

    def add(self, state: int, amount: str) -> str:
        """Add to a state. What a slow one gains is gathered apart, so that rounding does not lose it."""
        return f"{self.z[state]}{'_gained' * bool(self.design.steps.slow[state])} += {amount};"

    def _rates(self, order: int, term: Array, before: list[str]) -> tuple[list[str], list[str]]:
        """Declare the derivatives of one order. Give their lines, and their names with "" for those that are zero."""
        lines, names = [], []
        for field, row in zip(self.fields, term, strict=False):
            if order > 1:
                row = row * np.array([bool(name) for name in before])
            names.append(f"d{order}_{field[2:]}" * bool(row.any()))
            if row.any():
                lines.append(f"const real {names[-1]} = {self.spell.sum(row, before)};")
        return lines, names + [""] * (len(self.z) - len(names))

    def _series(self, step: Step, first: list[str], time: str) -> list[str]:
        """Finish a step whose first derivatives are declared."""
        lines, orders = [], [first]
        for order, term in enumerate(step.terms[1:], 2):
            declared, names = self._rates(order, term, orders[-1])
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

    def _jump(self, step: Step) -> list[str]:
        if step.jump is None:
            return []
        changed = np.flatnonzero(np.abs(step.jump - np.eye(*step.jump.shape)).max(1) > _NO_LENGTH**0.5).tolist()
        lines = [f"const real new_{self.fields[k][2:]} = {self.spell.sum(step.jump[k], self.z)};" for k in changed]
        return lines + [f"{self.z[k]} = new_{self.fields[k][2:]};" for k in changed]

    def _exits(self, step: Step, first: list[str]) -> list[str]:
        """Shorten `time` to where a guard, carried on in a straight line, reaches zero."""
        lines = []
        for each in step.exits:
            slope = self.spell.sum(each.guard * np.array([bool(name) for name in first]), first)
            crossing = ["const real margin = greater(now, 0);", "time *= margin / (margin - end);"]
            tests = block("if (end < 0)", [*crossing, f"next = {self.modes[each.crossed]};"])
            if each.entered != each.crossed:
                at_once = block("if (now < 0)", ["time = 0;", f"next = {self.modes[each.entered]};"])
                tests = otherwise(at_once, [f"else {tests[0]}", *tests[1:]])
            guard = [
                f"const real now = {self.spell.sum(each.guard, self.z)};",
                f"const real end = now + time * ({slope});",
            ]
            lines += block("if (may_change)", [*guard, *tests])
        return lines

    def flow(self, number: int) -> list[str]:
        """Give one mode's case. It steps by `time`, which an exit may shorten as it sets `next`."""
        step = self.design.steps.steps[number]
        declared, first = self._rates(1, step.terms[0], self.z)
        lines = [*self._jump(step), *declared, *self._exits(step, first)]
        if step.parts == 1:
            lines += self._series(step, first, "time")
        else:
            unused = [f"(void){name};" for name in first if name]
            again = [line.replace("d1_", "e1_") for line in [*declared, *self._series(step, first, "part")]]
            lines += [*unused, f"const real part = time * {self.spell.number(1 / step.parts)};"]
            lines += block(f"for (int k = 0; k < {step.parts}; k++)", again)
        if not self.design.by_table:
            spreading = self.design.spreading
            for i, j in np.argwhere(spreading.by_step[number]).tolist():
                lines.append(f"s->summed_{i}_{j} += {self.spell.number(spreading.by_step[number, i, j])} * time;")
        return lines

    def kick(self, number: int) -> list[str]:
        """Give the case of one kind of edge, for a dead time of `h`."""
        kick = self.design.steps.kicks[number]

        def adding(rows: Array) -> list[str]:
            declared, names = self._rates(1, rows, self.z)
            return declared + [self.add(state, f"h * {name}") for state, name in enumerate(names) if name]

        if not kick.guard.any():
            return adding(kick.rows[0])
        current = self.spell.sum(kick.guard, self.z)
        negative, positive = adding(kick.rows[0]), adding(kick.rows[1])
        if not positive:
            return block(f"if ({current} <= 0)", negative)
        if not negative:
            return block(f"if ({current} > 0)", positive)
        return otherwise(block(f"if ({current} > 0)", positive), block("else", negative))

    def readings(self, sensor: int) -> list[tuple[list[str], str]]:
        """Give each way in which a sensor reads the vector, with the modes that it does so in."""
        cases: dict[str, list[str]] = {}
        for mode, step in zip(self.modes, self.design.steps.steps, strict=True):
            cases.setdefault(self.spell.sum(step.sensors[sensor], self.z), []).append(mode)
        return [(modes, text) for text, modes in cases.items()]

    def line(self, row: Array, names: list[str]) -> str:
        """Spell a line in the duties, whose constant comes first."""
        return self.spell.sum(np.where(np.abs(row) > _NO_LENGTH, row, 0.0), ["", *names])

    def laid_out(self, stretch: Stretch) -> list[str]:
        """Give a period's events, in the order that they keep over a stretch of the duty."""
        design, timing = self.design, self.design.survey.timing
        mask, before, lines = stretch.first_gates, np.zeros(2), []
        triggers_left = timing.trigger_count
        for event, phase in zip([*stretch.events, None], [*stretch.lines, np.array([1.0, 0.0])], strict=True):
            entry, length = self.modes[design.steps.entries[0, mask]], phase - before
            mode = entry
            is_trigger = event is not None and timing.first_trigger <= event < timing.first_window
            flow = f"flow(s, {entry}, {self.line(length, ['duty'])})"
            if np.abs(length).max() > _NO_LENGTH and is_trigger:
                mode = flow
            elif np.abs(length).max() > _NO_LENGTH:
                lines.append(f"{flow};")
            if is_trigger:
                lines.append(f"trigger(f, s, {event - timing.first_trigger}, {mode}, samples, gains);")  # type: ignore[operator]
                triggers_left -= 1
                lines += ["show(f, s);"] * (not triggers_left)
            elif event is not None and event >= timing.first_window:
                lines += self.cleared_means
            elif event is not None:
                mask ^= 1 << event // 2
                lines += self._edge(mask, event)
            before = phase
        used = [k for k in sorted(set(self.dead_numbers)) if any(f"dead_{k})" in line for line in lines)]
        widths = {k: self.line(np.pad(timing.gates[k].width, (0, 1 - timing.duties)), ["duty"]) for k in used}
        return [*(f"const real dead_{k} = dead_time_of({width});" for k, width in widths.items()), *lines]

    def _edge(self, mask: int, event: int) -> list[str]:
        gate, kick = self.design.survey.timing.gates[event // 2], self.design.steps.kick_numbers[mask, event // 2]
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
        widths = [np.round(gate.width, 6).tolist() for gate in self.design.survey.timing.gates]
        return [widths.index(width) for width in widths]

    @cached_property
    def cleared_means(self) -> list[str]:
        integrals = range(self.design.augmented.order)[self.design.augmented.sensor_integrals]
        return [
            f"{self.z[k]} = 0; /* a mean begins */" for k, own in enumerate(self.design.steps.kept) if own in integrals
        ]
