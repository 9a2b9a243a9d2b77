"""Invented employers for the demo's book, one for each rating program."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

from compledger.rules.dates import policy_year_of, policy_year_start
from compledger.services.demo.written_events import WrittenEvent, written


class _Calendar:
    """Days counted back from the private employers' current policy year, so that the stories hold on any day."""

    def __init__(self, today: date) -> None:
        self.today = today
        self.policy_year = policy_year_of(today, "private")

    def day(self, years_ago: int, days_in: int = 0) -> date:
        """A day of an earlier policy year."""
        return policy_year_start(self.policy_year - years_ago, "private") + timedelta(days_in)


class _Employer:
    """Writes one private employer's events."""

    def __init__(self, policy_id: str, calendar: _Calendar) -> None:
        self._policy_id = policy_id
        self._today = calendar.today
        self._opened = date(calendar.today.year - 7, 1, 1)
        self._claims = 0

    def event(self, event_type: str, **data: Any) -> WrittenEvent:
        """An event about this policy, sent on the day that it opened."""
        return written(event_type, self._opened, policy_id=self._policy_id, **data)

    def opening(self, name: str, class_code: str, payroll: int, until: date = date.max) -> Iterator[WrittenEvent]:
        """The registration, and half of a year's `payroll` for each half year that has ended."""
        yield self.event("policy.registered", name=name, employer_type="private", effective_on=self._opened)
        for year in range(self._opened.year, self._today.year + 1):
            first_half = (date(year, 1, 1), date(year, 6, 30))
            second_half = (date(year, 7, 1), date(year, 12, 31))
            for start, end in (first_half, second_half):
                if end < min(self._today, until):
                    lines = [{"class_code": class_code, "payroll": payroll // 2}]
                    yield self.event("payroll.reported", period_start=start, period_end=end, lines=lines)

    def claim(self, injured: date, paid: int, claim_kind: str = "lost_time") -> Iterator[WrittenEvent]:
        """The employer's next claim, with one payment."""
        self._claims += 1
        claim_id = f"{self._policy_id}-{self._claims}"
        yield self.event("claim.reported", claim_id=claim_id, injury_date=injured, kind=claim_kind)
        paid_on = injured + timedelta(45)
        yield written(
            "payment.made", paid_on, claim_id=claim_id, payment_id="1", paid_on=paid_on, category="medical", amount=paid
        )


def programs(today: date) -> Iterator[WrittenEvent]:
    """The events of all of these employers."""
    calendar = _Calendar(today)
    yield from _one_claim_program(calendar)
    yield from _drug_free_discount(calendar)
    yield from _em_cap(calendar)
    yield from _retro_and_succession(calendar)
    yield from _group_retro(calendar)


def _roster(calendar: _Calendar, group_id: str, policy_year: int, members: list[str], **terms: Any) -> WrittenEvent:
    filed = calendar.day(years_ago=5)
    return written("roster.filed", filed, group_id=group_id, policy_year=policy_year, members=members, **terms)


def _one_claim_program(calendar: _Calendar) -> Iterator[WrittenEvent]:
    """One serious claim has cost the bakery its group. The One Claim Program holds its EM at 0.60."""
    year = calendar.policy_year
    bakery = _Employer("BAKERY", calendar)
    yield from bakery.opening("Example Bakery", class_code="2003", payroll=180_000)
    yield from bakery.claim(calendar.day(years_ago=2, days_in=30), paid=64_000)
    yield from bakery.claim(calendar.day(years_ago=3, days_in=90), paid=420, claim_kind="medical_only")
    yield _roster(calendar, "BAKERS", year - 1, ["BAKERY"], name="Example Bakers")
    for policy_year in (year, year + 1):
        yield bakery.event("program.enrolled", policy_year=policy_year, program="one_claim", claim_id="BAKERY-1")


def _drug_free_discount(calendar: _Calendar) -> Iterator[WrittenEvent]:
    diner = _Employer("DINER", calendar)
    yield from diner.opening("Example Diner", class_code="9082", payroll=900_000)
    yield diner.event("program.enrolled", policy_year=calendar.policy_year, program="drug_free", level="advanced")


def _em_cap(calendar: _Calendar) -> Iterator[WrittenEvent]:
    """Two employers have the same bad year. The plumber's EM is capped, and the roofer's lapse costs it the cap."""

    def bad_year(employer: _Employer) -> Iterator[WrittenEvent]:
        yield from employer.claim(calendar.day(years_ago=2, days_in=60), paid=140_000)
        yield from employer.claim(calendar.day(years_ago=2, days_in=95), paid=90_000)
        yield employer.event("em.published", policy_year=calendar.policy_year - 1, em="0.52")

    roofer = _Employer("ROOFER", calendar)
    yield from roofer.opening("Example Roofing", class_code="5551", payroll=500_000)
    yield from bad_year(roofer)
    yield roofer.event(
        "coverage.lapsed",
        lapsed_on=calendar.day(years_ago=1, days_in=100),
        reinstated_on=calendar.day(years_ago=1, days_in=160),
    )

    plumber = _Employer("PLUMBER", calendar)
    yield from plumber.opening("Example Plumbing", class_code="5183", payroll=500_000)
    yield from bad_year(plumber)


def _retro_and_succession(calendar: _Calendar) -> Iterator[WrittenEvent]:
    """A hauler on its own retro plan has taken over a smaller one, with that one's deductible."""
    program_year = calendar.policy_year - 2
    taken_over = calendar.day(years_ago=1)

    hauler = _Employer("HAULER", calendar)
    yield from hauler.opening("Example Hauling", class_code="7228", payroll=4_000_000)
    yield from hauler.claim(calendar.day(years_ago=4, days_in=100), paid=52_000)
    yield from hauler.claim(calendar.day(years_ago=3), paid=81_000)
    yield from hauler.claim(calendar.day(years_ago=2, days_in=100), paid=38_500)
    yield from hauler.claim(calendar.day(years_ago=2), paid=126_000)
    yield hauler.event(
        "program.enrolled", policy_year=program_year, program="retro", maximum_ratio="1.50", per_claim_limit=100_000
    )

    carter = _Employer("CARTER", calendar)
    yield from carter.opening("Example Cartage", class_code="7228", payroll=600_000, until=taken_over)
    yield carter.event("deductible.elected", policy_year=program_year, per_claim=2_500)
    yield from carter.claim(calendar.day(years_ago=2, days_in=200), paid=7_300)
    yield carter.event("policy.succeeded", successor_id="HAULER", effective_on=taken_over)


def _group_retro(calendar: _Calendar) -> Iterator[WrittenEvent]:
    """Three care homes in a retro group, which has had its first evaluations."""
    payroll_of_home = {"CARE-1": 14_000_000, "CARE-2": 11_000_000, "CARE-3": 9_000_000}
    for number, (policy_id, payroll) in enumerate(payroll_of_home.items(), 1):
        home = _Employer(policy_id, calendar)
        yield from home.opening(f"Example Care Home {number}", class_code="8829", payroll=payroll)
        for years_ago in range(1, 7):
            yield from home.claim(calendar.day(years_ago, days_in=20 * number), paid=payroll // 110)
    yield from _benefit_for_life(calendar, _Employer("CARE-3", calendar))
    yield _roster(
        calendar,
        "CARE",
        calendar.policy_year - 3,
        list(payroll_of_home),
        name="Example Care Homes",
        program="retro",
        maximum_ratio="1.50",
    )


def _benefit_for_life(calendar: _Calendar, home: _Employer) -> Iterator[WrittenEvent]:
    """One of the care homes' injuries is permanent."""
    claim_id = "CARE-LIFE"
    injured = calendar.day(years_ago=5, days_in=10)
    awarded = calendar.day(years_ago=5, days_in=90)
    yield home.event("claim.reported", claim_id=claim_id, injury_date=injured, kind="permanent_total")
    yield written(
        "reserve.changed", awarded, claim_id=claim_id, effective_on=awarded, category="indemnity", outstanding=310_000
    )
    yield written(
        "benefit.awarded",
        awarded,
        claim_id=claim_id,
        effective_on=awarded,
        birth_year=calendar.today.year - 50,
        amount=420,
        frequency="weekly",
    )
