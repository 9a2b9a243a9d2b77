"""The payroll that a past year's claims came from, for an employer with its predecessors or for a whole group."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from fractions import Fraction
from typing import NamedTuple

from compledger.rules.book.conditions import NONE_SAID, Conditions
from compledger.rules.book.payroll import Stretch, own_from_takeovers
from compledger.rules.book.succession import Lineage
from compledger.rules.dates import ALWAYS, NEVER, ONE_DAY, DateRange
from compledger.rules.pricing import exposure
from compledger.rules.pricing.payroll_rates import Family


class _Part(NamedTuple):
    """One policy's payroll, and the days on which it had employees."""

    reported: Sequence[Stretch]
    days: DateRange
    family: Family | None


class PastPayroll:
    """Some policies' payroll. Each is estimated apart, so that one's report does not stand for another's."""

    def __init__(
        self,
        employer_type: str,
        reported: Mapping[str, Sequence[Stretch]],
        lineage: Lineage,
        conditions: Mapping[str, Conditions],
        claims_known_until: Mapping[str, date],
    ) -> None:
        """`reported` has an entry for each of the policies. No payroll counts for days whose claims are unknown."""
        self._claims_known_until = claims_known_until
        self._employer_type = employer_type
        self._all_reported = [stretch for stretches in reported.values() for stretch in stretches]
        self.first_reported = _first_day(self._all_reported)
        self._parts = list(self._parts_of(reported, lineage, conditions))

    def _parts_of(
        self, reported: Mapping[str, Sequence[Stretch]], lineage: Lineage, conditions: Mapping[str, Conditions]
    ) -> Iterator[_Part]:
        for policy_id in reported:
            own = own_from_takeovers(policy_id, lineage, reported)
            takeovers = [
                sale.effective_on for sale in lineage.predecessors(policy_id) if sale.successor_id == policy_id
            ]
            first_day = min([_first_day(own), *takeovers])
            known_until = self._claims_known_until.get(policy_id, NEVER)
            days = DateRange(
                # Claims can be older than any report. They came from the work that was reported first.
                first_day=ALWAYS if first_day == self.first_reported else first_day,
                last_day=min(known_until, conditions.get(policy_id, NONE_SAID).ends_on - ONE_DAY),
            )
            family = Family(policy_id, lineage, reported, conditions) if takeovers else None
            yield _Part(_until(own, known_until), days, family)

    def is_reported_in(self, policy_year: int) -> bool:
        """Whether any payroll was reported for a year."""
        return bool(exposure.reported_in(self._all_reported, policy_year, self._employer_type))

    def total(self, policy_year: int, days: DateRange) -> Fraction:
        """What is known of a year's payroll: all that was reported, and an estimate for the rest of some days."""
        total = Fraction()
        for part in self._parts:
            coverage = days.overlap(part.days)
            payroll = exposure.year_payroll(part.reported, policy_year, self._employer_type, coverage, part.family)
            total += exposure.total_payroll(payroll.whole or payroll.reported)
        return total


def _until(reported: Sequence[Stretch], day: date) -> list[Stretch]:
    return [stretch._replace(last_day=min(stretch.last_day, day)) for stretch in reported if stretch.first_day <= day]


def _first_day(reported: Sequence[Stretch]) -> date:
    return min((stretch.first_day for stretch in reported), default=NEVER)
