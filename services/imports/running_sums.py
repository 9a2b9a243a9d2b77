"""Checks a file's own total rows against its rows of data, since a total that differs suggests a missing row."""

from collections import deque
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple

from compledger.services.imports.report import Record
from compledger.services.imports.totals import ZERO

_TOTALS_REMEMBERED = 200
_MOST_DOUBTFUL_TOTALS = 5
# A total of unrounded amounts can be a few cents from the total of the rounded ones.
_SLACK_FOR_EACH_ROW = Decimal("0.005")
_MOST_SLACK = Decimal(1)


class UnexplainedTotal(NamedTuple):
    """A total row's first amount that the rows of data do not add up to."""

    row: int
    field: str
    amount: Decimal


class RunningSums:
    """The sums of a file's amounts so far. A total row may be that of all rows, or of those since an earlier total."""

    def __init__(self, amount_fields: list[str]) -> None:
        self.so_far = dict.fromkeys(amount_fields, ZERO)
        self._rows = 0
        self._sums_at_earlier_totals: deque[dict[str, Decimal]] = deque(maxlen=_TOTALS_REMEMBERED)
        self._doubtful_totals: list[Record] = []

    def add(self, values: dict[str, Any]) -> None:
        """Adds a row of data."""
        self._rows += 1
        for name in self.so_far:
            self.so_far[name] += values.get(name, ZERO)

    def add_up_to(self, values: dict[str, Any]) -> bool:
        """Whether these amounts are the sums of the rows since some earlier total, or since the file's start."""
        for sums_before in reversed(self._sums_at_earlier_totals):
            if self._first_differing_field(values, sums_before) is None:
                return True
        return self._first_differing_field(values, sums_before={}) is None

    def see_total(self, total: Record) -> None:
        """Takes note of a total row."""
        if len(self._doubtful_totals) < _MOST_DOUBTFUL_TOTALS and not self.add_up_to(total.values):
            self._doubtful_totals.append(total)
        self._sums_at_earlier_totals.append(dict(self.so_far))

    def unexplained_totals(self) -> Iterator[UnexplainedTotal]:
        """The doubtful totals that are not the whole file's either. One above the rows can be told only at the end."""
        for total in self._doubtful_totals:
            if name := self._first_differing_field(total.values, sums_before={}):
                yield UnexplainedTotal(row=total.row, field=name, amount=total.values[name])

    def _first_differing_field(self, values: dict[str, Any], sums_before: dict[str, Decimal]) -> str | None:
        slack = min(_SLACK_FOR_EACH_ROW * self._rows, _MOST_SLACK)
        for name, sum_so_far in self.so_far.items():
            if name in values:
                sum_since = sum_so_far - sums_before.get(name, 0)
                if abs(sum_since - values[name]) > slack:
                    return name
        return None
