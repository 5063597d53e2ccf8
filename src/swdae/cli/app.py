"""The `swdae` command. Each command imports the library only when it runs, so that help is quick."""

import os
import signal
import sys
from typing import Annotated

import typer

from swdae import __version__
from swdae._errors import SwdaeError
from swdae.cli.check import check
from swdae.cli.demo import demo
from swdae.cli.estimate import estimate
from swdae.cli.simulate import simulate
from swdae.cli.study import study

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
for command in (demo, check, simulate, estimate, study):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"swdae {__version__}")
        raise typer.Exit


@app.callback()
def _swdae(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Estimate the state of switched circuits and switched linear DAEs.

    MODEL is a SPICE netlist, or a .toml or .mat file of matrices. Numbers may carry SI prefixes, like 300n.
    """


def main(arguments: list[str] | None = None) -> None:
    """Run a command. The exit status is 0 if done, 1 if not detectable, 2 for bad input and 130 if interrupted."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # threads slow down small matrices
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that drafts of results are removed
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(arguments, prog_name="swdae")
    except (SwdaeError, OSError, MemoryError) as error:
        cause = "there is not enough memory. Use fewer samples." if isinstance(error, MemoryError) else error
        print(f"Error: {cause}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
