"""`swdae check`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from swdae.cli import options, statuses
from swdae.cli.options import Many, flag, option

if TYPE_CHECKING:
    from swdae.bench.user_model import UserModel
    from swdae.model.switching import Switching
    from swdae.model.system import SwitchedSystem
    from swdae.report.drawing import Scene

_MANY_STATES = 500
"""From here on the first step takes seconds, and cannot report its own progress."""
_MOST_SETS = 12
"""Of sensors, in the printed note. The JSON has all."""
_SHOWN_PERIODS, _SHOWN_EDGES, _SHOWN_SAMPLES = 3, 25, 2500
"""What the report's picture holds: few enough modes to tell apart, and about a sample for each pixel."""


def check(
    model: options.ModelPath,
    measure: options.Measured = None,
    ideal: options.Ideal = False,
    as_json: Annotated[bool, flag("--json", "Print the verdict as JSON.")] = False,
    choose: Annotated[
        bool, flag("--choose", "Find the smallest sets of the measured signals, or of all states, that suffice.")
    ] = False,
    sweep: Annotated[
        str | None,
        option(
            "NAME=FROM:TO",
            "Find blind points along a .param, a part's value, or duration(MODE) of matrices. :POINTS may follow.",
        ),
    ] = None,
    no_impulses: Annotated[bool, flag("--no-impulses", "Assume that impulses are not measured.")] = False,
    weight: Annotated[Many, option("STATE=W", "A state's weight in the norm that α is measured in.")] = None,
    unknown: options.Unknowns = None,
    switching: options.Schedule = None,
    stop: Annotated[str | None, option("T", "The end of a --switching table.")] = None,
    gate: options.Gates = None,
    values: options.Values = None,
    ignore: options.Ignored = None,
    dialect: options.Dialect = None,
    library: options.Library = None,
    generic: options.Generic = False,
    report: options.Report = None,
) -> None:
    """Say whether the measured signals suffice to estimate the state. Exits with 1 if they do not."""
    from swdae.analysis.detectability import detectability
    from swdae.bench import verdicts
    from swdae.bench.settings import by_name
    from swdae.cli import console
    from swdae.cli.sweep import NOTHING_MEASURED, check_range
    from swdae.files.output import check_targets, staged

    if sweep is not None:
        raise typer.Exit(
            check_range(
                model,
                sweep,
                as_json,
                report,
                measure=[options.pair(text)[0] for text in measure or ()],
                switching=switching,
                stop=options.quantity(stop, "--stop"),
                gates=options.pairs(gate),
                values=options.given_values(values),
                ideal=ideal,
                unknown=unknown,
                weight=options.numbers(weight, "--weight"),
                impulses=not no_impulses,
                choose=choose,
                ignore=ignore,
                dialect=dialect,
                libraries=library,
                generic=generic,
            )
        )
    with console.notices() as notices:
        user_model = options.user_model(model, ideal, values, ignore, dialect, library, generic)
        user_model.require_state()
        check_targets([report], [*user_model.files, switching])
        user_model = user_model.with_inputs(unknown or ()).with_gates(options.pairs(gate))
        circuit = user_model.circuit
        outputs = [options.pair(text)[0] for text in measure or ()] or user_model.outputs
        if not outputs and circuit and choose:
            outputs = list(circuit.states)
        system = user_model.system(outputs or [], unknown, commutate=False)
        if not system.outputs:
            console.say(NOTHING_MEASURED)
        schedule, simulated = verdicts.schedule_to_judge(user_model, switching, options.quantity(stop, "--stop"))
        settings: dict[str, Any] = {
            "weight": by_name(options.numbers(weight, "--weight"), system.states, "--weight", "state") or None,
            "impulses": not no_impulses,
        }
        if len(system.states) > _MANY_STATES:
            console.say(f"Reducing the equations of {len(system.states)} states...")
        with console.steps() as show:
            verdict = detectability(system, schedule, progress=show, **settings)
            sets = {}
            if choose:
                show("Choosing sensors", None)
                sets = _sensor_sets(system, schedule, settings)
        if simulated and schedule:
            verdict = verdicts.with_note(verdict, verdicts.pattern_note(schedule))
        for goal, found in sets.items():
            listed = "; ".join(map(_describe_set, found[:_MOST_SETS]))
            verdict = verdicts.with_note(verdict, f"Smallest sets that make it {goal}: {listed or 'there is none'}.")
        if report:
            from swdae.report.page import render_report

            page = render_report(
                f"Check of {model.name}", console.command_line(), verdict, _scene(user_model, system, schedule), notices
            )
            with staged(report) as draft:
                draft.write_text(page, "utf-8")
    if as_json:
        document = verdict.to_dict() | {"notices": notices}
        if choose:
            document["sensor_sets"] = sets
        print(console.as_json(document))
    else:
        print(verdict)
    if not verdict.detectable:
        raise typer.Exit(statuses.NOT_DETECTABLE)


def _describe_set(sensors: dict[str, Any]) -> str:
    names = " and ".join(sensors["outputs"]) or "no sensor"
    return f"{names} (margin {sensors['margin']:.3g})"


def _sensor_sets(
    system: "SwitchedSystem", schedule: "Switching | None", settings: dict[str, Any]
) -> dict[str, list[dict[str, Any]]]:
    """A damped system is detectable with no sensor at all, so the sets that determine its state are given too."""
    from swdae.analysis.sensors import choose_sensors

    return {
        goal: [
            {"outputs": each.outputs, "margin": each.margin}
            for each in choose_sensors(system, schedule, goal=goal, **settings)
        ]
        for goal in ("detectable", "determinable")
    }


def _scene(user_model: "UserModel", system: "SwitchedSystem", schedule: "Switching | None") -> "Scene | None":
    """Simulate a few periods, to show the modes and the impulses."""
    import numpy as np

    from swdae._errors import SwdaeError
    from swdae.model.switching import schedule_of
    from swdae.report.drawing import Scene
    from swdae.simulation.simulate import simulate

    if schedule is None:
        return None
    edges = schedule_of(schedule).edges
    if schedule.period:
        end = edges[schedule.lead] + _SHOWN_PERIODS * schedule.period
    else:
        end = edges[:_SHOWN_EDGES][-1]
    start = np.ones(len(system.states))
    try:
        if (circuit := user_model.circuit) is not None:
            if schedule.start > 0:
                state = circuit.simulate([schedule.start], ideal=user_model.ideal).states[0]
            else:
                state = circuit.initial_state
            start[: len(circuit.states)] = state
        time = np.linspace(schedule.start, end, _SHOWN_SAMPLES)
        return Scene(simulate(system, schedule, time, initial_state=start), switching=schedule)
    except SwdaeError:
        return None  # an unstable model still gets its verdict
