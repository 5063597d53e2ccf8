"""The one door from a public object to the record behind it.

A public class is a thin face: it checks what a user gives and offers the released names. The package's own code works
on its record, whose names may change. Each face's module names the step, as in ``schedule_of(switching)``.
"""

from typing import Protocol, TypeVar

Record_co = TypeVar("Record_co", covariant=True)


class Face(Protocol[Record_co]):
    """A public object that keeps an internal record."""

    @property
    def _record(self) -> Record_co: ...


def record_of(face: Face[Record_co]) -> Record_co:
    """Give the record behind a public object."""
    return face._record  # noqa: SLF001
