"""`swdae estimate`."""

from pathlib import Path
from typing import Annotated

import typer

from swdae.cli import options
from swdae.cli.options import Many, Method, by_name, flag, option, quantity

Text = str | None


def estimate(
    model: options.ModelPath,
    captures: Annotated[list[Path], typer.Argument(metavar="CAPTURE...", help="A capture, or several files to join.")],
    output: options.Output,
    measure: Annotated[
        Many, option("SIGNAL[=COLUMN]", "A measured signal and its column. Matched by name by default.")
    ] = None,
    method: options.Estimator = Method.kalman,
    noise: Annotated[Many, option("COLUMN=STD", "A channel's noise, after --scale. Fitted by default.")] = None,
    probe: options.Probes = None,
    ideal: options.Ideal = False,
    report: options.Report = None,
    switching: options.Schedule = None,
    gate: Annotated[
        Many, option("[SWITCH=]COLUMN", "A measured gate, with ! to invert; or a timing as in simulate.")
    ] = None,
    gate_threshold: Annotated[
        Text, option("V", "The gates' threshold. By default midway between their levels.")
    ] = None,
    gate_hysteresis: Annotated[Text, option("V", "How far a gate must pass its threshold.")] = None,
    gate_delay: Annotated[Text, option("T", "The driver's delay, added to each measured edge.")] = None,
    impulses: Annotated[Path | None, option("FILE", "A table of measured impulse weights.")] = None,
    spike_width: Annotated[Text, option("T", "Take the spike within T after each switch as an impulse.")] = None,
    inputs: Annotated[Many, option("INPUT=COLUMN", "A measured input. Matched by name by default.", "--input")] = None,
    hold: Annotated[bool, flag("--hold", "Hold measured inputs between samples, in place of joining them.")] = False,
    scale: Annotated[Many, option("COLUMN=GAIN", "Multiply a channel.")] = None,
    offset: Annotated[Many, option("COLUMN=VALUE", "Add to a channel, after --scale.")] = None,
    shift: Annotated[Text, option("T", "Add to the capture's times.")] = None,
    unknown: options.Unknowns = None,
    initial: Annotated[Many, option("STATE=VALUE", "The first guess. Zero by default.")] = None,
    initial_std: Annotated[Many, option("[STATE=]STD", "The first guess's deviation. Very wide by default.")] = None,
    process_noise: options.Process = None,
    impulse_noise: Annotated[Many, option("[COLUMN=]STD", "The deviation of the weights in --impulses.")] = None,
    outliers: Annotated[Text, option("N", "Drop samples more than N deviations from their prediction.")] = None,
    window: Annotated[int | None, option("N", "Segments in each window of the interval observer.")] = None,
    delay: Annotated[Text, option("T", "The interval observer's processing delay.")] = None,
) -> None:
    """Estimate the state from a capture, and write it with its standard deviations."""
    from swdae._errors import SwdaeError
    from swdae.cli import console, estimating, recording
    from swdae.cli.subject import Subject
    from swdae.files.captures import load_captures
    from swdae.files.output import check_targets
    from swdae.files.schedules import read_impulses

    if impulses and spike_width:
        raise SwdaeError("Give --impulses or --spike-width, not both.")
    with console.notices() as notices:
        subject = Subject(model, ideal)
        check_targets([output, report], [*subject.files, *captures, switching, impulses])
        with console.progress("Reading") as done:
            capture = recording.calibrated(load_captures(captures, done), scale, offset, quantity(shift, "--shift"))
        named = {
            capture._column(column or name) for name, column in map(options.pair, [*(measure or ()), *(inputs or ())])
        }
        gated, timings = ({}, []) if switching and not gate else recording.gate_columns(subject, capture, gate, named)
        levels = {
            "threshold": quantity(gate_threshold, "--gate-threshold"),
            "hysteresis": quantity(gate_hysteresis, "--gate-hysteresis"),
        }
        signals = capture.gates(*gated.values(), **levels, delay=quantity(gate_delay, "--gate-delay") or 0.0)
        gates, taken = dict(zip(gated, signals, strict=True)), {column.lstrip("!~") for column in gated.values()}
        subject.set_gates(timings, gates)
        schedule = recording.find_schedule(subject, capture, switching, gates)
        columns = recording.measured_columns(subject, capture, measure, taken | named)
        system = subject.system([*columns, *(probe or ())], unknown, not schedule or subject.commutates(schedule))
        sensors = {**{name: name for name in columns}, **{column: name for name, column in columns.items()}}
        settings = {
            "--noise": by_name(noise, sensors, "--noise", "measured column"),
            "--initial-std": by_name(initial_std, system.states, "--initial-std", "state"),
            "--process-noise": by_name(process_noise, system.states, "--process-noise", "state"),
            "--impulse-noise": by_name(impulse_noise, sensors, "--impulse-noise", "measured column"),
            "--outliers": quantity(outliers, "--outliers"),
            "--window": window,
            "--delay": quantity(delay, "--delay"),
        }
        job = estimating.Job(
            system,
            schedule,
            capture.time,
            recording.output_table(system, capture, columns),
            recording.measured_inputs(system, capture, inputs, taken | set(columns.values()), hold),
            read_impulses(impulses, {name: columns.get(name, name) for name in system.outputs}) if impulses else None,
            by_name(initial, system.states, "--initial", "state"),
            hold,
        )
        del capture
        if spike_width:
            job = job.with_spikes(quantity(spike_width, "--spike-width", positive=True) or 0.0)
        title = f"{model.name} with {captures[0].name}"
        job.run(estimating.make_observer(method, system, settings), list(columns), output, report, title, notices)
