"""Hand runs to an executor, and survive the loss of a worker."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from multiprocessing.context import SpawnContext, SpawnProcess
from typing import Any, TypeVar

from swdae._errors import warn

_Result = TypeVar("_Result")
_MOST_ON_WINDOWS = 61
"""A pool on Windows cannot wait for more processes."""


def _completed(
    executor: Executor, task: Callable[[int], _Result], numbers: Sequence[int], cancel: bool = True
) -> Iterator[tuple[int, _Result | BaseException]]:
    futures: dict[Future[_Result], int] = {}
    try:
        for number in numbers:
            try:
                futures[executor.submit(task, number)] = number
            except (BrokenExecutor, RuntimeError) as error:
                yield number, error
        for future in as_completed(futures):
            try:
                yield futures[future], future.result()
            except Exception as error:  # the executor's own failure, of a kind that only it knows
                yield futures[future], error
    finally:
        if cancel:
            for future in futures:
                future.cancel()


def _message(error: BaseException) -> str:
    return f"its worker was lost ({type(error).__name__}: {error})"


def on_executor(executor: Executor, task: Callable[[int], _Result], count: int) -> Generator[tuple[int, _Result | str]]:
    """Give each run's number and result as it ends. A run that the executor loses is tried once more."""
    client = getattr(executor, "_client", None)  # Dask's executor has no public way to its cluster
    if hasattr(client, "nthreads") and client and not client.nthreads():
        warn("The Dask cluster has no workers. The study waits until one joins.")
    lost = []
    for number, result in _completed(executor, task, range(count)):
        if isinstance(result, BaseException):
            lost.append(number)
        else:
            yield number, result
    for number, result in _completed(executor, task, lost):
        if isinstance(result, BaseException):
            yield number, _message(result)
        else:
            yield number, result


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and end when it dies."""

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()


class _Spawner(SpawnContext):
    """Keeps the processes that it makes, since a pool has no public way to end them."""

    def __init__(self) -> None:
        self.processes: list[SpawnProcess] = []

    def Process(self, *arguments: Any, **options: Any) -> SpawnProcess:  # type: ignore[override]
        self.processes.append(SpawnProcess(*arguments, **options))
        return self.processes[-1]


@contextmanager
def _pool(workers: int) -> Iterator[Executor]:
    """Give a pool that drops the runs under way when it is left by an error or an interrupt."""
    spawner = _Spawner()
    with ProcessPoolExecutor(workers, spawner, _start_worker) as pool:
        try:
            yield pool
        except BaseException:
            for process in spawner.processes:
                if process.pid is not None:
                    process.kill()
            raise


def _cores() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def on_processes(
    workers: int | None, task: Callable[[int], _Result], count: int
) -> Generator[tuple[int, _Result | str]]:
    """Do the same on local processes.

    One process that dies breaks the whole pool. The runs that may have been under way are then tried one at a time,
    which finds the culprit if there is one, and the rest go to a new pool.
    """
    workers = min(workers or _cores(), count)
    if sys.platform == "win32":
        workers = min(workers, _MOST_ON_WINDOWS)
    batches = [list(range(count))]
    while batches:
        batch, lost = batches.pop(), []
        with _pool(min(workers, len(batch))) as pool:
            # A pool whose workers end fails its own futures, and trips over any that were cancelled.
            for number, result in _completed(pool, task, batch, cancel=False):
                if not isinstance(result, BaseException):
                    yield number, result
                elif len(batch) == 1:
                    yield number, _message(result)
                else:
                    lost.append(number)
        lost.sort()
        suspects, rest = lost[:workers], lost[workers:]
        if rest:
            batches.append(rest)
        batches += [[number] for number in suspects]
