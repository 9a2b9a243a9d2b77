"""A triangle, added up from dated changes in its figures."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from itertools import accumulate, pairwise
from typing import NamedTuple

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.rules.reserving.triangle import Cohort, Origin, Triangle
from compledger.rules.reserving.valuations import Calendar

# A mistyped year would otherwise add a row for every year between it and the real ones.
MAX_EMPTY_YEARS = 10


class Change(NamedTuple):
    """Movements up to a day, on one origin's claims whose figures are known from one date.

    `amounts` is by figure. A figure that it leaves out has not moved.
    """

    origin_index: int
    known_from: date
    day: date
    amounts: Mapping[str, int]


def build_triangle(calendar: Calendar, figures: Sequence[str], changes: Iterable[Change]) -> Triangle:
    """The triangle on the calendar's as-of date, from the first origin that has a change to the last."""
    changes_by_origin = _changes_by_origin(calendar, changes)
    indexes, warnings = _with_empty_periods(calendar, sorted(changes_by_origin))
    origins = [_origin(calendar, index, figures, changes_by_origin.get(index, [])) for index in indexes]
    return Triangle(
        step=calendar.step,
        first_age=calendar.first_age,
        figures=list(figures),
        origins=origins,
        as_of=calendar.as_of,
        warnings=warnings,
    )


def origin_without_claims(calendar: Calendar, index: int) -> Origin:
    return _origin(calendar, index, figures=[], changes=[])


def _changes_by_origin(calendar: Calendar, changes: Iterable[Change]) -> dict[int, list[Change]]:
    as_of = calendar.as_of
    latest_index = calendar.index_of(as_of)
    by_origin = defaultdict(list)
    for change in changes:
        # Claims that are not yet known are kept, so that their origin shows as incomplete.
        if change.origin_index <= latest_index and (change.day <= as_of or change.known_from > as_of):
            by_origin[change.origin_index].append(change)
    return by_origin


def _with_empty_periods(calendar: Calendar, indexes: list[int]) -> tuple[list[int], list[Notice]]:
    """The origins' indexes and those between them, with a warning for each gap that is too long to fill."""
    filled = list(indexes)
    warnings = []
    for earlier, later in pairwise(indexes):
        empty = range(earlier + 1, later)
        if len(empty) * calendar.step <= 12 * MAX_EMPTY_YEARS:
            filled.extend(empty)
            continue
        text = (
            f"Accident years {calendar.label(earlier + 1)} to {calendar.label(later - 1)} have no claims and are left "
            f"out. Check the injury dates of the claims of {calendar.label(earlier)}."
        )
        warnings.append(Notice(Code.INJURY_DATES_TOO_OLD, text))
    return sorted(filled), warnings


def _origin(calendar: Calendar, index: int, figures: Sequence[str], changes: Sequence[Change]) -> Origin:
    valuations = calendar.valuations(index)
    changes_by_first_known = defaultdict(list)
    for change in changes:
        changes_by_first_known[bisect_left(valuations, change.known_from)].append(change)
    cohorts = [
        _cohort(changes_by_first_known[first_known], figures, valuations, first_known)
        for first_known in sorted(changes_by_first_known)
    ]
    return Origin(
        index=index,
        label=calendar.label(index),
        year=calendar.start(index).year,
        ages=[calendar.age(index, day) for day in valuations],
        cohorts=cohorts,
    )


def _cohort(changes: Sequence[Change], figures: Sequence[str], valuations: list[date], first_known: int) -> Cohort:
    """Running totals at each valuation. Those before the position `first_known` are unknown."""
    increments = {figure: [0] * len(valuations) for figure in figures}
    for change in changes:
        at = bisect_left(valuations, change.day)
        if at < len(valuations):
            for figure, amount in change.amounts.items():
                increments[figure][at] += amount
    cohort: Cohort = {}
    for figure in figures:
        totals = accumulate(increments[figure])
        cohort[figure] = [total if at >= first_known else None for at, total in enumerate(totals)]
    return cohort
