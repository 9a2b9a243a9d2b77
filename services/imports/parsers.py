"""How the text of one cell becomes the value of a field."""

import re
from collections.abc import Callable
from datetime import date
from functools import partial
from typing import Any

from compledger.events.fields import excerpt
from compledger.events.limits import FIRST_YEAR, LAST_YEAR, MAX_TEXT_LENGTH
from compledger.rules import cells
from compledger.rules.cells import DateOrder, DecimalMark, one_of
from compledger.services.imports.headers import FIELDS, Holds, squeezed
from compledger.services.imports.mapping import ImportMapping

# Gives None for an empty cell. A ValueError gives the cause and the remedy.
Parser = Callable[[str], Any]


def parser_of(
    field_name: str, mapping: ImportMapping, *, mark: DecimalMark, order: DateOrder | None, epoch: date
) -> Parser:
    """A field's parser. It first translates a cell, if the mapping has it under `values`."""
    parsers: dict[Holds, Parser] = {
        "id": cells.identifier,
        "class": cells.class_code,
        "date": partial(cells.day, order=order or "month-first", epoch=epoch),
        "year": _year,
        "amount": partial(cells.number, mark=mark),
        "choice": partial(_choice, field_name),
        "text": _text,
    }
    parse = parsers[FIELDS[field_name].holds]
    as_mapped = mapping.values.get(field_name, {})
    translations = {text.strip().casefold(): translation for text, translation in as_mapped.items()}

    def translate_and_parse(text: str) -> Any:
        if translations:
            text = translations.get(text.casefold(), text)
        return parse(text) if text else None

    return translate_and_parse


def _year(text: str) -> int:
    match = re.fullmatch(r"(?P<year>[0-9]{4})(?:[.,]0+)?", text)
    if not match or not FIRST_YEAR <= int(match["year"]) <= LAST_YEAR:
        raise ValueError(f"{excerpt(text)} is not a year such as 2011. Correct it, or translate it in a mapping")
    return int(match["year"])


def _choice(field_name: str, text: str) -> str:
    choices = FIELDS[field_name].choices
    if choice := choices.get(text) or choices.get(squeezed(text)):
        return choice
    allowed = one_of(dict.fromkeys(choices.values()))
    raise ValueError(
        f"{excerpt(text)} is not {allowed}. Correct it, or translate it in a mapping, under [values.{field_name}]"
    )


def _text(text: str) -> str:
    if len(text) > MAX_TEXT_LENGTH or "\0" in text:
        raise ValueError(f"it is longer than {MAX_TEXT_LENGTH:,} characters, or holds a NUL. Correct it")
    return str(text)
