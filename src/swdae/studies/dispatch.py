"""Hand runs to an executor, and survive the loss of a worker."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, as_completed
from typing import TypeVar

_Result = TypeVar("_Result")


def _completed(
    executor: Executor, task: Callable[[int], _Result], numbers: Sequence[int]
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
        for future in futures:
            future.cancel()


def _message(error: BaseException) -> str:
    return f"its worker was lost ({type(error).__name__}: {error})"


def on_executor(executor: Executor, task: Callable[[int], _Result], count: int) -> Iterator[tuple[int, _Result | str]]:
    """Give each run's number and result as it ends. A run that the executor loses is tried once more."""
    lost = []
    for number, result in _completed(executor, task, range(count)):
        if isinstance(result, BaseException):
            lost.append(number)
        else:
            yield number, result
    for number, result in _completed(executor, task, lost):
        yield number, _message(result) if isinstance(result, BaseException) else result


def on_processes(
    workers: int | None, task: Callable[[int], _Result], count: int
) -> Iterator[tuple[int, _Result | str]]:
    """Do the same on local processes.

    One process that dies breaks the whole pool. The runs that may have been under way are then tried one at a time,
    which finds the culprit if there is one, and the rest go to a new pool.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = min(workers or cores, count)
    batches = [list(range(count))]
    while batches:
        batch, lost = batches.pop(), []
        with ProcessPoolExecutor(min(workers, len(batch)), multiprocessing.get_context("spawn")) as pool:
            for number, result in _completed(pool, task, batch):
                if not isinstance(result, BaseException):
                    yield number, result
                elif len(batch) == 1:
                    yield number, _message(result)
                else:
                    lost.append(number)
        lost.sort()
        batches += filter(None, [lost[workers:], *([number] for number in lost[:workers])])
