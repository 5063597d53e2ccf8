"""Options that several commands share, and how their values are read."""

from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from swdae.options.table import FORMS, keyword_of, value_of
from swdae.options.texts import Many, given_values, numbers, pair, pairs, quantity  # noqa: F401

if TYPE_CHECKING:
    from swdae.jobs.user_model import UserModel


class Method(StrEnum):
    interval = "interval"
    kalman = "kalman"
    smoother = "smoother"


class Start(StrEnum):
    auto = "auto"
    steady = "steady"
    rest = "rest"
    free = "free"


def option(metavar: str, text: str, *names: str) -> Any:
    """Declare an option that takes a value."""
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def flag(name: str, text: str) -> Any:
    """Declare an option that takes none."""
    return typer.Option(name, help=text)


ModelPath = Annotated[
    Path, typer.Argument(metavar="MODEL", help="A netlist, a schematic, or a .toml or .mat file.", show_default=False)
]
Output = Annotated[Path, option("FILE", "The result table: CSV, or Parquet if it ends in .parquet.", "--output", "-o")]
Ideal = Annotated[bool, flag("--ideal", "Make RON a short and ROFF an open circuit.")]
Report = Annotated[Path | None, option("FILE", "Write a self-contained HTML report.")]
Schedule = Annotated[Path | None, option("FILE", "A time,mode table to take the schedule from.")]
Gates = Annotated[
    Many, option("SWITCH=TIMING", "on, off, PWM(period duty [delay]), PULSE(...), or !OTHER for a complement.")
]
Probes = Annotated[Many, option("SIGNAL", "A further signal for the result, like v(out).")]
Measured = Annotated[Many, option("SIGNAL", "A measured signal, like i(L1). For matrices, all outputs by default.")]
Unknowns = Annotated[
    Many,
    option(
        "NAME[=SIZE/TIME]",
        "An input, or offset(SIGNAL) or offset(INPUT), that is unknown. It may move by about SIZE in TIME.",
    ),
]
Duties = Annotated[
    Many, option("NAME[=COLUMN]", "A duty that the firmware sets: a .param, or a name in braces in a --gate.", "--duty")
]
DutyLag = Annotated[int, option("N", "A logged duty acts N periods later.")]
Triggers = Annotated[
    str | None,
    option("PHASES", "The triggers, as fractions of the period like 0,1/3,2/3; or middles, or moving:N.", "--sample"),
]
Every = Annotated[int, option("N", "The triggers fire in every Nth period.")]
Average = Annotated[str | None, option("T", "A sample is the mean over the time T before it.")]
DeadTime = Annotated[str | None, option("T", "Each switch of a complementary pair closes T late.")]
Values = Annotated[
    Many, option("NAME=VALUE|FILE", "Replace a part's value or a .param, or take a table that --parts wrote.", "--set")
]
Ignored = Annotated[Many, option("NAME", "A variable of a .mat model to leave out, like a damping matrix D.")]
Dialect = Annotated[str | None, option("ngspice|ltspice", "How to read the netlist, if it does not show.")]
Library = Annotated[list[Path] | None, option("DIR", "A folder to search for the netlist's libraries.")]
Generic = Annotated[bool, flag("--generic", "Use a generic diode or MOSFET where a model is missing.")]
Stop = Annotated[str | None, option("T", "The end time. By default the model's.")]
Step = Annotated[str | None, option("DT", "The time between samples.")]
Initial = Annotated[Many, option("STATE=VALUE", "A state's value at the start.")]
Estimator = Annotated[Method, typer.Option(help="The paper's observer, the Kalman filter, or the smoother.")]
Process = Annotated[Many, option("[STATE=]STD", "Process noise per square root of a second. Fitted by default.")]


def settings_among(parsed: Mapping[str, object], *namesakes: str) -> dict[str, Any]:
    """Read those of a command's arguments that are fields of `Settings`, each in the form that the table gives it.

    An argument is named after its flag or its keyword. The command's `namesakes` of settings mean something else.
    """
    from swdae.jobs.settings import Settings

    flags = {keyword_of(flag): flag for flag in FORMS}
    flags |= {flag.removeprefix("--").replace("-", "_"): flag for flag in FORMS}
    wanted = Settings.__dataclass_fields__.keys() - set(namesakes)
    given = {flags[name]: value for name, value in parsed.items() if name in flags}
    read = {keyword_of(flag): value_of(flag, value) for flag, value in given.items() if keyword_of(flag) in wanted}
    return {keyword: value for keyword, value in read.items() if value is not None}


def user_model(
    model: Path,
    ideal: bool,
    values: Many,
    ignore: Many,
    dialect: str | None,
    library: list[Path] | None,
    generic: bool,
    dead_time: str | None = None,
    gate: Many = None,
) -> "UserModel":
    """Read MODEL with the options that every command has for it."""
    from swdae.jobs.user_model import UserModel

    given = given_values(values)
    return UserModel.read(
        model,
        ideal,
        given,
        ignore=ignore,
        dialect=dialect,
        libraries=library,
        generic=generic,
        dead_time=quantity(dead_time, "--dead-time"),
        gates=pairs(gate),
    )
