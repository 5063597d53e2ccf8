"""`swdae simulate`."""

from collections.abc import Callable, Iterator
from typing import Any

from swdae.cli.options import Given, ModelPath

_ROWS = 2**18


def simulate(model: ModelPath, given: Given) -> None:
    """Simulate exactly, and write the states and outputs."""
    from contextlib import ExitStack

    from swdae._errors import listing, warn
    from swdae.circuits.circuit import network_of
    from swdae.cli import console
    from swdae.files.output import check_targets, staged, write_table
    from swdae.files.schedules import impulse_column
    from swdae.jobs.given_schedule import commutates
    from swdae.jobs.run_times import run_times
    from swdae.jobs.settings import by_name
    from swdae.jobs.user_model import UserModel
    from swdae.simulation.signals import columns_of
    from swdae.simulation.simulate import simulate

    output, impulses, switching = given["output"], given.get("impulses"), given.get("switching")
    probe, start = given.get("probe", ()), given.get("start")
    with console.notices(), ExitStack() as drafts:
        user_model = UserModel.among(given, model)
        check_targets([output, impulses], [*user_model.files, switching])
        user_model = user_model.with_gates(given.get("gates", {})).keeping(probe)
        if user_model.circuit:
            probe = network_of(user_model.circuit).shown(probe)
        schedule, time = run_times(user_model, switching, given.get("stop"), given.get("step"), probe)
        commutate = not schedule or commutates(user_model, schedule)
        system = user_model.system([*user_model.outputs, *probe], commutate=commutate)
        if unset := [name for name in system.inputs if name not in system.input_values]:
            warn(f"The model gives no value for {listing(unset)}, so zero is used. Add it to [input_values].")
        with console.progress("Simulating") as done:
            changes = by_name(given.get("initial"), system.states, "--initial", "state")
            if start and user_model.circuit and not switching:
                run = user_model.circuit.simulate(
                    time, system.outputs, ideal=given["ideal"], initial_state=changes, start=start
                )
            else:
                inputs = None
                if user_model.circuit and not start:
                    inputs = network_of(user_model.circuit).starting_inputs(system, time[-1])
                initial = user_model.initial_state(changes, system)
                run = simulate(system, schedule, time, inputs=inputs, initial_state=initial, start=start)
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
