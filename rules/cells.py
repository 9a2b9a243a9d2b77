"""Numbers, dates and ids as they are typed and exported. A ValueError gives the cause and the remedy."""

import re
from collections.abc import Iterable
from datetime import date, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Literal

from compledger.events.fields import ID_PATTERN, excerpt, parse_day
from compledger.events.limits import MAX_AMOUNT, MAX_ID_LENGTH
from compledger.rules.dates import MONTH_NAMES

EXCEL_EPOCH = date(1899, 12, 30)
DateOrder = Literal["month-first", "day-first"]
DecimalMark = Literal["point", "comma"]


class Numeric(str):
    """A workbook's number in plain digits. No decimal comma applies to it."""


class Dated(str):
    """A workbook's date, as YYYY-MM-DD."""


_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_text(cell: str) -> str:
    """Keeps a spreadsheet from running a user's text as a formula."""
    return "'" + cell if cell.lstrip("' ").startswith(_FORMULA_STARTS) else cell


def unguarded(cell: str) -> str:
    """Without what keeps a spreadsheet from changing it: `'=A1`, `'0042` or `="0042"`."""
    if cell[:1] == "'" and (cell[1:].isdigit() or cell.lstrip("' ").startswith(_FORMULA_STARTS)):
        return cell[1:]
    return cell[2:-1] if cell[:2] == '="' and cell[-1] == '"' and cell.count('"') == 2 else cell


# Numbers

_DIGITS = {
    mark: re.compile(rf"(?=.*[0-9])([1-9][0-9]{{0,2}}(?:[{groups}\s'\u2019][0-9]{{3}})+|[0-9]*)(?:[{point}]([0-9]*))?")
    for mark, point, groups in (("point", ".", ","), ("comma", ",", "."))
}
_CURRENCY = re.compile(r"USD|US\$|\$")
_MINUS = "-\u2212\u2013\u2014"
_EXPONENT = re.compile(r"[0-9](?:[.,]([0-9]+))?[eE]([+-]?[0-9]{1,2})")
_WHOLE_OR_CENTS = re.compile(r"[0-9]{1,11}(?:\.[0-9]{1,2})?").fullmatch


def _unsigned(cell: str) -> tuple[str, str]:
    text = _CURRENCY.sub("", cell, count=1).strip()
    if text[:1] == "(" and text[-1] == ")":
        return "-", text[1:-1].strip()
    if text and not text.strip(_MINUS):
        return "", "0"
    if text and text[0] in _MINUS:
        return "-", text[1:].strip()
    if text and text[-1] in _MINUS:
        return "-", text[:-1].strip()
    return "", text.removeprefix("+")


def number(cell: str, mark: DecimalMark) -> Decimal:
    """`$1,234.50`, `(250.00)`, `250.00-`, or a dash for zero."""
    if mark == "point" and _WHOLE_OR_CENTS(cell):
        return Decimal(cell)
    sign, digits = _unsigned(cell)
    if match := _DIGITS["point" if isinstance(cell, Numeric) else mark].fullmatch(digits):
        value = Decimal(f"{sign}{re.sub('[^0-9]', '', match[1])}.{match[2] or ''}")
    elif (match := _EXPONENT.fullmatch(digits)) and len(match[1] or "") - int(match[2]) >= 2:
        # Only if it still has its cents.
        value = Decimal(sign + digits.replace(",", "."))
    else:
        example = "1,234.50" if mark == "point" else "1.234,50"
        raise ValueError(f"{excerpt(cell)} is not a number written like {example}. Correct it")
    if value.copy_abs() >= MAX_AMOUNT:
        raise ValueError(f"{excerpt(cell)} is out of range: the limit is {MAX_AMOUNT:,}")
    return value if value else value.copy_abs()


class MarkEvidence:
    """Which decimal mark a whole table uses, since 1,250 alone could have either."""

    def __init__(self) -> None:
        self._shown: dict[DecimalMark, int] = {"point": 0, "comma": 0}
        self.doubtful: tuple[int, str] | None = None

    def see(self, row: int, cell: str) -> None:
        if isinstance(cell, Numeric) or ("." not in cell and "," not in cell):
            return
        if _WHOLE_OR_CENTS(cell):
            self._shown["point"] += 1
            return
        digits = _unsigned(cell.removesuffix("%"))[1].strip()
        fitting = [mark for mark in self._shown if _DIGITS[mark].fullmatch(digits)]
        if len(fitting) == 1:
            self._shown[fitting[0]] += 1
        elif fitting and not self.doubtful:
            self.doubtful = row, cell

    def shown(self) -> DecimalMark | None:
        """The commoner, if both are seen. Cells with the other are then faults."""
        return max(self._shown, key=self._shown.__getitem__) if any(self._shown.values()) else None


# Dates

_TIME = r"(?:[ T]+[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)? ?(?:[AP]M)? ?(?:Z|UTC|[+-][0-9]{2}:?[0-9]{2})?)?"
_YEAR = r"(?P<year>[0-9]{4}|[0-9]{2})"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY = r"(?P<day>[0-9]{1,2})(?:st|nd|rd|th)?"
_SLASHED, *_SPELLED = (
    re.compile(pattern + _TIME, re.IGNORECASE)
    for pattern in (
        rf"([0-9]{{1,2}})([/.-])([0-9]{{1,2}})\2{_YEAR}",
        r"(?P<year>[0-9]{4})([/.-])(?P<month>[0-9]{1,2})\2(?P<day>[0-9]{1,2})",
        r"(?P<year>[0-9]{4})(?P<month>[0-9]{2})(?P<day>[0-9]{2})(?:[.,]0+)?",
        rf"{_WEEKDAY}{_DAY}[ /.-]*(?P<month>[a-z]{{3,9}})[ /.,-]*{_YEAR}",
        rf"{_WEEKDAY}(?P<month>[a-z]{{3,9}})[ /.-]*{_DAY}[ /,-]+{_YEAR}",
    )
)
# Five digits are 1927 to 2173. Fewer would more likely be a year.
_SERIAL = re.compile(r"([1-9][0-9]{4})(?:[.,][0-9]+)?")
_FIRST_SHORT_YEAR = 1950


@lru_cache(maxsize=50_000)
def order_shown(cell: str) -> DateOrder | Literal["slashed", "dotted"] | None:
    """For a date such as 3/4/2011: the one order that can read it, or else how it is written."""
    if not (match := _SLASHED.fullmatch(cell)):
        return None
    first, second = int(match[1]), int(match[3])
    if (first > 12) != (second > 12) and max(first, second) <= 31:
        return "day-first" if first > 12 else "month-first"
    return "dotted" if match[2] == "." else "slashed"


@lru_cache(maxsize=50_000)
def day(cell: str, order: DateOrder, epoch: date = EXCEL_EPOCH) -> date:
    if serial := _SERIAL.fullmatch(cell):
        return epoch + timedelta(int(serial[1]))
    if match := _SLASHED.fullmatch(cell):
        month, day_of_month = (match[1], match[3]) if order == "month-first" else (match[3], match[1])
    elif match := next(filter(None, (pattern.fullmatch(cell) for pattern in _SPELLED)), None):
        month, day_of_month = match["month"], match["day"]
    else:
        raise ValueError(f"{excerpt(cell)} is not a date. Write it like 2011-03-04")
    year = int(match["year"])
    if len(match["year"]) == 2:
        year = _FIRST_SHORT_YEAR + (year - _FIRST_SHORT_YEAR) % 100
    named = (index for index, name in enumerate(MONTH_NAMES, 1) if name.startswith(month.lower()))
    try:
        return parse_day(f"{year:04d}-{int(month) if month.isdigit() else next(named, 0):02d}-{int(day_of_month):02d}")
    except ValueError:
        how = f", read {order.replace('-', ' ')}," if match.re is _SLASHED else ""
        raise ValueError(f"{excerpt(cell)}{how} is not a day of the calendar from 1900 to 2199. Correct it") from None


# Ids

_AS_FLOAT = re.compile(r"([0-9]+)[.,]0+")
_SCIENTIFIC = re.compile(r"[0-9](?:[.,][0-9]+[eE]\+?|[eE]\+)[0-9]+")
_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"}
_is_printable = re.compile(ID_PATTERN).fullmatch


def identifier(cell: str) -> str:
    remedy = "Export the file again with this column as text"
    if _SCIENTIFIC.fullmatch(cell) or (isinstance(cell, Numeric) and len(cell) > 15):
        raise ValueError(f"a spreadsheet turned this id into the number {cell[:30]}, and lost digits of it. {remedy}")
    if isinstance(cell, Dated):
        raise ValueError(f"a spreadsheet turned this id into the date {cell}. {remedy}")
    if cell in _ERRORS or not cell.strip("#"):
        raise ValueError(f"{excerpt(cell)} is a spreadsheet's error, not an id. Correct it")
    if len(cell) > MAX_ID_LENGTH or not _is_printable(cell):
        raise ValueError(f"{excerpt(cell)} is not an id of at most {MAX_ID_LENGTH} characters on one line. Correct it")
    whole = _AS_FLOAT.fullmatch(cell)
    return whole[1] if whole else str(cell)


def class_code(cell: str) -> str:
    """A spreadsheet turns class 0005 into 5, or 5.0."""
    code = identifier(cell)
    return code.zfill(4) if code.isascii() and code.isdigit() else code


def words(text: str) -> str:
    """A header or a label without its case, punctuation or spacing: `Claim #` and `ClaimNumber` are alike."""
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).replace("#", " number ").replace("/", " ")
    return " ".join(re.findall(r"[^\W_]+", apart.casefold()))


def one_of(options: Iterable[str]) -> str:
    *others, last = options
    return f"{', '.join(others)} or {last}" if others else last
