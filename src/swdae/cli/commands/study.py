"""`swdae study`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from swdae._errors import SwdaeError
from swdae.cli import options
from swdae.cli.options import Many, Method, option, quantity

_WORKER_WAIT = 5
"""Seconds for a cluster that is just starting to get its first worker."""


def study(
    model: options.ModelPath,
    noise: Annotated[list[str], option("[SIGNAL=]STD", "The sensors' noise.")],
    measure: options.Measured = None,
    tolerance: Annotated[Many, option("[PART=]FRACTION", "Like 5%, C=10% or gain=1%. For matrices, by state.")] = None,
    fit: Annotated[
        bool, options.flag("--fit", "Let each run's estimator fit the parts within the tolerances.")
    ] = False,
    sample: options.Triggers = None,
    every: options.Every = 1,
    average: options.Average = None,
    duty: options.Duties = None,
    duty_lag: options.DutyLag = 0,
    inputs: Annotated[Many, option("INPUT", "A measured input.", "--input")] = None,
    unknown: options.Unknowns = None,
    probe: options.Probes = None,
    initial: options.Initial = None,
    initial_std: Annotated[Many, option("[STATE=]STD", "How far the true initial state scatters.")] = None,
    runs: Annotated[int, option("N", "How many runs: 100 by default, and at most 100000.")] = 100,
    seed: Annotated[int, option("N", "The seed of the random numbers. 0 by default.")] = 0,
    method: options.Estimator = Method.kalman,
    process_noise: options.Process = None,
    stop: options.Stop = None,
    step: options.Step = None,
    settle: Annotated[str | None, option("T", "Count errors from this time on. By default halfway.")] = None,
    ideal: options.Ideal = False,
    switching: options.Schedule = None,
    gate: options.Gates = None,
    dead_time: options.DeadTime = None,
    values: options.Values = None,
    ignore: options.Ignored = None,
    dialect: options.Dialect = None,
    library: options.Library = None,
    generic: options.Generic = False,
    workers: Annotated[int | None, option("N", "Local processes. By default one for each core.")] = None,
    scheduler: Annotated[str | None, option("ADDRESS", "Run on the Dask cluster with this scheduler.")] = None,
    output: Annotated[Path | None, option("FILE", "Write each run's errors.", "--output", "-o")] = None,
    plot: Annotated[Path | None, option("FILE", "Draw the errors over time, as PNG, SVG or PDF.")] = None,
) -> None:
    """Find by Monte Carlo runs how good the estimate will be with these parts and this noise."""
    from matplotlib.figure import Figure

    from swdae.cli import console
    from swdae.files.output import check_targets, staged, write_table
    from swdae.jobs.settings import Settings
    from swdae.jobs.study import Course, run_study
    from swdae.report.plots import plot_study
    from swdae.studies.study import Plan

    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise SwdaeError(f"--plot {plot}: the name must end in .png, .svg or .pdf.")
    with console.notices():
        user_model = options.user_model(model, ideal, values, ignore, dialect, library, generic, dead_time, gate)
        check_targets([output, plot], [*user_model.files, switching])
        settings = Settings(**options.settings_among(locals(), "initial", "initial_std"))
        course = Course(
            stop=quantity(stop, "--stop"),
            step=quantity(step, "--step", positive=True),
            initial_state=options.numbers(initial, "--initial"),
            initial_std=options.numbers(initial_std, "--initial-std"),
        )
        with _executor(scheduler, workers) as executor, console.progress("Running") as done:
            plan = Plan(runs, seed, executor, done, quantity(settle, "--settle"), fit)
            found = run_study(user_model, settings, course, plan)
    print(found)
    if output:
        with staged(output) as draft:
            write_table(draft, [{"run": found.runs, **{name: found[name] for name in found.signals}}])
    if plot:
        with staged(plot) as draft:
            plot_study(found, Figure()).savefig(draft, dpi=110)


@contextmanager
def _executor(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    if scheduler is None:
        yield workers
        return
    try:
        from distributed import Client
    except ImportError:
        raise SwdaeError('--scheduler needs Dask. Install it with: pip install "dask[distributed]"') from None
    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise SwdaeError(f"--scheduler {scheduler}: cannot reach the cluster: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_WAIT)
        except TimeoutError:
            raise SwdaeError(
                f"--scheduler {scheduler}: the cluster has no workers. Start one with: dask worker {scheduler}"
            ) from None
        yield client.get_executor(pure=False)
