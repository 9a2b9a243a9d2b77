"""A table's columns, read from the marks on its result's fields. `events.marks` says what each mark means."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import get_type_hints

from compledger.events.marks import Label, LeftOutOfTables, Look, ShownFirst
from compledger.services.output.formats import field_names, heading


@dataclass(frozen=True)
class Column:
    """One field as a table shows it."""

    name: str
    label: str
    look: Look | None
    is_detail: bool = False
    is_headline: bool = False


def table_columns(row_type: type, *, last: str | None = None) -> list[Column]:
    """The columns of a result's usual table: each field that is not a `Detail`. `last` moves one to the end."""
    shown = [column for column in _columns_by_name(row_type).values() if not column.is_detail]
    return sorted(shown, key=lambda column: column.name == last)


def detail_columns(row_type: type) -> list[Column]:
    """The fields that a result's usual table leaves out."""
    return [column for column in _columns_by_name(row_type).values() if column.is_detail]


def chosen_columns(
    row_type: type, names: Iterable[str], added: Mapping[str, Look | None] | None = None
) -> list[Column]:
    """Some of a result's columns, in this order. `added` has the look of each that the caller adds to the rows."""
    added = added or {}
    columns = _columns_by_name(row_type) | {column.name: column for column in plain_columns(added, added)}
    return [columns[name] for name in names]


def plain_columns(names: Iterable[str], looks: Mapping[str, Look | None] | None = None) -> list[Column]:
    """The columns of rows that are dicts, which have no fields to mark."""
    looks = looks or {}
    return [Column(name, heading(name), looks.get(name) or _look_of_name(name)) for name in names]


def _look_of_name(name: str) -> Look | None:
    if name == "id" or name.endswith("_id"):
        return Look.ID
    if name == "year" or name.endswith("_year"):
        return Look.YEAR
    return None


@cache
def _columns_by_name(row_type: type) -> dict[str, Column]:
    annotations = get_type_hints(row_type, include_extras=True)
    return {name: _marked(name, getattr(annotations[name], "__metadata__", ())) for name in field_names(row_type)}


def _marked(name: str, marks: Iterable[object]) -> Column:
    label = heading(name)
    look = _look_of_name(name)
    is_detail = False
    is_headline = False
    for mark in marks:
        match mark:
            case Label():
                label = mark.text
            case Look():
                look = mark
            case LeftOutOfTables():
                is_detail = True
            case ShownFirst():
                is_headline = True
    return Column(name, label, look, is_detail, is_headline)
