"""Marks on a result's fields that tell a table how to show them, on a terminal and on a page alike.

    previous_em: Annotated[Decimal, Label("Year before")]
    status: AsWord[Status]
    warnings: Detail[list[str]]

A field with no mark is headed by its name. One named `*_id` is an id, and one named `year` or `*_year` is a year.
No mark changes a value, or what JSON, CSV and XLSX hold.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Annotated, TypeVar

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Label:
    """A field's heading, where its name would not do."""

    text: str


class Look(Enum):
    """How a table shows a field's values."""

    # Never wrapped, even at a space.
    ID = auto()
    # No thousands separator, and not set to the right.
    YEAR = auto()
    # A fixed word of ours. A page drops its underscores, which it must never do to a user's text.
    WORD = auto()
    # Text that a page may wrap.
    PROSE = auto()
    # An ISO instant, shown to the second.
    MOMENT = auto()
    # A figure that a page shows with a plus sign if it is above zero.
    SIGNED = auto()


@dataclass(frozen=True)
class LeftOutOfTables:
    """A field that a table shows only if it is asked for by name."""


@dataclass(frozen=True)
class ShownFirst:
    """A field that people come to a table for. If a terminal is too narrow for one table, it is in the first."""


AsId = Annotated[_Value, Look.ID]
AsWord = Annotated[_Value, Look.WORD]
AsProse = Annotated[_Value, Look.PROSE]
AsMoment = Annotated[_Value, Look.MOMENT]
AsSigned = Annotated[_Value, Look.SIGNED]
Detail = Annotated[_Value, LeftOutOfTables()]
Headline = Annotated[_Value, ShownFirst()]
