"""`swdae study`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from swdae._errors import SwdaeError
from swdae.cli import options
from swdae.cli.options import Many, Method, by_name, option, quantity


def study(
    model: options.ModelPath,
    noise: Annotated[list[str], option("[SIGNAL=]STD", "The sensors' noise.")],
    measure: options.Measured = None,
    tolerance: Annotated[Many, option("[PART=]FRACTION", "Like 5%, C=10% or L1=0.2. For matrices, by state.")] = None,
    initial: options.Initial = None,
    initial_std: Annotated[Many, option("[STATE=]STD", "How far the true initial state scatters.")] = None,
    runs: Annotated[int, option("N", "How many runs. 100 by default.")] = 100,
    seed: Annotated[int, option("N", "The seed of the random numbers. 0 by default.")] = 0,
    method: options.Estimator = Method.kalman,
    process_noise: options.Process = None,
    stop: options.Stop = None,
    step: options.Step = None,
    settle: Annotated[str | None, option("T", "Count errors from this time on. By default halfway.")] = None,
    ideal: options.Ideal = False,
    switching: options.Schedule = None,
    gate: options.Gates = None,
    workers: Annotated[int | None, option("N", "Local processes. By default one for each core.")] = None,
    scheduler: Annotated[str | None, option("ADDRESS", "Run on the Dask cluster with this scheduler.")] = None,
    output: Annotated[Path | None, option("FILE", "Write each run's errors.", "--output", "-o")] = None,
    plot: Annotated[Path | None, option("FILE", "Draw the errors over time, as PNG, SVG or PDF.")] = None,
) -> None:
    """Find by Monte Carlo runs how good the estimate will be with these parts and this noise."""
    from matplotlib.figure import Figure

    from swdae.cli import console
    from swdae.cli.estimating import make_observer
    from swdae.cli.subject import Subject
    from swdae.files.output import check_targets, staged, write_table
    from swdae.report.plots import plot_study
    from swdae.studies.study import study

    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise SwdaeError(f"--plot {plot}: the name must end in .png, .svg or .pdf.")
    with console.notices():
        subject = Subject(model, ideal)
        check_targets([output, plot], [*subject.files, switching])
        subject.set_gates(gate)
        schedule, time = subject.run_times(switching, stop, step)
        system = subject.system(measure or subject.outputs)
        if not system.outputs:
            raise SwdaeError('A study needs something to measure, like --measure "i(L1)".')
        sensors = by_name(noise, system.outputs, "--noise", "measured signal")
        settings = {"--process-noise": by_name(process_noise, system.states, "--process-noise", "state")}
        observer = make_observer(method, system, settings | ({} if method == Method.interval else {"--noise": sensors}))
        parts = [text.rpartition("=") for text in tolerance or ()]
        with _executor(scheduler, workers) as executor, console.progress("Running") as done:
            found = study(
                subject.circuit or system,
                schedule,
                time,
                noise=sensors,
                measure=system.outputs,
                tolerance={name or "*": quantity(value, "--tolerance") for name, _, value in parts},
                initial_state=subject.initial_state(initial, system),
                initial_std=by_name(initial_std, system.states, "--initial-std", "state"),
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
        yield client.get_executor(pure=False)
