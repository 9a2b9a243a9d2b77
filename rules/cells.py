"""Numbers, dates and ids as they are typed and exported. A ValueError gives the cause and the remedy."""

import re
from collections.abc import Iterable
from datetime import date, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Literal, NamedTuple

from compledger.events.fields import ID_PATTERN, excerpt, parse_day
from compledger.events.limits import MAX_AMOUNT, MAX_ID_LENGTH
from compledger.rules.dates import MONTH_NAMES

EXCEL_EPOCH = date(1899, 12, 30)
# A spreadsheet keeps this many digits of a number.
EXCEL_DIGITS = 15
DateOrder = Literal["month-first", "day-first"]
# The one order that can read a date such as 3/4/2011, or else how the date is written.
DateForm = DateOrder | Literal["slashed", "dotted"]
DecimalMark = Literal["point", "comma"]


class Numeric(str):
    """A workbook's number in plain digits. No decimal comma applies to it."""


class Dated(str):
    """A workbook's date, as YYYY-MM-DD."""


class ExampleCell(NamedTuple):
    """A cell that is quoted to show how a file is written."""

    row: int
    text: str


_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _looks_like_formula(cell: str) -> bool:
    return cell.lstrip("' ").startswith(_FORMULA_STARTS)


def as_text(cell: str) -> str:
    """The cell, guarded so that a spreadsheet does not run a user's text as a formula."""
    if _looks_like_formula(cell):
        return "'" + cell
    return cell


def unguarded(cell: str) -> str:
    """The cell without what keeps a spreadsheet from changing it: `'=A1`, `'0042` or `="0042"`."""
    if cell.startswith("'"):
        bare = cell.removeprefix("'")
        if bare.isdigit() or _looks_like_formula(cell):
            return bare
    elif cell.startswith('="') and cell.endswith('"') and cell.count('"') == 2:
        return cell.removeprefix('="').removesuffix('"')
    return cell


# Numbers


def _digits_pattern(*, decimal_mark: str, thousands_mark: str) -> re.Pattern[str]:
    has_a_digit = "(?=.*[0-9])"
    in_thousands = rf"[1-9][0-9]{{0,2}}(?:[{thousands_mark}\s'\u2019][0-9]{{3}})+"
    return re.compile(rf"{has_a_digit}(?P<whole>{in_thousands}|[0-9]*)(?:[{decimal_mark}](?P<decimals>[0-9]*))?")


_DIGITS = {
    "point": _digits_pattern(decimal_mark=".", thousands_mark=","),
    "comma": _digits_pattern(decimal_mark=",", thousands_mark="."),
}
_EXAMPLE_NUMBERS = {"point": "1,234.50", "comma": "1.234,50"}
_CURRENCY = re.compile(r"USD|US\$|\$")
_MINUS_SIGNS = "-\u2212\u2013\u2014"
_WITH_EXPONENT = re.compile(r"[0-9](?:[.,](?P<decimals>[0-9]+))?[eE](?P<exponent>[+-]?[0-9]{1,2})")
_is_whole_or_cents = re.compile(r"[0-9]{1,11}(?:\.[0-9]{1,2})?").fullmatch


def _sign_and_digits(cell: str) -> tuple[str, str]:
    text = _CURRENCY.sub("", cell, count=1).strip()
    if text.startswith("(") and text.endswith(")"):
        return "-", text.removeprefix("(").removesuffix(")").strip()
    if text and not text.strip(_MINUS_SIGNS):
        return "", "0"
    for minus in _MINUS_SIGNS:
        if text.startswith(minus):
            return "-", text.removeprefix(minus).strip()
    for minus in _MINUS_SIGNS:
        if text.endswith(minus):
            return "-", text.removesuffix(minus).strip()
    return "", text.removeprefix("+")


def _has_exponent_and_cents(digits: str) -> bool:
    """1.23456E+3 still has its cents. A spreadsheet has rounded those of 1.23E+3 away."""
    match = _WITH_EXPONENT.fullmatch(digits)
    if not match:
        return False
    decimal_places = len(match["decimals"] or "") - int(match["exponent"])
    return decimal_places >= 2


def number(cell: str, mark: DecimalMark) -> Decimal:
    """The number in a cell such as `$1,234.50`, `(250.00)`, `250.00-`, or a dash for zero."""
    if mark == "point" and _is_whole_or_cents(cell):
        return Decimal(cell)
    sign, digits = _sign_and_digits(cell)
    pattern = _DIGITS["point"] if isinstance(cell, Numeric) else _DIGITS[mark]
    if match := pattern.fullmatch(digits):
        whole = re.sub("[^0-9]", "", match["whole"])
        decimals = match["decimals"] or ""
        value = Decimal(f"{sign}{whole}.{decimals}")
    elif _has_exponent_and_cents(digits):
        value = Decimal(sign + digits.replace(",", "."))
    else:
        raise ValueError(f"{excerpt(cell)} is not a number written like {_EXAMPLE_NUMBERS[mark]}. Correct it")
    if value.copy_abs() >= MAX_AMOUNT:
        raise ValueError(f"{excerpt(cell)} is out of range: the limit is {MAX_AMOUNT:,}")
    if not value:
        # Never a negative zero.
        return value.copy_abs()
    return value


class MarkEvidence:
    """Which decimal mark a whole table uses, since 1,250 alone could have either."""

    def __init__(self) -> None:
        self._cells_showing: dict[DecimalMark, int] = {"point": 0, "comma": 0}
        # The first cell that either mark can read.
        self.doubtful: ExampleCell | None = None

    def see(self, row: int, cell: str) -> None:
        """Takes one of the table's amounts as evidence."""
        if isinstance(cell, Numeric) or ("." not in cell and "," not in cell):
            return
        if _is_whole_or_cents(cell):
            self._cells_showing["point"] += 1
            return
        _, digits = _sign_and_digits(cell.removesuffix("%"))
        fitting_marks = [mark for mark in self._cells_showing if _DIGITS[mark].fullmatch(digits.strip())]
        if len(fitting_marks) == 1:
            [mark] = fitting_marks
            self._cells_showing[mark] += 1
        elif fitting_marks and not self.doubtful:
            self.doubtful = ExampleCell(row, cell)

    def shown(self) -> DecimalMark | None:
        """The mark that the cells show, or the commoner if both are seen. Cells with the other are then faults."""
        if not any(self._cells_showing.values()):
            return None
        return max(self._cells_showing, key=lambda mark: self._cells_showing[mark])


# Dates

_TIME = r"(?:[ T]+[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)? ?(?:[AP]M)? ?(?:Z|UTC|[+-][0-9]{2}:?[0-9]{2})?)?"
_YEAR = r"(?P<year>[0-9]{4}|[0-9]{2})"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY = r"(?P<day>[0-9]{1,2})(?:st|nd|rd|th)?"
_MONTH_NAME = r"(?P<month>[a-z]{3,9})"


def _date_pattern(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern + _TIME, re.IGNORECASE)


# 3/4/2011, whose day and month could be either way round.
_NEEDING_ORDER = _date_pattern(r"(?P<first>[0-9]{1,2})(?P<separator>[/.-])(?P<second>[0-9]{1,2})(?P=separator)" + _YEAR)
# 2011-03-04, 20110304, 4 March 2011 and March 4, 2011.
_UNAMBIGUOUS = (
    _date_pattern(r"(?P<year>[0-9]{4})(?P<separator>[/.-])(?P<month>[0-9]{1,2})(?P=separator)(?P<day>[0-9]{1,2})"),
    _date_pattern(r"(?P<year>[0-9]{4})(?P<month>[0-9]{2})(?P<day>[0-9]{2})(?:[.,]0+)?"),
    _date_pattern(rf"{_WEEKDAY}{_DAY}[ /.-]*{_MONTH_NAME}[ /.,-]*{_YEAR}"),
    _date_pattern(rf"{_WEEKDAY}{_MONTH_NAME}[ /.-]*{_DAY}[ /,-]+{_YEAR}"),
)
# A spreadsheet's count of days. Five digits are 1927 to 2173. Fewer would more likely be a year.
_SERIAL = re.compile(r"(?P<days>[1-9][0-9]{4})(?:[.,][0-9]+)?")
_FIRST_SHORT_YEAR = 1950


@lru_cache(maxsize=50_000)
def date_form(cell: str) -> DateForm | None:
    """What a date shows of its file's order, or None if the cell needs no order to be read."""
    match = _NEEDING_ORDER.fullmatch(cell)
    if not match:
        return None
    first = int(match["first"])
    second = int(match["second"])
    if second <= 12 < first <= 31:
        return "day-first"
    if first <= 12 < second <= 31:
        return "month-first"
    return "dotted" if match["separator"] == "." else "slashed"


def order_in_words(order: DateOrder) -> str:
    """A date order as a sentence has it."""
    return order.replace("-", " ")


@lru_cache(maxsize=50_000)
def day(cell: str, order: DateOrder, epoch: date = EXCEL_EPOCH) -> date:
    """The date in a cell. `epoch` is the day from which the cell's workbook counts."""
    if serial := _SERIAL.fullmatch(cell):
        return epoch + timedelta(int(serial["days"]))
    if match := _NEEDING_ORDER.fullmatch(cell):
        if order == "month-first":
            month, day_of_month = match.group("first", "second")
        else:
            day_of_month, month = match.group("first", "second")
        how_read = f", read {order_in_words(order)},"
    else:
        match = _unambiguous_date(cell)
        month, day_of_month = match.group("month", "day")
        how_read = ""
    try:
        return parse_day(f"{_full_year(match['year']):04d}-{_month_number(month):02d}-{int(day_of_month):02d}")
    except ValueError:
        reason = f"{excerpt(cell)}{how_read} is not a day of the calendar from 1900 to 2199. Correct it"
        raise ValueError(reason) from None


def _unambiguous_date(cell: str) -> re.Match[str]:
    for pattern in _UNAMBIGUOUS:
        if match := pattern.fullmatch(cell):
            return match
    raise ValueError(f"{excerpt(cell)} is not a date. Write it like 2011-03-04")


def _full_year(digits: str) -> int:
    if len(digits) == 2:
        return _FIRST_SHORT_YEAR + (int(digits) - _FIRST_SHORT_YEAR) % 100
    return int(digits)


def _month_number(month: str) -> int:
    """The month that digits or the start of a name stand for. A word that is no month gives 0, which no date has."""
    if month.isdigit():
        return int(month)
    for month_number, name in enumerate(MONTH_NAMES, 1):
        if name.startswith(month.lower()):
            return month_number
    return 0


# Ids

_AS_FLOAT = re.compile(r"(?P<whole>[0-9]+)[.,]0+")
_SCIENTIFIC = re.compile(r"[0-9](?:[.,][0-9]+[eE]\+?|[eE]\+)[0-9]+")
_SPREADSHEET_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"}
_MOST_DIGITS_QUOTED = 30
_is_printable = re.compile(ID_PATTERN).fullmatch


def identifier(cell: str) -> str:
    """The id in a cell. One that a spreadsheet has damaged is refused, since it could be taken for another."""
    remedy = "Export the file again with this column as text"
    if _SCIENTIFIC.fullmatch(cell) or (isinstance(cell, Numeric) and len(cell) > EXCEL_DIGITS):
        quoted = cell[:_MOST_DIGITS_QUOTED]
        raise ValueError(f"a spreadsheet turned this id into the number {quoted}, and lost digits of it. {remedy}")
    if isinstance(cell, Dated):
        raise ValueError(f"a spreadsheet turned this id into the date {cell}. {remedy}")
    if cell in _SPREADSHEET_ERRORS or not cell.strip("#"):
        raise ValueError(f"{excerpt(cell)} is a spreadsheet's error, not an id. Correct it")
    if len(cell) > MAX_ID_LENGTH or not _is_printable(cell):
        raise ValueError(f"{excerpt(cell)} is not an id of at most {MAX_ID_LENGTH} characters on one line. Correct it")
    if as_float := _AS_FLOAT.fullmatch(cell):
        return as_float["whole"]
    return str(cell)


def class_code(cell: str) -> str:
    """The class code in a cell, with its four digits. A spreadsheet turns class 0005 into 5, or 5.0."""
    code = identifier(cell)
    if code.isascii() and code.isdigit():
        return code.zfill(4)
    return code


# Words


def words(text: str) -> str:
    """A header or a label without its case, punctuation or spacing: `Claim #` and `ClaimNumber` are alike."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    spaced = spaced.replace("#", " number ").replace("/", " ")
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def one_of(options: Iterable[str]) -> str:
    """The options as a sentence has them: a, b or c."""
    *others, last = options
    if not others:
        return last
    return f"{', '.join(others)} or {last}"
