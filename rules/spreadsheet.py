"""Reads a small CSV table as a spreadsheet may have saved it."""

import csv
import io
import re
from collections.abc import Collection
from typing import NamedTuple

from compledger.events.errors import LedgerError
from compledger.events.fields import excerpt
from compledger.events.jsonl import sniff_encoding

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_TOTAL = re.compile(r"(grand |sub-?)?totals?:?", re.IGNORECASE)
_ORNAMENTS = re.compile(r"[$%\s]")
_POINT_NUMBER = re.compile(r"-?(?:[1-9][0-9]{0,2}(?:,[0-9]{3})+|[0-9]*)(?:\.[0-9]*)?")
_COMMA_NUMBER = re.compile(r"-?(?:[1-9][0-9]{0,2}(?:\.[0-9]{3})+|[0-9]*)(?:,[0-9]*)?")


class Sheet(NamedTuple):
    """Cells by column name, with each row's number in the file."""

    rows: list[tuple[int, dict[str, str]]]
    delimiter: str


def as_text(cell: str) -> str:
    """Keeps a spreadsheet from running a user's text as a formula."""
    return "'" + cell if cell.lstrip("' ").startswith(_FORMULA_STARTS) else cell


def _from_text(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and cell.lstrip("' ").startswith(_FORMULA_STARTS) else cell


def _decode(name: str, raw: bytes) -> str:
    sniffed = sniff_encoding(raw)
    for encoding in (sniffed, "cp1252") if sniffed == "utf-8" else (sniffed,):
        try:
            text = raw.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        if "\x00" not in text:
            return text
    raise LedgerError(f"{name}: this is not a text file. Save it as CSV")


def read_sheet(name: str, raw: bytes, columns: Collection[str]) -> Sheet:
    """The table whose header has all of `columns`, in any case and order, below any title rows."""
    text = _decode(name, raw)
    nearest: set[str] = set()
    for delimiter in ",;\t":
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
        try:
            lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise LedgerError(f"{name}, row {reader.line_num}: {error}") from None
        for index, (_, cells) in enumerate(lines):
            header = [re.sub(r"[\s-]+", "_", cell.lower()) for cell in cells]
            nearest = max(nearest, set(header) & set(columns), key=len)
            if len(nearest) == len(columns):
                return Sheet(_rows(name, header, lines[index + 1 :]), delimiter)
    raise LedgerError(f"{name}: the header has no column {', '.join(c for c in columns if c not in nearest)}")


def _rows(name: str, header: list[str], lines: list[tuple[int, list[str]]]) -> list[tuple[int, dict[str, str]]]:
    while not header[-1]:
        header.pop()
    if repeated := [column for column in header if column and header.count(column) > 1]:
        raise LedgerError(f"{name}: the header has column {excerpt(repeated[0])} twice")
    rows = []
    for number, cells in lines:
        if not any(cells) or _TOTAL.fullmatch(cells[0]):
            continue
        if any(cells[len(header) :]) or len(cells) < len(header):
            raise LedgerError(
                f"{name}, row {number}: it has {len(cells)} cells and the header has {len(header)}. "
                "Look for a missing cell, or a comma or quotation mark inside one"
            )
        rows.append((number, dict(zip(header, map(_from_text, cells), strict=False))))
    return rows


def uses_decimal_comma(numbers: Collection[str], delimiter: str) -> bool:
    """Decided for a whole table, since 1,250 alone could be either. Raises if nothing in it decides."""
    bare = [_bare(number) for number in numbers if not number.isdigit()]
    only_comma = any(_COMMA_NUMBER.fullmatch(n) and not _POINT_NUMBER.fullmatch(n) for n in bare)
    only_point = any(_POINT_NUMBER.fullmatch(n) and not _COMMA_NUMBER.fullmatch(n) for n in bare)
    if only_point or only_comma:
        return not only_point
    if delimiter != "," and (doubtful := [n for n in bare if "," in n]):
        raise ValueError(f"{excerpt(doubtful[0])} could hold a decimal comma or a thousands separator: use a point")
    return False


def _bare(cell: str) -> str:
    return _ORNAMENTS.sub("", cell)


def plain_number(cell: str, decimal_comma: bool) -> str:
    """`$12,500.00` as 12500.00 and `35%` as 0.35. Anything else comes back as it is, for validation to name."""
    if cell.isdigit():
        return cell
    bare = _bare(cell)
    if not re.search("[0-9]", bare) or not (_COMMA_NUMBER if decimal_comma else _POINT_NUMBER).fullmatch(bare):
        return cell
    number = bare.replace(".", "").replace(",", ".") if decimal_comma else bare.replace(",", "")
    return f"{number}e-2" if cell.endswith("%") else number
