"""Notices and progress, on standard error."""

import json
import shlex
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from swdae import _compiling
from swdae._errors import SwdaeWarning, listed_warnings
from swdae.cli import loading

_FIRST_WAIT, _LONGEST_WAIT = 1.0, 30.0
"""Seconds between lines of progress. A quick command prints none."""
_SILENCE = 3.0
"""Seconds after which a user starts to wonder whether the command is stuck."""


def say(message: str) -> None:
    """Tell the user something."""
    print(message, file=sys.stderr, flush=True)


def command_line() -> str:
    """The command that is running, as a shell would take it."""
    return shlex.join(["swdae", *sys.argv[1:]])


def as_json(document: Any) -> str:
    """Give JSON whose symbols are readable on a console, and exact in a file or a pipe of any encoding."""
    return json.dumps(document, indent=2, ensure_ascii=not sys.stdout.isatty())


@contextmanager
def compiling_announced() -> Iterator[None]:
    """Explain the wait whenever a kernel compiles."""
    count = 0

    def announce(_kernel: str) -> None:
        nonlocal count
        count += 1
        if count == 1:
            say("Compiling the numerical kernels that this command needs. This takes up to half a minute, once.")
        else:
            say(f"Still compiling (part {count}).")

    _compiling.listeners.append(announce)
    try:
        yield
    finally:
        _compiling.listeners.remove(announce)


@contextmanager
def notices() -> Iterator[list[str]]:
    """Enclose a command's work. Print each `SwdaeWarning` once, as it comes, and collect them."""
    loading.end()
    seen: list[str] = []

    def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, SwdaeWarning) and str(message) not in seen:
            seen.append(str(message))
            say(f"Notice: {message}")

    with warnings.catch_warnings(), listed_warnings():
        warnings.simplefilter("always", SwdaeWarning)
        warnings.showwarning = show
        yield seen


@contextmanager
def steps() -> Iterator[Callable[[str, float | None], None]]:
    """Show a bar on a terminal, or else a line now and then. Give a function of the step and the fraction done."""
    if not sys.stderr.isatty():
        with _Log().repeating() as log:
            yield log
        return
    from rich.console import Console
    from rich.progress import Progress, TaskID

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        tasks: dict[str, TaskID] = {}

        def show(step: str, done: float | None) -> None:
            if step not in tasks:
                while tasks:
                    bar.remove_task(tasks.popitem()[1])
                tasks[step] = bar.add_task(step, total=None)
            if done is not None:
                bar.update(tasks[step], total=1.0, completed=done)

        yield show


class _Log:
    """Progress for a file or a pipe: a line after a first wait, and then at ever longer gaps."""

    def __init__(self) -> None:
        self._wait = _FIRST_WAIT
        self._due = time.monotonic() + self._wait
        self._latest: tuple[str, float | None] = "Working", None

    @contextmanager
    def repeating(self) -> Iterator["_Log"]:
        """Say the latest step again when a line is due, so that a long one is not silent."""
        ended = threading.Event()

        def repeat() -> None:
            while not ended.wait(_SILENCE):
                self(*self._latest)

        threading.Thread(target=repeat, daemon=True).start()
        try:
            yield self
        finally:
            ended.set()

    def __call__(self, step: str, done: float | None) -> None:
        self._latest = step, done
        if time.monotonic() >= self._due:
            if done is None:
                say(f"{step}...")
            else:
                say(f"{step}: {done:.0%}")
            self._wait = min(2 * self._wait, _LONGEST_WAIT)
            self._due = time.monotonic() + self._wait


@contextmanager
def progress(step: str) -> Iterator[Callable[[float], None]]:
    """Show the progress of one step. Give a function that takes the fraction done."""
    with steps() as show:
        show(step, None)
        yield lambda done: show(step, done)
