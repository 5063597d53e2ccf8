"""`swdae study`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from swdae._errors import SwdaeError
from swdae.cli.options import Given, ModelPath

_WORKER_WAIT = 5
"""Seconds for a cluster that is just starting to get its first worker."""


def study(model: ModelPath, given: Given) -> None:
    """Find by Monte Carlo runs how good the estimate will be with these parts and this noise."""
    from matplotlib.figure import Figure

    from swdae.cli import console
    from swdae.files.output import check_targets, staged, write_table
    from swdae.jobs.benches import Conditions
    from swdae.jobs.settings import Extent, Settings
    from swdae.jobs.study import run_study
    from swdae.jobs.user_model import UserModel
    from swdae.report.plots import plot_study
    from swdae.studies.study import StudyPlan

    output, plot = given.get("output"), given.get("plot")
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise SwdaeError(f"--plot {plot}: the name must end in .png, .svg or .pdf.")
    with console.notices():
        user_model = UserModel.among(given, model)
        check_targets([output, plot], [*user_model.files, given.get("switching"), given.get("over")])
        settings = Settings.among(given, "initial", "initial_std")
        conditions = Conditions(
            stop=given.get("stop"),
            step=given.get("step"),
            initial_state=given.get("initial"),
            initial_std=given.get("initial_std"),
            extent=Extent.among(given),
        )
        with _executor(given.get("scheduler"), given.get("workers")) as executor, console.progress("Running") as done:
            plan = StudyPlan(given["runs"], given["seed"], executor, done, given.get("settle"), given["fit"])
            found = run_study(user_model, settings, conditions, plan)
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
