"""An invented book that behaves like a real one, for demos, tests and benchmarks. Its rates are illustrative."""

import json
import math
import random
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import date, timedelta
from typing import IO, Any, NamedTuple

from compledger.rules.dates import policy_year_of
from compledger.rules.plans.bundled import bundled_plan

PLANS = ("illustrative-private", "illustrative-public")
YEARS = 8
# The shape of Ohio's fund: 600 groups hold 100,000 of 230,000 policies, and the largest has 1,420 members.
_POLICIES_PER_GROUP, _SHARE_IN_GROUPS, _LARGEST_GROUP = 383, 0.435, 1420
_MEAN_CLAIM = 11_000
_LEVELS = 500, 1000, 2500, 5000, 10_000, 25_000, 50_000, 100_000
_PLACES = "Ash Birch Cedar Elm Harbor Lakeside Maple Meadow Northfield Oak Prairie Ridge River Summit Valley".split()  # noqa: SIM905


class _Kind(NamedTuple):
    name: str
    weight: float
    median_cost: float
    spread: float
    indemnity_share: float
    median_days_open: float


_KINDS = (
    _Kind("medical_only", 0.80, 600, 1.1, 0.0, 70),
    _Kind("lost_time", 0.194, 18_000, 1.3, 0.55, 650),
    _Kind("permanent_total", 0.004, 450_000, 0.6, 0.7, 7000),
    _Kind("death", 0.002, 300_000, 0.5, 0.9, 5000),
)


def simulate(policies: int, seed: int, until: date) -> Iterator[str]:
    """JSON lines in the order that they would arrive: mostly by time, some late, and some twice."""
    with ExitStack() as files:
        book = _Book(random.Random(seed), until, files)
        book.write(policies)
        # Spooled by month of arrival, so that memory is bounded by one month of a book of any size.
        for month in sorted(book.spools):
            spool = book.spools[month]
            spool.seek(0)
            yield from (line.partition(" ")[2] for line in sorted(spool))


def _money(amount: float) -> str:
    return f"{amount:.2f}"


class _Book:
    def __init__(self, rng: random.Random, until: date, files: ExitStack) -> None:
        self._rng, self._until, self._files = rng, until, files
        self._years = range(until.year - YEARS + 1, until.year + 1)
        self._classes = {name.split("-")[1]: bundled_plan(name).classes for name in PLANS}
        self._events = 0
        self._reported: Counter[date] = Counter()
        self.spools: dict[str, IO[str]] = {}

    def _send(self, source: str, event_type: str, day: date, **data: Any) -> str | None:
        rng = self._rng
        if day > self._until:
            return None
        self._events += 1
        second = 28_800 + int(rng.random() * 36_000)
        clock = f"{second // 3600:02d}:{second // 60 % 60:02d}:{second % 60:02d}"
        event_id = f"{day.toordinal():x}{second:05x}-{self._events:x}"
        body = json.dumps(data, separators=(",", ":"), default=str)
        line = (
            f'{{"specversion":"1.0","id":"{event_id}","source":"{source}","type":"{event_type}",'
            f'"time":"{day}T{clock}Z","data":{body}}}\n'
        )
        luck = rng.random()
        delays = (0, rng.randint(0, 3)) if luck < 0.01 else (rng.randint(1, 90),) if luck < 0.04 else (0,)
        for delay in delays:
            arrives = min(day + timedelta(delay), self._until).isoformat()
            if arrives[:7] not in self.spools:
                self.spools[arrives[:7]] = self._files.enter_context(tempfile.TemporaryFile("w+"))  # noqa: SIM115
            self.spools[arrives[:7]].write(f"{arrives}{clock} {line}")
        return event_id

    def write(self, policies: int) -> None:
        rng, joiners = self._rng, []
        for number in range(1, policies + 1):
            policy_id, kind = f"P{number:06d}", "public" if rng.random() < 0.03 else "private"
            payroll = min(rng.lognormvariate(math.log(900_000 if kind == "public" else 90_000), 1.6), 4e8)
            large_deductible = payroll > 3e6 and rng.random() < 0.5
            self._policy(policy_id, kind, payroll, large_deductible)
            if kind == "private" and not large_deductible:
                joiners.append(policy_id)
        self._groups(rng.sample(joiners, min(len(joiners), round(policies * _SHARE_IN_GROUPS))), policies)

    def _policy(self, policy_id: str, kind: str, payroll: float, large_deductible: bool) -> None:
        rng, opened = self._rng, date(self._years[0], 1, 1)
        trade = rng.choice(self._classes[kind])
        name = f"{rng.choice(_PLACES)} {str(trade.description).partition(' (')[0]} {int(policy_id[1:])}"
        terms = {"policy_id": policy_id, "name": name, "employer_type": kind, "effective_on": opened}
        self._send("policies", "policy.registered", opened, **terms)
        if large_deductible or (payroll > 150_000 and rng.random() < 0.15):
            year = rng.choice(self._years[:-1])
            level = rng.choice(
                (25_000, 25_000, 50_000, 100_000) if large_deductible else (500, 1000, 2500, 5000, 10_000)
            )
            # Well within the share of premium that the rules allow, whatever the EM.
            premium = payroll * float(trade.base_rate or 0) / 100
            allowed = [one for one in _LEVELS if one <= min(level, premium * (0.16 if one >= 25_000 else 0.1))]
            stop_loss = large_deductible and rng.random() < 0.7
            if level := max(allowed, default=0):
                election = {"per_claim": _money(level), "stop_loss": stop_loss and max(25_000, premium / 15) <= level}
                terms = {"policy_id": policy_id, "policy_year": year, **election}
                self._send("policies", "deductible.elected", date(year, 1, 1), **terms)
        risk, office = rng.gammavariate(4, 0.25), kind == "private" and trade.class_code != "8810" and payroll > 150_000
        for year in self._years:
            payroll *= rng.lognormvariate(0.02, 0.08)
            self._payroll(policy_id, year, {trade.class_code: payroll} | ({"8810": payroll * 0.15} if office else {}))
            if year >= self._years[-2] and payroll > 200_000:
                em = _money(min(max(1 + 0.3 * (risk - 1), 0.4), 2.5))
                self._send("policies", "em.published", date(year, 1, 1), policy_id=policy_id, policy_year=year, em=em)
            # Injuries as a Poisson process through the year.
            rate = risk * payroll * float(trade.expected_loss_rate or 0) / 100 / _MEAN_CLAIM * 1.03
            moment = rng.expovariate(rate)
            while moment < 1:
                self._claim(policy_id, date(year, 1, 1) + timedelta(int(moment * 365)))
                moment += rng.expovariate(rate)

    def _payroll(self, policy_id: str, year: int, by_class: dict[str, float]) -> None:
        rng, period = self._rng, {"period_start": date(year, 1, 1), "period_end": date(year, 12, 31)}
        filed = date(year + 1, 1, 10) + timedelta(rng.randint(0, 50))
        audits = [(filed + timedelta(rng.randint(100, 300)), rng.uniform(0.95, 1.15))] if rng.random() < 0.05 else []
        for day, factor in [(filed, 1.0), *audits]:
            lines = [{"class_code": code, "payroll": _money(amount * factor)} for code, amount in by_class.items()]
            self._send("payroll", "payroll.reported", day, policy_id=policy_id, **period, lines=lines)

    def _claim(self, policy_id: str, injured: date) -> None:
        rng = self._rng
        [kind] = rng.choices(_KINDS, [kind.weight for kind in _KINDS])
        reported = injured + timedelta(int(rng.lognormvariate(2, 1)) % 700)
        # Numbered in the order that they are reported, as a claims system does.
        self._reported[reported] += 1
        claim_id = f"C{reported:%y%j}-{self._reported[reported]:03d}"

        def send(event_type: str, day: date, **data: Any) -> str | None:
            return self._send("claims", event_type, day, claim_id=claim_id, **data)

        send("claim.reported", reported, policy_id=policy_id, injury_date=injured, kind=kind.name, reported_on=reported)
        cost = rng.lognormvariate(math.log(kind.median_cost), kind.spread)
        days_open = min(int(rng.lognormvariate(math.log(kind.median_days_open), 0.7)) + 7, 20_000)
        shares = {"medical": 1 - kind.indemnity_share} | (
            {"indemnity": kind.indemnity_share} if kind.indemnity_share else {}
        )
        for category, share in shares.items():
            estimate = _money(cost * share * rng.uniform(0.5, 1.1))
            send("reserve.changed", reported, effective_on=reported, category=category, outstanding=estimate)
        if rng.random() < 0.03:
            denied = reported + timedelta(rng.randint(5, 40))
            send("claim.status_changed", denied, effective_on=denied, status="denied")
            return
        count = max(1, min(int(math.sqrt(cost) / 13 * rng.uniform(0.6, 1.4)), 120))
        days = sorted(reported + timedelta(1 + int(days_open * rng.random() ** 1.6)) for _ in range(count))
        for number, day in enumerate(days, 1):
            [category] = rng.choices([*shares, "expense"], [*shares.values(), 0.04])
            payment = {"payment_id": f"{number}", "paid_on": day, "category": category}
            sent = send("payment.made", day, **payment, amount=_money(cost / count * rng.uniform(0.5, 1.5)))
            luck, later = rng.random(), day + timedelta(rng.randint(2, 45))
            if luck < 0.008:
                send("payment.voided", later, payment_id=f"{number}", voided_on=later)
            elif luck < 0.014:
                send("payment.made", later, **payment, amount=_money(cost / count))
            elif luck < 0.016 and sent:
                send("event.retracted", later, event_id=sent)
            if number % 8 == 0 and category in shares:
                left = _money(cost * shares[category] * (1 - number / count))
                send("reserve.changed", day, effective_on=day, category=category, outstanding=left)
        closed = days[-1] + timedelta(rng.randint(10, 60))
        if count > 5 and rng.random() < 0.05:
            send("recovery.received", closed, recovery_id="1", received_on=closed, amount=_money(cost * 0.2))
        send("claim.status_changed", closed, effective_on=closed, status="closed")

    def _groups(self, joiners: list[str], policies: int) -> None:
        count = max(policies // _POLICIES_PER_GROUP, min(3, len(joiners) // 4))
        weights = [1 / (rank + 21) for rank in range(count)]
        first = _LARGEST_GROUP if len(joiners) >= 3 * _LARGEST_GROUP else 0
        for rank, weight in enumerate(weights):
            size = (
                first if first and not rank else min(round(len(joiners) * weight / sum(weights[rank:])), _LARGEST_GROUP)
            )
            members, joiners = sorted(joiners[:size]), joiners[size:]
            group = {"group_id": f"G{rank + 1:03d}"}
            # Rosters are filed ahead of their year, so that coming modifiers are projected for the group.
            for year in range(self._years[4], policy_year_of(self._until, "private") + 3):
                filed = date(year - 2, 7, 1) + timedelta(self._rng.randint(0, 60))
                terms = {"name": f"{_PLACES[rank % len(_PLACES)]} Employers {rank + 1}", "members": members}
                self._send("groups", "roster.filed", filed, **group, policy_year=year, **terms)
                for leaver in members if rank else ():
                    if self._rng.random() < 0.01:
                        left = filed + timedelta(self._rng.randint(1, 200))
                        self._send("groups", "roster.member_removed", left, **group, policy_year=year, policy_id=leaver)
