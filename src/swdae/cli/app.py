"""The `swdae` command. Each command imports the library only when it runs, so that help is quick."""

import copy
import os
import signal
import sys
from typing import Annotated

import typer

from swdae import __version__
from swdae.cli import console, statuses
from swdae.cli.commands.calibrate import calibrate
from swdae.cli.commands.check import check
from swdae.cli.commands.demo import demo
from swdae.cli.commands.estimate import estimate
from swdae.cli.commands.export import export
from swdae.cli.commands.netlist import netlist
from swdae.cli.commands.simulate import simulate
from swdae.cli.commands.study import study
from swdae.cli.options import with_options
from swdae.cli.spelling import spell_on_console
from swdae.cli.topics import HelpByTopic

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
app.command()(demo)
for command in (check, simulate, calibrate, estimate, study, export, netlist):
    app.command(cls=HelpByTopic)(with_options(command))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"swdae {__version__}")
        raise typer.Exit


@app.callback()
def _swdae(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Estimate the state of switched circuits and switched linear DAEs.

    MODEL is a SPICE netlist, an LTspice schematic, or a .toml or .mat file of matrices. Numbers may carry SI
    prefixes, like 300n.

    The exit status is 0 if done, 1 if not detectable or a --need is not met, 2 for bad input, 70 for an internal error,
    130 if interrupted and 141 if the output's reader has gone.
    """


def main(arguments: list[str] | None = None) -> None:
    """Run a command in this process, and exit with its status."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # threads slow down small matrices
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that drafts of results are removed
    spell_on_console()
    try:
        with console.compiling_announced():
            status = _run(arguments)
        if sys.stdout:
            sys.stdout.flush()
    except BaseException as error:  # a panic in a compiled library is no Exception
        status = statuses.report(error)
    _drop_unwritable_output()
    sys.exit(status)


def _narrowed(arguments: list[str]) -> typer.Typer:
    """Keep just the command that is named. Typer would prepare the options of all, which a small job feels."""
    named = [each for each in app.registered_commands if each.callback and [each.callback.__name__] == arguments[:1]]
    narrowed = copy.copy(app)
    narrowed.registered_commands = named or app.registered_commands
    return narrowed


def _run(arguments: list[str] | None) -> int:
    """Give the command's status. Typer exits with 1 for several failures of its own, which this tells apart."""
    try:
        _narrowed(sys.argv[1:] if arguments is None else arguments)(arguments, prog_name="swdae")
    except SystemExit as stop:
        cause = stop.__context__
        if stop.code != 1 or isinstance(cause, typer.Exit):
            return int(stop.code or 0)
        if isinstance(cause, typer.Abort):  # an EOFError ends here too
            return statuses.report(cause.__cause__ or KeyboardInterrupt())
        if hasattr(cause, "format_message"):  # an error in the arguments, which Typer has shown
            return statuses.BAD_INPUT
        return statuses.report(cause or stop)
    return 0


def _drop_unwritable_output() -> None:
    """Python would try again on leaving, and change the status if that fails."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
