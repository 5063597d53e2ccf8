"""A command's help, with its options grouped by topic."""

from typing import Any

from typer.core import TyperCommand

from swdae.options.table import TOPICS

_ARGUMENTS, _OTHERS = "Arguments", "General"
_WIDEST_OPTION = 32
"""Characters. The text of a longer option begins on the next line."""


class HelpByTopic(TyperCommand):
    """Lists the options in the order of `TOPICS`."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write a section for each topic that the command has. Typer's versions differ in the types of these two."""
        remaining = {each.opts[0]: each for each in self.get_params(ctx)}
        arguments = [name for name, each in remaining.items() if each.param_type_name == "argument"]
        flags = {title: [each.flag for each in options] for title, options in TOPICS.items()}
        sections = {
            title: [remaining.pop(name) for name in names if name in remaining]
            for title, names in {_ARGUMENTS: arguments, **flags}.items()
        }
        sections[_OTHERS] = list(remaining.values())
        for title, parameters in sections.items():
            rows = [row for each in parameters if (row := each.get_help_record(ctx))]
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows, col_max=_WIDEST_OPTION)
