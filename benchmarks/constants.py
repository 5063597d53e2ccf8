"""Which of the fit's constants matter: `python -m benchmarks.constants [CAPTURES] [--rows START ...]`.

Each constant is halved and doubled, and the scoreboard's rows that read it are run again, quickest first, until one
changes. The search for faults and for advice is left out, as it finds nothing on these boards.
"""

import cProfile
import importlib
import pkgutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import swdae
from benchmarks import hardware
from swdae.fitting.faults.search import FaultFindings

PACKAGES = ("swdae.fitting", "swdae.jobs.estimating")
FACTORS = (0.5, 2)
SAME_SIZE, SAME_COVERAGE = 0.1, 0.02
"""A row is unchanged if its error and its bar stay within the first share, and its coverage within the second."""


class Constant(NamedTuple):
    module: str
    name: str
    value: float

    def set_to(self, value: float) -> ExitStack:
        """Change it for a while, in the modules that import it too."""
        changes = ExitStack()
        for name, module in list(sys.modules.items()):
            is_shared = name.startswith(PACKAGES) and not self.name.startswith("_")
            if (name == self.module or is_shared) and vars(module).get(self.name) is self.value:
                changes.enter_context(patch.object(module, self.name, value))
        return changes


class Baseline(NamedTuple):
    """A row's score with the constants as they are, and the global names that each file's code used."""

    row: hardware.Row
    score: hardware.Score
    names: set[tuple[str, str]]

    def reads(self, constant: Constant) -> bool:
        if constant.name.startswith("_"):
            return (sys.modules[constant.module].__file__, constant.name) in self.names
        return any(name == constant.name for _, name in self.names)


def constants() -> Iterator[Constant]:
    """Give the numbers that the packages' modules define."""
    seen = set()
    for package in PACKAGES:
        for found in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
            for name, value in vars(importlib.import_module(found.name)).items():
                is_new = name.startswith("_") or name not in seen
                if name.isupper() and isinstance(value, int | float) and is_new:
                    seen.add(name)
                    yield Constant(found.name, name, value)


def baseline(row: hardware.Row, folder: Path) -> Baseline:
    with cProfile.Profile() as profile:
        score = hardware.score(row, folder)
    codes = [entry.code for entry in profile.getstats() if not isinstance(entry.code, str)]
    return Baseline(row, score, {(code.co_filename, name) for code in codes for name in code.co_names})


def difference(old: hardware.Score, new: hardware.Score) -> str:
    """Say what changed, or give an empty text."""
    if new.trust != old.trust:
        return f"{old.trust} becomes {new.trust}"
    if not (old.figures and new.figures):
        return ""
    for name in ("error", "bar"):
        if abs((ratio := getattr(new.figures, name) / getattr(old.figures, name)) - 1) > SAME_SIZE:
            return f"{name} × {ratio:.2f}"
    if abs(new.figures.covered - old.figures.covered) > SAME_COVERAGE:
        return f"{100 * new.figures.covered:.0f} % covered"
    return ""


def effect(constant: Constant, baselines: list[Baseline], folder: Path) -> str:
    """Name the quickest row that the constant changes."""
    readers = [each for each in baselines if each.reads(constant)]
    for each in readers:
        for factor in FACTORS:
            value = type(constant.value)(constant.value * factor) or constant.value
            with constant.set_to(value):
                try:
                    change = difference(each.score, hardware.score(each.row, folder))
                except (swdae.SwdaeError, ValueError) as error:
                    change = f"refused: {error}"
            if change:
                return f"at {value:g}, {each.row}: {change}"
    return "no change" if readers else "not reached"


def main() -> None:
    parser = hardware.parser_of(__doc__)
    parser.add_argument("--only", nargs="+", default=[""], metavar="TEXT", help="Part of MODULE.CONSTANT.")
    arguments = parser.parse_args()
    rows, folder = hardware.chosen_rows(parser, arguments), arguments.captures
    chosen = [each for each in constants() if any(text in f"{each.module}.{each.name}" for text in arguments.only)]
    warnings.simplefilter("ignore")
    with (
        patch("swdae.jobs.estimating.choice.find_faults", lambda outcome, *_: FaultFindings(outcome)),
        patch("swdae.jobs.estimating.account.diagnostics.likely_cause", lambda *_: ""),
    ):
        baselines = sorted((baseline(row, folder) for row in rows), key=lambda each: each.score.seconds)
        print("| Constant | Value | Effect |\n|---|---|---|")
        for each in chosen:
            found = effect(each, baselines, folder)
            print(f"| {each.module.removeprefix('swdae.')}.{each.name} | {each.value:g} | {found} |", flush=True)


if __name__ == "__main__":
    main()
