"""A model and a capture, matched up."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from swdae._arrays import Array, real_array, real_number
from swdae._errors import SwdaeError, listing, warn
from swdae._names import find_name, match_name, split_mean
from swdae.captures.capture import Capture, channel_name, origin_of
from swdae.files.schedules import read_impulses
from swdae.fitting.channels.steps import converter_step
from swdae.jobs.board import Board, with_commands
from swdae.jobs.estimating.matching import columns
from swdae.jobs.estimating.matching.commands import LoggedCommands
from swdae.jobs.estimating.matching.computed_inputs import with_computed_inputs
from swdae.jobs.estimating.matching.decimation import Decimation, whole_blocks
from swdae.jobs.estimating.matching.row_means import means_of
from swdae.jobs.estimating.matching.spikes import measure_spikes
from swdae.jobs.estimating.matching.spoiled import with_clipped_inputs_unknown, without_spoiled
from swdae.jobs.given_schedule import commutates
from swdae.jobs.settings import Settings, by_name, drifts_in, limits_in, names_in, pairs_in, unknowns_in
from swdae.jobs.user_model import UserModel
from swdae.model.impulses import Impulses
from swdae.model.schedules.switching import Switching, schedule_of
from swdae.model.system import SwitchedSystem, family_of, physics_of
from swdae.model.times import slack, usual_step
from swdae.observers.interval.observer import IntervalObserver
from swdae.observers.kalman.settings import KalmanFilter, KalmanSmoother
from swdae.observers.observer import FILTER_METHODS, Observer, pieces
from swdae.observers.problem import Problem
from swdae.spice.elements import INNER, Netlist

SLOWEST_SCOPE = 1e-3
"""In seconds. Rows that lie further apart come from a logger."""
_FOR_INTERVAL = ("window", "delay")
_FOR_FILTER = ("noise", "initial_std", "process_noise", "impulse_noise", "outliers")
_SETTINGS_OF = {"interval": _FOR_INTERVAL, "kalman": _FOR_FILTER, "smoother": _FOR_FILTER}
"""The settings that each method uses. Giving it another method's draws a warning."""


@dataclass(frozen=True, eq=False)
class Job:
    """All that an estimate needs.

    Attributes
    ----------
    capture
        Calibrated, cut, and averaged as far as `decimation` does so ahead of the estimator.
    schedule
        As recorded, or the model's own, which may begin after the capture does.
    measured, compared, input_columns, gate_columns
        The column of each signal, input and gate that has one.
    steps
        The converter step of each column that shows one.
    samples
        A column for each measured signal.
    computed
        The measured inputs behind each input that is a function of them.
    left_out
        Which samples were spoiled, in words.
    """

    user_model: UserModel
    settings: Settings
    capture: Capture
    system: SwitchedSystem
    schedule: Switching | None
    recorded: bool
    measured: dict[str, str]
    compared: dict[str, str]
    input_columns: dict[str, str]
    gate_columns: dict[str, str]
    steps: dict[str, float]
    samples: Array
    decimation: Decimation = field(default_factory=Decimation)
    impulses: Impulses | None = None
    computed: dict[str, tuple[str, ...]] = field(default_factory=dict)
    left_out: tuple[str, ...] = ()

    @classmethod
    def match(cls, user_model: UserModel, raw: Capture, settings: Settings) -> "Job":
        """Match columns to signals, inputs and gates, and find the schedule."""
        if settings.commands and settings.switching is not None:
            raise SwdaeError("The gates follow either the commands or --switching, so leave out one of them.")
        whole, gains = columns.calibrated(raw, settings.scale, settings.offset, settings.shift)
        capture = whole_blocks(columns.cut(whole, *settings.between), settings.decimate)
        settings = with_clipped_inputs_unknown(user_model, capture, settings)
        compared = {
            name if settings.wanted.has(name) else user_model.signal(name): channel_name(capture, column)
            for name, column in pairs_in(settings.compare).items()
        }
        named = {*pairs_in(settings.measure).values(), *pairs_in(settings.inputs).values(), *compared.values()}
        named |= {*settings.commands.values()}
        named = {channel_name(capture, column) for column in named}
        gate_columns, timings = columns.sort_gates(user_model, capture, settings, named)
        levels = {"threshold": settings.gate_threshold, "hysteresis": settings.gate_hysteresis}
        signals = whole.gates(*gate_columns.values(), **levels, delay=real_number(settings.gate_delay, "--gate-delay"))
        gates = dict(zip(gate_columns, signals, strict=True))
        taken = {column.lstrip("!~") for column in gate_columns.values()}
        spare = capture.channels.keys() - taken - named
        user_model = with_commands(user_model, settings).with_inputs(
            [*spare, *pairs_in(settings.inputs), *unknowns_in(settings.unknown)]
        )
        user_model, terms = with_computed_inputs(user_model, capture, settings, spare)
        if terms:
            computed = {name: term.samples for name, term in terms.items()}
            capture = replace(capture, channels={**capture.channels, **computed})
        if user_model.is_netlist:
            timings |= gates
        user_model = user_model.with_gates(timings)
        schedule, recorded = columns.find_schedule(user_model, capture, settings.switching, gates)
        measured = columns.measured_columns(user_model, capture, settings.measure, taken | named | set(terms))
        if given_away := set(compared.values()) & set(measured.values()):
            raise SwdaeError(f"--compare needs a column that is not measured, but {listing(given_away)} is.")
        wanted = [
            split_mean(name)[0]
            for name in [*measured, *names_in(settings.probe), *compared, *(settings.need or ())]
            if not settings.wanted.has(name)
        ]
        user_model = user_model.keeping(wanted)
        commutate = not schedule or commutates(user_model, schedule)
        system = user_model.system(wanted, settings.wanted, commutate)
        compared = {
            match_name(name, system.states, "unknown", "--compare") if settings.wanted.has(name) else name: column
            for name, column in compared.items()
        }
        taken |= {*measured.values(), *compared.values(), *(named - set(pairs_in(settings.inputs).values()))}
        spent = {name for term in terms.values() for name in term.sources} - set(system.inputs)
        given = {name: column for name, column in pairs_in(settings.inputs).items() if not find_name(name, spent)}
        if settings.inputs:
            given |= {name: name for name in terms if name in system.inputs}
        spare = {column for column in spare if not find_name(column, spent)}
        input_columns = columns.input_columns(system, capture, given, taken)
        columns.note_unused_sources(user_model, spare - set(input_columns.values()) - taken)
        is_log = settings.describe_a_log or usual_step(capture.time) >= SLOWEST_SCOPE
        drivers = [*input_columns.values(), *(channel_name(capture, each) for each in settings.commands.values())]
        capture, left_out = without_spoiled(capture, measured, drivers, is_log)
        decimation = Decimation.of(settings.decimate, capture, schedule)
        capture = decimation.for_estimator(capture)
        shrink = np.sqrt(decimation.before)
        steps = {
            column: converter_step(raw[column]) * abs(gains.get(column, 1.0)) / shrink
            for column in (*measured.values(), *input_columns.values(), *compared.values())
            if column not in terms
        } | dict.fromkeys(terms, 0.0)
        samples = np.column_stack([capture[column] for column in measured.values()])
        matched = measured, compared, input_columns, gate_columns, steps
        job = cls(user_model, settings, capture, system, schedule, recorded, *matched, samples, decimation)
        return replace(
            job, computed={name: term.sources for name, term in terms.items()}, left_out=tuple(left_out)
        ).with_impulses()

    def with_impulses(self) -> "Job":
        """Add the impulses that the settings give, or ask to be measured."""
        impulses, width = self.settings.impulses, self.settings.spike_width
        if width is not None:
            return self._with_spikes(width)
        if isinstance(impulses, str | os.PathLike):
            impulses = read_impulses(impulses, {name: self.measured.get(name, name) for name in self.system.outputs})
        if impulses is None and np.isnan(self.samples).all():
            raise SwdaeError(f"The capture has no samples of {listing(self.measured)}.")
        return replace(self, impulses=impulses)

    def _with_spikes(self, width: float) -> "Job":
        """Measure the spikes, and keep their samples out of the smooth measurements."""
        system, schedule = self.system, self.schedule
        if schedule is None:
            raise SwdaeError("--spike-width needs a schedule, as spikes are looked for after its switches.")
        self.check_start()
        family, labels = family_of(system), schedule_of(schedule).labels
        family.check_modes(labels)
        n = len(system.states)
        if not physics_of(system).commutation and not any(family.flow(k).K[:, n:].any() for k in labels):
            warn("The model's outputs have no impulses, so the spikes are only left out. For a netlist, add --ideal.")
        impulses, outputs = measure_spikes(
            schedule, self.capture.time, self.by_output(self.samples), width, names=system.outputs
        )
        return replace(self, impulses=impulses, samples=outputs[:, self._sensed])

    @property
    def sensed_outputs(self) -> list[str]:
        """The output that each sensor measures, or whose mean it does."""
        return [split_mean(name)[0] for name in self.measured]

    @property
    def _sensed(self) -> list[int]:
        return [self.system.outputs.index(name) for name in self.sensed_outputs]

    def by_output(self, by_sensor: Array) -> Array:
        """Lay the last axis out by output, with NaN for those that are only probed."""
        if self._sensed == list(range(len(self.system.outputs))):
            return by_sensor
        table = np.full((*by_sensor.shape[:-1], len(self.system.outputs)), np.nan)
        table[..., self._sensed] = by_sensor
        return table

    @property
    def sensor_impulses(self) -> Impulses | None:
        """The impulses, by sensor."""
        given = self.impulses
        if given is None:
            return None
        return Impulses(
            given.time, given.weights[..., self._sensed], None if given.std is None else given.std[..., self._sensed]
        )

    @cached_property
    def board(self) -> Board:
        """The board, with the columns that were matched."""
        settings = replace(self.settings, measure=self.measured, inputs=self.input_columns)
        return Board(
            self.user_model,
            settings,
            self.measured,
            tuple(name for name in self.system.outputs if name not in self.measured),
        )

    @cached_property
    def commands(self) -> LoggedCommands | None:
        """What the firmware has set, if the log says."""
        if not self.settings.commands:
            return None
        return LoggedCommands.read(replace(self.board, means=tuple(self.means)), self.capture)

    @property
    def starts_early(self) -> bool:
        """Whether the capture begins before the schedule does."""
        if self.schedule is None:
            return False
        first, start = self.capture.time[0], self.schedule.start
        return bool(first < start - slack(first, start))

    def check_start(self) -> None:
        """Refuse a capture that begins before the schedule."""
        if self.schedule and self.starts_early:
            raise SwdaeError(
                f"{origin_of(self.capture).place}: the first sample, at t = {self.capture.time[0]:.9g}, is before the "
                f"schedule's start at {self.schedule.start:.9g}. Line the two up with --shift, or take the switching "
                "from gate channels with --gate."
            )

    @cached_property
    def inputs(self) -> dict[str, columns.InputSamples]:
        """The inputs that the capture holds."""
        found = {}
        for name, column in self.input_columns.items():
            noise = self._input_noise(name)
            found[name] = columns.input_samples(self.capture, column, self.settings.hold, self.samples, noise)
        return found

    def _input_noise(self, name: str) -> float | None:
        """Give the level that --noise states for an input by name. A level with no name is that of the outputs."""
        noise = self.settings.noise
        if not isinstance(noise, Mapping):
            return None
        if name in self.computed and all(self._input_noise(each) == 0 for each in self.computed[name]):
            return 0.0
        level = self._by_column({key: value for key, value in noise.items() if key != "*"}, "--noise").get(name)
        if level is None or np.ndim(level):
            return None
        if real_number(level, "--noise") < 0:
            raise SwdaeError(f"--noise: the level of {name} must not be negative.")
        return float(self._for_rows(level))

    def by_state(self, option: str) -> dict[str, Any]:
        """Read an option that gives values by state."""
        return by_name(getattr(self.settings, option), self.system.states, f"--{option.replace('_', '-')}", "state")

    def by_sensor(self, option: str) -> dict[str, Any]:
        """Read an option that gives values by measured signal, or by its column. Those of inputs are left out."""
        found = self._by_column(getattr(self.settings, option), f"--{option.replace('_', '-')}")
        return {name: value for name, value in found.items() if name in self.measured}

    def _by_column(self, given: Any, option: str) -> dict[str, Any]:
        columns = {**pairs_in(self.settings.inputs), **self.input_columns, **self.measured}
        meanings = {column: name for name, column in columns.items()} | {name: name for name in columns}
        return by_name(given, meanings, option, "measured column")

    @cached_property
    def filter(self) -> KalmanFilter:
        """The filter that the options describe. What they leave open is fitted, but an offset does not drift."""
        process = dict.fromkeys(self.system.states) | dict.fromkeys(self.offset_states, 0.0)
        process |= drifts_in(self.settings.unknown, self.system)
        noise = {name: self._for_rows(level) for name, level in self.by_sensor("noise").items()}
        kind = KalmanSmoother if self.settings.method == "smoother" else KalmanFilter
        return kind(
            measurement_std=noise,
            initial_std=self.by_state("initial_std"),
            process_std=process | self.by_state("process_noise"),
            impulse_std=self.by_sensor("impulse_noise"),
            gate=self.settings.outliers,
        )

    def _for_rows(self, level: Any) -> Any:
        """Give the noise of the estimator's rows, from that of the capture's samples or of each row of the result."""
        if level is None:
            return None
        if not np.ndim(level):
            return real_number(level, "--noise") / np.sqrt(self.decimation.before)
        repeats = self.decimation.after
        if repeats == 1:
            return level
        if len(level) != self.result_rows:
            raise SwdaeError(f"noise needs a level for each of the result's {self.result_rows} rows, not {len(level)}.")
        return np.repeat(real_array(level, "noise", missing=True), repeats, axis=0) * np.sqrt(repeats)

    @property
    def means(self) -> list[str]:
        """The means over each period that are wanted."""
        wanted = [*self.measured, *names_in(self.settings.probe), *self.compared, *(self.settings.need or ())]
        return list(dict.fromkeys(self.user_model.signal(name) for name in wanted if split_mean(name)[1]))

    def _spelled(self, name: str) -> str:
        if self.settings.wanted.has(name):
            return match_name(name, self.system.states, "unknown")
        return self.user_model.signal(name)

    @cached_property
    def limits(self) -> dict[str, float]:
        """The largest error that will do, for each signal of --need."""
        return {self._spelled(name): limit for name, limit in limits_in(self.settings.need).items()}

    @cached_property
    def judged(self) -> list[str]:
        """The signals that matter: those that are needed, or else compared or probed, or else the circuit's own states.

        A parasitic's state is none of those, nor is a winding's current, which is only its share of a flux.
        """
        if asked := [*self.limits] or [*self.compared, *map(self._spelled, names_in(self.settings.probe))]:
            return list(dict.fromkeys(asked))
        states, netlist = list(self.user_model.states), self.user_model.source
        if not isinstance(netlist, Netlist):
            return states
        windings = {f"i({name})" for name, _ in netlist.mutual}
        return [name for name in states if name not in windings and not {".", INNER} & set(name)] or states

    @property
    def result_rows(self) -> int:
        return len(self.capture.time) // self.decimation.after

    def withheld(self, signal: str) -> Array:
        """Give the channel that a signal is compared with, on the result's rows."""
        return means_of(self.capture[self.compared[signal]], self.decimation.after)

    @property
    def offset_states(self) -> list[str]:
        """The states that stand for unknown errors of sensors."""
        return [name for name in self.unknown_states if name.startswith(("offset(", "gain("))]

    @property
    def unknown_sources(self) -> list[str]:
        """The states that stand for whole inputs and for offsets. One that moves can follow all that a sensor shows."""
        values = physics_of(self.system).unknowns
        return [name for name in self.unknown_states if name not in values or values[name].leader == name]

    @property
    def unknown_states(self) -> tuple[str, ...]:
        """The states that stand for unknown inputs and offsets."""
        return self.system.states[len(self.user_model.states) :]

    @cached_property
    def observer(self) -> Observer:
        """The estimator that was asked for."""
        settings = self.settings
        of_any_method = dict.fromkeys(name for names in _SETTINGS_OF.values() for name in names)
        unused = [name for name in of_any_method if name not in _SETTINGS_OF[settings.method]]
        if idle := [name for name in unused if _is_given(getattr(settings, name))]:
            warn(f"--method {settings.method} does not use {listing('--' + name.replace('_', '-') for name in idle)}.")
        if settings.method == "interval":
            if self.means or settings.average:
                raise SwdaeError(
                    "--method interval takes samples of an instant, so leave out --average and any mean(...)."
                )
            return IntervalObserver(settings.window, delay=settings.delay or 0.0)
        assert settings.method in FILTER_METHODS, f"No observer is made for --method {settings.method}."
        return self.filter

    def problem(self, observer: Observer) -> Problem:
        """Pose the problem with the model as stated."""
        self.check_start()
        guess, hold = self.by_state("initial"), self.settings.hold
        inputs = {name: each.samples for name, each in self.inputs.items()}
        recording = self.capture.time, self.by_output(self.samples), inputs, self.impulses
        return Problem.read(self.system, self.schedule, *recording, guess, hold, pieces(observer))


def _is_given(option: Any) -> bool:
    return option is not None and not (isinstance(option, dict) and not option)
