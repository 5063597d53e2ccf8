"""One run of the Kalman filter, fed timetable by timetable, and the smoother built on it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from swdae._arrays import Array
from swdae._errors import listing
from swdae.flow import layout
from swdae.flow.arithmetic.lanes import aligned, grown, padded
from swdae.flow.laws.table import mode_table
from swdae.flow.layout import Timetable
from swdae.flow.parametric.table import ParametricTable
from swdae.flow.propagator import Propagator
from swdae.flow.records import new_record, new_table, storage
from swdae.model.driving.inputs import Exosystem
from swdae.model.laws.record import require_linear
from swdae.model.system import SwitchedSystem
from swdae.observers.kalman.consistency import Consistency, judge_innovations
from swdae.observers.kalman.filter_kernel import filter_samples
from swdae.observers.kalman.layout import (
    FilterResults,
    FilterScalars,
    InnovationSums,
    Sensitivities,
    SquareRootCovariance,
    Tape,
    TapeHead,
    TapeStep,
)
from swdae.observers.kalman.settings import Noise
from swdae.observers.kalman.smoother_kernel import rewind
from swdae.observers.readings import Readings

_TAPE_BYTES = 2**22
"""Small enough to stay in the processor's cache between being written and being rewound."""
_FORWARD_SHARE = 0.3
"""Of the smoother's time, for reports of progress."""
_VAGUE = 0.2
"""A state that keeps this share of its first deviation was hardly measured: a seen one loses orders of magnitude."""
_ABOVE_WANDERING = 10
"""That holds only if the first deviation is this far above what process noise builds up anyway."""


class FilterRun:
    """The mean, the covariance and the innovations' statistics.

    A run on a parametric `table` must be given what it has `carried` along, before each timetable.
    """

    fields: tuple[str, ...] = FilterResults._fields[:-1]

    def __init__(
        self,
        system: SwitchedSystem,
        noise: Noise,
        exosystem: Exosystem,
        start: float,
        guess: Array,
        table: ParametricTable | None = None,
    ) -> None:
        self.system, self.noise, self._guess = system, noise, guess
        self.carried: Sensitivities | None = None
        if noise.process_mixing is not None:
            require_linear(system, "A full process covariance", "Give process_std.")
        if noise.process.by_mode:
            require_linear(system, "Process noise by mode", "Give one level for each state.")
        modes = table or mode_table(
            system, exosystem, np.max([noise.process.common, *noise.process.by_mode.values()], 0)
        )
        if not noise.process.zero:
            modes.process_std, modes.process_mixing = noise.process, noise.process_mixing
        self.propagator = Propagator(modes, exosystem, start, guess)
        self._table = modes if isinstance(modes, ParametricTable) else None
        if self._table and not table:  # with laws, one compiled kernel then serves every run
            self.carried = Sensitivities.none(self._table.ports, self._table.tangent(0, 0, 0.0, start))
        n, p = len(system.states), len(system.outputs)
        narrow, channels = padded(n), p + noise.impulse.size
        self.belief = SquareRootCovariance(
            factors=aligned(2, narrow, narrow),
            stack=aligned(2 * narrow, 2 * narrow),
            slope=aligned(narrow),
            noise=np.ones((1, channels)),
            sums=new_table(InnovationSums, 1, channels),
            previous=np.zeros(channels),
            scalars=new_record(FilterScalars, deviations=1.0, outlier_limit_squared=noise.outlier_limit**2),
        )
        self.belief.factors[0, :n, :n] = noise.initial_factor
        self.tape = Tape(new_record(TapeHead), new_table(TapeStep, 0), np.zeros((1, narrow + max(narrow, p), narrow)))
        self._modes = 1
        self.catch_up()

    def process(self, timetable: Timetable, readings: Readings, out: tuple[Array, ...]) -> bool:
        """Run a timetable, filling the arrays that `fields` names. False means that the tape filled up first."""
        while True:
            status = self.propagator.run(filter_samples, timetable, *self.arguments(readings, out))
            if status in (layout.DONE, layout.FULL):
                return status == layout.DONE
            self.catch_up()

    def arguments(self, readings: Readings, out: tuple[Array, ...]) -> tuple[Any, ...]:
        """Give the kernel's own arguments."""
        if self.carried and self._table:  # a table replaces its arrays as it grows
            self.carried = self.carried._replace(ports=self._table.ports)
        return self.belief, self.tape, readings, FilterResults(*out), self.carried, self.propagator.mode_table.laws

    def catch_up(self) -> None:
        """Give the table's new modes their noise levels."""
        labels, belief = self.propagator.mode_table.labels, self.belief
        self.belief = belief._replace(
            noise=grown(belief.noise, (len(labels),)), sums=grown(belief.sums, (len(labels),))
        )
        measurement, p = self.noise.measurement, len(self.system.outputs)
        self.belief.noise[self._modes :] = np.append(measurement.common, self.noise.impulse)
        if measurement.by_mode:
            for mode in range(self._modes, len(labels)):
                self.belief.noise[mode, :p] = measurement(labels[mode])
        self._modes = len(labels)

    def smooth(
        self,
        timetable: Timetable,
        readings: Readings,
        out: tuple[Array, ...],
        progress: Callable[[float], None],
        smoothed: Callable[[slice, Array], None] = lambda *_: None,
    ) -> tuple[Array, Array]:
        """Smooth a whole run in place, and give the initial state and its deviation.

        A forward pass saves its position each time the tape would be full. Each stretch is then filtered again onto the
        tape, last stretch first, and rewound. So the memory beyond the result stays small. Each stretch's rows, and
        their sensitivities if any are carried, go to `smoothed`.
        """
        n, (height, narrow) = len(self._guess), self.tape.data.shape[1:]
        room = max(4 * len(self.belief.previous) + 64, _TAPE_BYTES // (8 * height * narrow))
        self.tape = tape = Tape(self.tape.head, new_table(TapeStep, room), aligned(room, height, narrow))
        position, saved, done = self.propagator.position, [], False
        lasting, width = [self.belief.factors, storage(self.belief.scalars)], 0
        if carried := self.carried:
            width = len(carried.tangent.delay)
            signals = np.zeros((room, carried.signals.shape[1], width))
            self.carried = carried._replace(signals=signals, taped=np.zeros((room, width)))
            lasting += [carried.tangent.S, carried.tangent.delay, storage(carried.tangent.progress)]
        while not done:
            saved.append(self.propagator.snapshot(lasting))
            tape.head.length = 0
            done = self.process(timetable, readings, out)
            progress(_FORWARD_SHARE * position.next_sample / len(timetable.time))
        back_to_the_end = self.snapshot()
        mean, factor, work = aligned(narrow), aligned(narrow, narrow), aligned(2 * narrow + 1, narrow)
        factor[:n, :n], lanes = np.eye(n), aligned(2, n, width)
        for count, go_back in enumerate(reversed(saved)):
            go_back()
            tape.head.length, tape.head.recording, first = 0, True, position.next_sample
            self.process(timetable, readings, out)
            while tape.head.length:
                rewind(tape, mean, factor, work, FilterResults(*out), lanes, self.carried)
            if width:
                smoothed(slice(first, position.next_sample), signals[np.arange(first, position.next_sample) % room])
            progress(_FORWARD_SHARE + (1 - _FORWARD_SHARE) * (count + 1) / len(saved))
        back_to_the_end()
        if laws := self.propagator.mode_table.laws:
            np.maximum(out[0], laws.floors, out=out[0])
        prior = self.noise.initial_factor
        return self._guess + mean[:n] @ prior, np.linalg.norm(factor[:, :n] @ prior, axis=0)

    def snapshot(self) -> Callable[[], None]:
        """Give a function that undoes all that is processed from now on."""
        belief, modes = self.belief, self._modes
        restore = self.propagator.snapshot(
            [belief.factors, storage(belief.sums), belief.previous, storage(belief.scalars)]
        )

        def undo() -> None:
            restore()
            self.belief, self._modes = belief, modes
            self.catch_up()

        return undo

    @property
    def log_likelihood(self) -> float:
        return float(self.belief.scalars.likelihood - np.log(self.belief.scalars.deviations))

    def covariance(self) -> Array:
        """Give that of the state's error now."""
        n, readout = len(self._guess), self.propagator.mode_table.maps.readout[self.propagator.position.mode]
        factor = self.belief.factors[self.belief.scalars.turn, :, :n] @ readout[:n, :n]
        return factor.T @ factor

    def consistency(self) -> Consistency:
        """Test the innovations so far."""
        outputs, labels = self.system.outputs, self.propagator.mode_table.labels
        kinds = ["the impulses of "] + [f"the order-{k} impulses of " for k in range(1, len(self.noise.impulse))]
        channels = [*outputs, *(kind + name for kind in kinds[: len(self.noise.impulse)] for name in outputs)]
        return judge_innovations(self.belief.sums[: len(labels)], labels, channels, self.noise.absorbs)

    def warnings(self) -> list[str]:
        """Say if the model does not fit, and name the states of which the data told next to nothing."""
        found = list(self.consistency().findings)
        std = np.sqrt(np.diag(self.covariance()))
        elapsed = self.propagator.position.now - self.propagator.start
        wandered = np.linalg.norm(self.noise.process.common) * np.sqrt(elapsed)
        vague = (std > _VAGUE * self.noise.initial) & (self.noise.initial > _ABOVE_WANDERING * wandered)
        if vague.any():
            names = listing(np.array(self.system.states)[vague])
            found.append(f"The measurements say little about {names}: much of the first guess's uncertainty is left.")
        return found
