"""`swdae simulate`."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

from swdae.cli import options
from swdae.cli.options import option

_ROWS = 2**18


def simulate(
    model: options.ModelPath,
    output: options.Output,
    stop: options.Stop = None,
    step: options.Step = None,
    probe: options.Probes = None,
    ideal: options.Ideal = False,
    initial: options.Initial = None,
    start: Annotated[str | None, option("steady", "Begin in periodic steady state.")] = None,
    switching: options.Schedule = None,
    gate: options.Gates = None,
    dead_time: options.DeadTime = None,
    values: options.Values = None,
    ignore: options.Ignored = None,
    dialect: options.Dialect = None,
    library: options.Library = None,
    generic: options.Generic = False,
    impulses: Annotated[Path | None, option("FILE", "Also write the weights of the outputs' impulses.")] = None,
) -> None:
    """Simulate exactly, and write the states and outputs."""
    from contextlib import ExitStack

    from swdae._errors import listing, warn
    from swdae.circuits.circuit import network_of
    from swdae.cli import console
    from swdae.files.output import check_targets, staged, write_table
    from swdae.files.schedules import impulse_column
    from swdae.jobs.run_times import run_times
    from swdae.jobs.settings import by_name
    from swdae.simulation.signals import columns_of
    from swdae.simulation.simulate import simulate

    with console.notices(), ExitStack() as drafts:
        user_model = options.user_model(model, ideal, values, ignore, dialect, library, generic, dead_time, gate)
        check_targets([output, impulses], [*user_model.files, switching])
        user_model = user_model.with_gates(options.pairs(gate)).keeping(probe or ())
        end, interval = options.quantity(stop, "--stop"), options.quantity(step, "--step", positive=True)
        if user_model.circuit:
            probe = network_of(user_model.circuit).shown(probe or ())
        schedule, time = run_times(user_model, switching, end, interval, probe or ())
        system = user_model.system(
            [*user_model.outputs, *(probe or ())], commutate=not schedule or user_model.commutates(schedule)
        )
        if unset := [name for name in system.inputs if name not in system.input_values]:
            warn(f"The model gives no value for {listing(unset)}, so zero is used. Add it to [input_values].")
        with console.progress("Simulating") as done:
            changes = by_name(options.numbers(initial, "--initial"), system.states, "--initial", "state")
            if start and user_model.circuit and not switching:
                run = user_model.circuit.simulate(time, system.outputs, ideal=ideal, initial_state=changes, start=start)
            else:
                run = simulate(
                    system, schedule, time, initial_state=user_model.initial_state(changes, system), start=start
                )
            write_table(drafts.enter_context(staged(output)), _in_parts({"time": run.time, **columns_of(run)}, done))
        weights = run.impulses.weights
        if impulses:
            table = {
                impulse_column(name, j): weights[:, j, k]
                for j in range(weights.shape[1])
                for k, name in enumerate(system.outputs)
            }
            write_table(drafts.enter_context(staged(impulses)), [{"time": run.impulses.time, **table}])
        elif weights.any():
            warn("The outputs have Dirac impulses, which samples do not show. Write them with --impulses FILE.")
    console.say(f"Wrote {len(time)} rows to {output}.")


def _in_parts(columns: dict[str, Any], done: Callable[[float], None]) -> Iterator[dict[str, Any]]:
    total = len(columns["time"])
    for start in range(0, total, _ROWS):
        done(start / total)
        yield {name: values[start : start + _ROWS] for name, values in columns.items()}
