"""The installed program. It runs the command in a child process, so that Ctrl-C always works.

Python answers a signal only between bytecodes, and a compiler or a large factorisation can keep it from them for
minutes. So this process does nothing but wait. When interrupted, it asks the child to stop, and kills it if need be.
"""

import multiprocessing
import os
import shutil
import signal
import sys
import threading
from contextlib import suppress
from multiprocessing.process import BaseProcess
from typing import Any

from swdae import _drafts
from swdae.cli import loading, statuses

_GRACE = 0.7
"""Seconds for the child to stop by itself. They leave time to free its memory within two seconds."""
_POLL = 0.05
_FROM_THE_TERMINAL = [getattr(signal, name) for name in ("SIGINT", "SIGHUP", "SIGQUIT") if hasattr(signal, name)]
_SHOW_CURSOR = "\x1b[?25h"


def main() -> None:
    """Run the command line, and exit with its status."""
    signals: list[int] = []
    for number in (*_FROM_THE_TERMINAL, signal.SIGTERM):
        if number == signal.SIGTERM or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda received, _: signals.append(received))
    # Forking costs no time, and is safe on Linux while nothing is loaded.
    start_method = "fork" if sys.platform == "linux" else "spawn"
    context: Any = multiprocessing.get_context(start_method)
    messages, announcer = context.Pipe(duplex=False)
    child = context.Process(target=_run_command, args=(announcer,))
    try:
        child.start()
    except OSError as error:
        sys.exit(statuses.report(error))
    while child.is_alive() and not signals:
        child.join(_POLL)
    if signals:
        _stop(child)
    told = None
    while messages.poll():
        message = messages.recv()
        if isinstance(message, int):
            told = message
        else:
            shutil.rmtree(message, ignore_errors=True)  # a draft of a result
    sys.exit(statuses.INTERRUPTED if signals else _status(child.exitcode, told))


def _stop(child: BaseProcess) -> None:
    child.terminate()
    child.join(_GRACE)
    child.kill()
    child.join()
    if sys.stderr and sys.stderr.isatty():
        statuses.complain(_SHOW_CURSOR)  # a bar of progress hides it


def _status(code: int, told: int | None) -> int:
    """Pass on a status that the child `told` of. On Windows a crash has one too, which may be any number."""
    if code in (told, statuses.INTERRUPTED):
        return code
    if code == -signal.SIGTERM:
        return statuses.INTERRUPTED
    cause = f"signal {-code}" if code < 0 else f"status {code}"
    statuses.complain(f"Internal error: the system ended swdae with {cause}. It may have run out of memory.")
    return statuses.INTERNAL_ERROR


def _run_command(announcer: Any) -> None:
    for number in _FROM_THE_TERMINAL:
        signal.signal(number, signal.SIG_IGN)  # the parent passes it on, once, as SIGTERM
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    _drafts.listeners.append(announcer.send)
    loading.begin()  # until the command starts its work, in `console.notices`
    status = 0
    try:
        threading.Thread(target=_follow_parent, daemon=True).start()
        from swdae.cli.app import main as command

        command()
    except SystemExit as stop:
        status = int(stop.code or 0)
    except (Exception, KeyboardInterrupt) as error:
        status = statuses.report(error)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
    announcer.send(status)
    sys.exit(status)


def _follow_parent() -> None:
    """Stop when the parent is killed."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    with suppress(OSError):
        os.kill(os.getpid(), signal.SIGTERM)
    threading.Event().wait(_GRACE)
    os._exit(statuses.INTERRUPTED)
