"""Notices and progress, on standard error."""

import shlex
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event
from rich.console import Console
from rich.progress import Progress

from swdae._errors import SwdaeWarning


def say(message: str) -> None:
    """Tell the user something."""
    print(message, file=sys.stderr, flush=True)


def command_line() -> str:
    """The command that is running, as a shell would take it."""
    return shlex.join(["swdae", *sys.argv[1:]])


class _Compiling(event.Listener):
    said = False

    def on_start(self, _: Any) -> None:
        if not self.said:
            say("Compiling the numerical kernels. This takes up to half a minute, once.")
        self.said = True

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def notices() -> Iterator[list[str]]:
    """Print each `SwdaeWarning` once, as it comes, and collect them."""
    seen: list[str] = []

    def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, SwdaeWarning) and str(message) not in seen:
            seen.append(str(message))
            say(f"Notice: {message}")

    with warnings.catch_warnings(), event.install_listener("numba:compile", _Compiling()):
        warnings.simplefilter("always", SwdaeWarning)
        warnings.showwarning = show
        yield seen


@contextmanager
def progress(description: str) -> Iterator[Callable[[float], None]]:
    """Show a bar on a terminal. Give a function that takes the fraction done."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done: bar.update(task, total=1.0, completed=done)
