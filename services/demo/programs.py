"""Invented employers for the demo's book, one for each rating program."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

from compledger.rules.dates import policy_year_of, policy_year_start

Told = Iterator[tuple[str, date, dict[str, Any]]]


class _Employer:
    def __init__(self, policy_id: str, today: date) -> None:
        self._ours, self._today, self._claims = {"policy_id": policy_id}, today, 0
        self._opened = date(today.year - 7, 1, 1)

    def says(self, event_type: str, **data: Any) -> tuple[str, date, dict[str, Any]]:
        return event_type, self._opened, self._ours | data

    def opens(self, name: str, class_code: str, payroll: int, until: date = date.max) -> Told:
        yield self.says("policy.registered", name=name, employer_type="private", effective_on=self._opened)
        for year in range(self._opened.year, self._today.year + 1):
            for start, end in ((date(year, 1, 1), date(year, 6, 30)), (date(year, 7, 1), date(year, 12, 31))):
                if end < min(self._today, until):
                    lines = [{"class_code": class_code, "payroll": payroll // 2}]
                    yield self.says("payroll.reported", period_start=start, period_end=end, lines=lines)

    def claim(self, injured: date, paid: int, kind: str = "lost_time") -> Told:
        self._claims += 1
        claim = {"claim_id": f"{self._ours['policy_id']}-{self._claims}"}
        yield self.says("claim.reported", **claim, injury_date=injured, kind=kind)
        payment = {"payment_id": "1", "paid_on": injured + timedelta(45), "category": "medical", "amount": paid}
        yield "payment.made", injured + timedelta(45), claim | payment


def programs(today: date) -> Told:
    year = policy_year_of(today, "private")

    def day(years_ago: int, days: int = 0) -> date:
        return policy_year_start(year - years_ago, "private") + timedelta(days)

    def roster(group_id: str, policy_year: int, *members: str, **terms: Any) -> tuple[str, date, dict[str, Any]]:
        return "roster.filed", day(5), {"group_id": group_id, "policy_year": policy_year, "members": members, **terms}

    # One serious claim has cost the bakery its group. The One Claim Program holds its EM at 0.60.
    bakery, diner = _Employer("BAKERY", today), _Employer("DINER", today)
    yield from bakery.opens("Example Bakery", "2003", 180_000)
    yield from bakery.claim(day(2, 30), 64_000)
    yield from bakery.claim(day(3, 90), 420, "medical_only")
    yield roster("BAKERS", year - 1, "BAKERY", name="Example Bakers")
    for policy_year in (year, year + 1):
        yield bakery.says("program.enrolled", policy_year=policy_year, program="one_claim", claim_id="BAKERY-1")

    # The diner has the drug-free discount. The roofer would have the cap, had its coverage not lapsed.
    yield from diner.opens("Example Diner", "9082", 900_000)
    yield diner.says("program.enrolled", policy_year=year, program="drug_free", level="advanced")
    for policy_id, name, lapsed in (("ROOFER", "Example Roofing", True), ("PLUMBER", "Example Plumbing", False)):
        employer = _Employer(policy_id, today)
        yield from employer.opens(name, "5551" if lapsed else "5183", 500_000)
        yield from employer.claim(day(2, 60), 140_000)
        yield from employer.claim(day(2, 95), 90_000)
        yield employer.says("em.published", policy_year=year - 1, em="0.52")
        if lapsed:
            yield employer.says("coverage.lapsed", lapsed_on=day(1, 100), reinstated_on=day(1, 160))

    # A hauler on its own retro plan has taken over a smaller one, with that one's deductible.
    hauler, carter = _Employer("HAULER", today), _Employer("CARTER", today)
    yield from hauler.opens("Example Hauling", "7228", 4_000_000)
    for years_ago, paid in ((4, 52_000), (3, 81_000), (2, 38_500), (2, 126_000)):
        yield from hauler.claim(day(years_ago, paid % 300), paid)
    yield hauler.says(
        "program.enrolled", policy_year=year - 2, program="retro", maximum_ratio="1.50", per_claim_limit=100_000
    )
    yield from carter.opens("Example Cartage", "7228", 600_000, until=day(1))
    yield carter.says("deductible.elected", policy_year=year - 2, per_claim=2_500)
    yield from carter.claim(day(2, 200), 7_300)
    yield carter.says("policy.succeeded", successor_id="HAULER", effective_on=day(1))

    # Three care homes in a retro group, which has had its first evaluations.
    homes = {"CARE-1": 14_000_000, "CARE-2": 11_000_000, "CARE-3": 9_000_000}
    for number, (policy_id, payroll) in enumerate(homes.items(), 1):
        home = _Employer(policy_id, today)
        yield from home.opens(f"Example Care Home {number}", "8829", payroll)
        for years_ago in range(1, 7):
            yield from home.claim(day(years_ago, 20 * number), payroll // 110)
    # One of their injuries is permanent, with a benefit for life.
    life = {"claim_id": "CARE-LIFE", "effective_on": day(5, 90)}
    yield home.says("claim.reported", claim_id="CARE-LIFE", injury_date=day(5, 10), kind="permanent_total")
    yield "reserve.changed", day(5, 90), life | {"category": "indemnity", "outstanding": 310_000}
    yield "benefit.awarded", day(5, 90), life | {"birth_year": today.year - 50, "amount": 420, "frequency": "weekly"}
    yield roster("CARE", year - 3, *homes, name="Example Care Homes", program="retro", maximum_ratio="1.50")
