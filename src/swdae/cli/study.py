"""`swdae study`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from swdae._errors import SwdaeError, warn
from swdae.cli import options
from swdae.cli.options import Many, Method, option, quantity

_WORKER_WAIT = 5
"""Seconds for a cluster that is just starting to get its first worker."""


def study(
    model: options.ModelPath,
    noise: Annotated[list[str], option("[SIGNAL=]STD", "The sensors' noise.")],
    measure: options.Measured = None,
    tolerance: Annotated[Many, option("[PART=]FRACTION", "Like 5%, C=10% or L1=0.2. For matrices, by state.")] = None,
    fit: Annotated[
        bool, options.flag("--fit", "Let each run's estimator fit the parts within the tolerances.")
    ] = False,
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

    from swdae.bench.run_times import run_times
    from swdae.bench.settings import by_name
    from swdae.cli import console
    from swdae.files.output import check_targets, staged, write_table
    from swdae.report.plots import plot_study
    from swdae.studies.study import study

    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise SwdaeError(f"--plot {plot}: the name must end in .png, .svg or .pdf.")
    with console.notices():
        user_model = options.user_model(model, ideal, values, ignore, dialect, library, generic, dead_time, gate)
        user_model.require_state()
        check_targets([output, plot], [*user_model.files, switching])
        user_model = user_model.with_gates(options.pairs(gate))
        schedule, time = run_times(
            user_model, switching, options.quantity(stop, "--stop"), options.quantity(step, "--step", positive=True)
        )
        columns = {user_model.signal(signal): column for signal, column in options.pairs(measure).items()}
        system = user_model.system(list(columns) or user_model.outputs)
        if not system.outputs:
            raise SwdaeError('A study needs something to measure, like --measure "i(L1)".')
        meanings = {column: signal for signal, column in columns.items()} | {name: name for name in system.outputs}
        sensors = by_name(options.numbers(noise, "--noise"), meanings, "--noise", "measured signal")
        process = by_name(options.numbers(process_noise, "--process-noise"), system.states, "--process-noise", "state")
        observer = _observer(method, sensors, dict.fromkeys(system.states) | process)
        with _executor(scheduler, workers) as executor, console.progress("Running") as done:
            found = study(
                user_model.circuit or system,
                schedule,
                time,
                noise=sensors,
                measure=system.outputs,
                tolerance=options.numbers(tolerance, "--tolerance") or 0.0,
                fit=fit,
                initial_state=user_model.initial_state(options.numbers(initial, "--initial"), system),
                initial_std=by_name(
                    options.numbers(initial_std, "--initial-std"), system.states, "--initial-std", "state"
                ),
                observer=observer,
                ideal=ideal,
                settle=quantity(settle, "--settle"),
                runs=runs,
                seed=seed,
                executor=executor,
                progress=done,
            )
    print(found)
    if output:
        with staged(output) as draft:
            write_table(draft, [{"run": found.runs, **{name: found[name] for name in found.signals}}])
    if plot:
        with staged(plot) as draft:
            plot_study(found, Figure()).savefig(draft, dpi=110)


def _observer(method: Method, sensors: dict[str, float], process: dict[str, float | None]) -> Any:
    from swdae.observers.interval.observer import IntervalObserver
    from swdae.observers.kalman.settings import KalmanFilter, KalmanSmoother

    if method == Method.smoother:
        return KalmanSmoother(sensors, process_std=process)
    if method == Method.kalman:
        return KalmanFilter(sensors, process_std=process)
    if any(level is not None for level in process.values()):
        warn("--method interval does not use --process-noise.")
    return IntervalObserver()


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
