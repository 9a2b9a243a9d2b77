"""An invented book that behaves like a real one, for demos, tests and benchmarks. Its rates are illustrative.

A seed must always give the same book. One generator serves all of it, so adding, dropping or moving any random draw
changes everything after it.
"""

import math
import random
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import date, timedelta
from typing import NamedTuple

from compledger.rules.dates import policy_year_of
from compledger.rules.plans.bundled import bundled_plan
from compledger.services.demo.arrivals import Arrivals, money
from compledger.services.demo.simulated_claims import SimulatedClaims

_PLAN_OF_EMPLOYER_TYPE = {"private": "illustrative-private", "public": "illustrative-public"}
PLANS = tuple(_PLAN_OF_EMPLOYER_TYPE.values())
YEARS = 8

# The shape of Ohio's fund: 600 groups hold 100,000 of 230,000 policies, and the largest has 1,420 members.
_POLICIES_PER_GROUP = 383
_SHARE_IN_GROUPS = 0.435
_LARGEST_GROUP = 1420
_YEARS_BEFORE_GROUPS = 4
_SHARE_LEAVING_GROUP = 0.01

_SHARE_PUBLIC = 0.03
_SHARE_AUDITED = 0.05
_MEDIAN_PAYROLL = {"private": 90_000, "public": 900_000}
_MOST_PAYROLL = 4e8
_MEAN_CLAIM = 11_000
_OFFICE_CLASS = "8810"

_LEAST_LARGE_DEDUCTIBLE = 25_000
_SMALL_LEVELS = (500, 1000, 2500, 5000, 10_000)
_LEVELS = (*_SMALL_LEVELS, 25_000, 50_000, 100_000)
# The lowest is chosen twice as often as each of the others.
_LARGE_LEVELS_TO_DRAW = (25_000, 25_000, 50_000, 100_000)

_PLACES = "Ash Birch Cedar Elm Harbor Lakeside Maple Meadow Northfield Oak Prairie Ridge River Summit Valley".split()  # noqa: SIM905


def simulate(policies: int, seed: int, until: date) -> Iterator[str]:
    """A book's JSON lines in the order that they would arrive: mostly by time, some late, and some twice."""
    with ExitStack() as open_files:
        rng = random.Random(seed)
        arrivals = Arrivals(rng, until, open_files)
        _Book(rng, until, arrivals).send(policies)
        yield from arrivals.lines()


class _Employer(NamedTuple):
    policy_id: str
    name: str
    employer_type: str
    # Before the first year's growth.
    payroll: float
    wants_large_deductible: bool
    class_code: str
    # The class's, for each $100 of payroll.
    base_rate: float
    expected_loss_rate: float


class _Book:
    """Sends the events of a book's policies, and then of its groups."""

    def __init__(self, rng: random.Random, until: date, arrivals: Arrivals) -> None:
        self._rng = rng
        self._until = until
        self._arrivals = arrivals
        self._claims = SimulatedClaims(rng, arrivals)
        self._first_year = until.year - YEARS + 1
        self._classes = {
            employer_type: bundled_plan(plan_name).classes
            for employer_type, plan_name in _PLAN_OF_EMPLOYER_TYPE.items()
        }

    def send(self, policies: int) -> None:
        may_join_groups = []
        for number in range(1, policies + 1):
            employer = self._draw_employer(number)
            self._register(employer)
            self._maybe_elect_deductible(employer)
            self._send_years(employer)
            if employer.employer_type == "private" and not employer.wants_large_deductible:
                may_join_groups.append(employer.policy_id)
        joining = min(len(may_join_groups), round(policies * _SHARE_IN_GROUPS))
        joiners = self._rng.sample(may_join_groups, joining)
        for rank, members in enumerate(_groups_of(joiners, policies)):
            self._file_rosters(rank, members)

    def _draw_employer(self, number: int) -> _Employer:
        rng = self._rng
        employer_type = "public" if rng.random() < _SHARE_PUBLIC else "private"
        payroll = min(rng.lognormvariate(math.log(_MEDIAN_PAYROLL[employer_type]), 1.6), _MOST_PAYROLL)
        wants_large_deductible = payroll > 3e6 and rng.random() < 0.5
        main_class = rng.choice(self._classes[employer_type])
        place = rng.choice(_PLACES)
        trade, _, _ = str(main_class.description).partition(" (")
        return _Employer(
            policy_id=f"P{number:06d}",
            name=f"{place} {trade} {number}",
            employer_type=employer_type,
            payroll=payroll,
            wants_large_deductible=wants_large_deductible,
            class_code=main_class.class_code,
            base_rate=float(main_class.base_rate or 0),
            expected_loss_rate=float(main_class.expected_loss_rate or 0),
        )

    def _register(self, employer: _Employer) -> None:
        opened = date(self._first_year, 1, 1)
        self._arrivals.send(
            "policies",
            "policy.registered",
            opened,
            policy_id=employer.policy_id,
            name=employer.name,
            employer_type=employer.employer_type,
            effective_on=opened,
        )

    def _maybe_elect_deductible(self, employer: _Employer) -> None:
        rng = self._rng
        wants_large = employer.wants_large_deductible
        wants_any = wants_large or (employer.payroll > 150_000 and rng.random() < 0.15)
        if not wants_any:
            return
        year = rng.choice(range(self._first_year, self._until.year))
        wanted_level = rng.choice(_LARGE_LEVELS_TO_DRAW if wants_large else _SMALL_LEVELS)
        wants_stop_loss = wants_large and rng.random() < 0.7
        premium = employer.payroll * employer.base_rate / 100
        level = _highest_level_allowed(wanted_level, premium)
        if level is None:
            return
        may_have_stop_loss = level >= max(_LEAST_LARGE_DEDUCTIBLE, premium / 15)
        self._arrivals.send(
            "policies",
            "deductible.elected",
            date(year, 1, 1),
            policy_id=employer.policy_id,
            policy_year=year,
            per_claim=money(level),
            stop_loss=wants_stop_loss and may_have_stop_loss,
        )

    def _send_years(self, employer: _Employer) -> None:
        """Each year's payroll and injuries, and for the last two years a larger employer's published EM."""
        # The employer's losses, as a multiple of those expected of its class.
        risk = self._rng.gammavariate(4, 0.25)
        payroll = employer.payroll
        has_office = employer.employer_type == "private" and employer.class_code != _OFFICE_CLASS and payroll > 150_000
        for year in range(self._first_year, self._until.year + 1):
            payroll *= self._rng.lognormvariate(0.02, 0.08)
            payroll_by_class = {employer.class_code: payroll}
            if has_office:
                payroll_by_class[_OFFICE_CLASS] = payroll * 0.15
            self._report_payroll(employer.policy_id, year, payroll_by_class)
            if year >= self._until.year - 1 and payroll > 200_000:
                self._publish_em(employer.policy_id, year, risk)
            expected_losses = risk * payroll * employer.expected_loss_rate / 100
            self._injure(employer.policy_id, year, claims_a_year=expected_losses / _MEAN_CLAIM * 1.03)

    def _report_payroll(self, policy_id: str, year: int, payroll_by_class: dict[str, float]) -> None:
        rng = self._rng
        filed = date(year + 1, 1, 10) + timedelta(rng.randint(0, 50))
        factor_by_day = {filed: 1.0}
        if rng.random() < _SHARE_AUDITED:
            audited = filed + timedelta(rng.randint(100, 300))
            factor_by_day[audited] = rng.uniform(0.95, 1.15)
        for day, factor in factor_by_day.items():
            lines = [
                {"class_code": class_code, "payroll": money(payroll * factor)}
                for class_code, payroll in payroll_by_class.items()
            ]
            self._arrivals.send(
                "payroll",
                "payroll.reported",
                day,
                policy_id=policy_id,
                period_start=date(year, 1, 1),
                period_end=date(year, 12, 31),
                lines=lines,
            )

    def _publish_em(self, policy_id: str, year: int, risk: float) -> None:
        em = 1 + 0.3 * (risk - 1)
        em = min(max(em, 0.4), 2.5)
        day = date(year, 1, 1)
        self._arrivals.send("policies", "em.published", day, policy_id=policy_id, policy_year=year, em=money(em))

    def _injure(self, policy_id: str, year: int, claims_a_year: float) -> None:
        """Injuries come as a Poisson process through the year."""
        share_of_year = self._rng.expovariate(claims_a_year)
        while share_of_year < 1:
            self._claims.add(policy_id, injured=date(year, 1, 1) + timedelta(int(share_of_year * 365)))
            share_of_year += self._rng.expovariate(claims_a_year)

    def _file_rosters(self, rank: int, members: list[str]) -> None:
        """Rosters are filed ahead of their year, so that coming modifiers are projected for the group."""
        group_id = f"G{rank + 1:03d}"
        name = f"{_PLACES[rank % len(_PLACES)]} Employers {rank + 1}"
        first_year = self._first_year + _YEARS_BEFORE_GROUPS
        last_year = policy_year_of(self._until, "private") + 2
        for year in range(first_year, last_year + 1):
            filed = date(year - 2, 7, 1) + timedelta(self._rng.randint(0, 60))
            self._arrivals.send(
                "groups", "roster.filed", filed, group_id=group_id, policy_year=year, name=name, members=members
            )
            # The largest group keeps its size.
            if rank > 0:
                self._remove_some_members(group_id, year, filed, members)

    def _remove_some_members(self, group_id: str, year: int, filed: date, members: list[str]) -> None:
        for policy_id in members:
            if self._rng.random() < _SHARE_LEAVING_GROUP:
                left = filed + timedelta(self._rng.randint(1, 200))
                self._arrivals.send(
                    "groups", "roster.member_removed", left, group_id=group_id, policy_year=year, policy_id=policy_id
                )


def _highest_level_allowed(wanted_level: int, premium: float) -> int | None:
    """A deductible that is well within the share of premium that the rules allow, whatever the EM."""
    for level in reversed(_LEVELS):
        share_of_premium = 0.16 if level >= _LEAST_LARGE_DEDUCTIBLE else 0.1
        if level <= min(wanted_level, premium * share_of_premium):
            return level
    return None


def _groups_of(joiners: list[str], policies: int) -> Iterator[list[str]]:
    """The members of each group, the largest group first. Even a small book has up to three."""
    groups = max(policies // _POLICIES_PER_GROUP, min(3, len(joiners) // 4))
    weights = [1 / (rank + 21) for rank in range(groups)]
    has_room_for_largest = len(joiners) >= 3 * _LARGEST_GROUP
    unplaced = joiners
    for rank, weight in enumerate(weights):
        if rank == 0 and has_room_for_largest:
            size = _LARGEST_GROUP
        else:
            fair_share = round(len(unplaced) * weight / sum(weights[rank:]))
            size = min(fair_share, _LARGEST_GROUP)
        yield sorted(unplaced[:size])
        unplaced = unplaced[size:]
