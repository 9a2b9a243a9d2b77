"""Seeded books that mix every event type, cut into parts that arrive between monthly runs.

Each starts as a sound book, so that it bills, and is then disturbed: by notices, successions, corrections and
retractions. Dates crowd round the days on which a rule changes its answer.
"""

import random
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

from tests.support.books import event
from tests.support.oracle import Plan
from tests.support.oracle.arithmetic import ONE_DAY, first_day, last_day, second_half

YEARS = (2013, 2014, 2015)
CLASSES = {"public": ("9431", "9433", "9434"), "private": ("3632", "8829", "5183")}
OTHER_TYPE = {"public": "private", "private": "public"}
UNREGISTERED = "GHOST"
RUNS = 7


class Part(NamedTuple):
    """Events, and the month that is billed once they have arrived."""

    events: list
    month: str


def mixed_book(seed):
    return _Writer(seed).parts()


class _Writer:
    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.pick = self.rng.choice
        self.kind = self.pick(["public", "private"])
        self.plan = Plan(f"illustrative-{self.kind}")
        self.policies = ["A", "b", "É", "D/1", "E"][: self.rng.randint(4, 5)]
        self.arrivals = []  # (the number of its part, the event)
        self.is_disturbing = False

    def parts(self):
        for policy_id in self.policies:
            self.employer(policy_id)
        for year in YEARS:
            self.programs(year)
        for number in range(self.rng.randint(9, 13)):
            self.claim(f"C{number}", self.pick(self.policies), self.day())
        for number in range(self.rng.randint(2, 5)):
            self.claim(f"OLD{number}", self.pick(self.policies), self.any_day(2009, 2012))
        if self.kind == "private" and self.chance(0.7):
            self.one_claim()
        for _ in range(self.rng.randint(2, 5)):
            self.remittance()
        self.is_disturbing = True
        weights = {
            self.deductible_notice: 4,
            self.retro_notice: 3,
            self.other_notice: 2,
            self.refiling: 3,
            self.roster_change: 2,
            self.succession: 4,
            self.cancellation: 2,
            self.condition: 3,
            self.migration: 2,
            self.carry_over: 1,
            self.audit: 2,
            self.publication: 2,
            self.claim_correction: 3,
            self.claim_news: 4,
            self.new_registration: 1,
            self.retraction: 6,
            self.lost_fact: 3,
        }
        for disturb in self.rng.choices(list(weights), list(weights.values()), k=self.rng.randint(6, 20)):
            disturb()
        self.rng.shuffle(self.arrivals)
        return [Part([e for at, e in self.arrivals if at == index], month) for index, month in enumerate(self.months())]

    def months(self):
        evaluations = [last_day(self.kind, year) for year in range(2013, 2019)]
        usual = [*evaluations, *evaluations, *(self.any_day(2013, 2019) for _ in range(12))]
        # Only the tenth evaluation of a retro plan counts reserves.
        months = {f"{last_day(self.kind, self.pick(YEARS) + 9):%Y-%m}"} if self.chance(0.3) else set()
        while len(months) < RUNS:
            months.add(f"{self.pick(usual):%Y-%m}")
        return sorted(months)

    def add(self, type_, source=None, after=None, part=None, **data):
        """Most of the sound book comes first. A disturbance comes at any time, and mostly after what it alters."""
        if part is None and after is not None and self.chance(0.9):
            part = self.rng.randint(min(after + 1, RUNS - 1), RUNS - 1)
        elif part is None:
            part = self.rng.randrange(RUNS) if self.is_disturbing or self.chance(0.06) else 0
        # Few distinct moments, so that source and id sometimes decide which is the latest.
        in_order = part + 1 if self.is_disturbing else 0
        hours = in_order if self.chance(0.9) else self.rng.randrange(RUNS)
        time = datetime(2013, 1, 1, tzinfo=UTC) + timedelta(hours=hours)
        fields = {name: str(v) if isinstance(v, date) else v for name, v in data.items() if v is not None}
        made = event(type_, fields, f"{len(self.arrivals):03}", source or self.pick("aaaB"), time.isoformat())
        self.arrivals.append((part, made))
        return part

    def sent(self, type_, **where):
        """(part, data) of one earlier event, or (None, None)."""
        at, found = self.pick(self.matching(type_, **where) or [(None, {"data": None})])
        return at, found["data"]

    def matching(self, type_, **where):
        return [(at, e) for at, e in self.arrivals if e["type"] == type_ and where.items() <= e["data"].items()]

    def chance(self, probability):
        return self.rng.random() < probability

    def maybe(self, value, probability=0.3):
        return value if self.chance(probability) else None

    def money(self, *sizes):
        return f"{self.rng.randrange(1, 100 * self.pick(sizes or (3_000, 30_000, 200_000))) / 100:.2f}"

    def any_day(self, first_year, last_year):
        return date(first_year, 1, 1) + timedelta(self.rng.randrange(365 * (last_year - first_year + 1)))

    def near(self, edge):
        return edge + timedelta(self.pick([-1, 0, 0, 1]))

    def day(self, years=YEARS):
        year = self.pick(years)
        if self.chance(0.4):
            return self.near(self.pick([first_day, second_half])(self.kind, year))
        return first_day(self.kind, year) + timedelta(self.rng.randrange(365))

    def later(self, start):
        if self.chance(0.15):
            return max(start, self.near(last_day(self.kind, start.year + self.rng.randint(0, 3))))
        return start + timedelta(self.rng.randrange(self.pick([60, 400, 1300])))

    def notice_day(self, year):
        """Timely, on the edge, or late."""
        deadline = self.plan.deadline("retro", year)
        return self.pick([deadline - timedelta(20), deadline, deadline + ONE_DAY, self.day([year])])

    def application_day(self, year):
        timely = self.plan.deadline("retro", year) - timedelta(self.pick([0, 10, 30]))
        return self.pick([None, None, timely, timely, timely, self.notice_day(year)])

    # The sound book

    def register(self, policy_id, kind, effective_on, after=None):
        terms = {"name": policy_id, "employer_type": kind, "effective_on": effective_on}
        self.add("policy.registered", after=after, policy_id=policy_id, **terms)

    def payroll(self, policy_id, start, end, yearly, kind=None):
        share = ((end - start).days + 1) / 365 * self.rng.uniform(0.4, 0.7)
        codes = self.rng.sample(CLASSES[kind or self.kind], self.pick([1, 2, 2]))
        lines = [
            {"class_code": code, "payroll": f"{yearly * share * self.rng.uniform(0.8, 1.2):.2f}"} for code in codes
        ]
        self.add("payroll.reported", policy_id=policy_id, period_start=start, period_end=end, lines=lines)

    def employer(self, policy_id):
        is_last = policy_id == self.policies[-1]
        kind = OTHER_TYPE[self.kind] if is_last and self.chance(0.1) else self.kind
        begins = self.day([2013, 2014]) if is_last and self.chance(0.6) else date(2008, 1, 1)
        self.register(policy_id, kind, begins)
        yearly = self.pick([1, 5, 12, 12, 30, 150]) * 10**6
        if begins.year < 2012:
            self.payroll(policy_id, begins, date(2011, 12, 31), yearly, kind)
        reports_as = self.pick([kind, "public"])  # A public year is the calendar year.
        for year in range(2012, 2017):
            start, end = max(begins, first_day(reports_as, year)), last_day(reports_as, year)
            if start <= end and self.chance(0.98):
                self.payroll(policy_id, start, end, yearly, kind)
        for year in range(2012, 2016):
            if self.chance(0.35):
                self.publish(policy_id, year)

    def publish(self, policy_id, year):
        self.add("em.published", policy_id=policy_id, policy_year=year, em=self.pick(["0.28", "0.47", "0.55", "1.10"]))

    def programs(self, year):
        free = self.rng.sample(self.policies, len(self.policies))
        if self.chance(0.6):
            size = self.rng.randint(2, 3)
            members, free = free[:size], free[size:]
            terms = {"program": "retro", "maximum_ratio": self.group_ratio(), "filed_on": self.application_day(year)}
            self.add("roster.filed", group_id="R", policy_year=year, members=members, **terms)
        if self.chance(0.4):
            self.add("roster.filed", group_id="X", policy_year=year, members=free[-self.rng.randint(2, 3) :])
        for policy_id in free:
            if self.chance(0.35):
                self.enrol_in_retro(policy_id, year, self.application_day(year))
            elif self.chance(0.65):
                self.elect(policy_id, year, self.application_day(year))
        for policy_id in self.policies:
            ours = {"policy_id": policy_id, "policy_year": year}
            if self.chance(0.25):
                terms = {"level": self.pick(["basic", "advanced"]), "applied_on": self.application_day(year)}
                self.add("program.enrolled", **ours, program="drug_free", **terms)
            if self.chance(0.08):
                program = self.pick(["medical_only", "salary_continuation", "safety_council"])
                self.add("program.enrolled", **ours, program=program)

    def group_ratio(self):
        return self.pick(["1.05", "1.25", "1.50", "2.00"]) if self.chance(0.97) else "1.33"

    def elect(self, policy_id, year, applied_on, per_claim=None, after=None):
        per_claim = per_claim or self.pick(["500", "10000", "10000", "25000", "100000"])
        terms = {
            "per_claim": per_claim,
            "stop_loss": self.maybe(True, 0.6 if int(per_claim) >= 25_000 else 0.1),
            "aggregate_limit": self.maybe(self.money(30_000), 0.15),
            "applied_on": applied_on,
        }
        self.add("deductible.elected", after=after, policy_id=policy_id, policy_year=year, **terms)

    def enrol_in_retro(self, policy_id, year, applied_on, after=None):
        terms = {
            "maximum_ratio": self.pick(["1.50", "2.00"]) if self.chance(0.97) else "1.75",
            "per_claim_limit": self.maybe("100000", 0.5),
            "applied_on": applied_on,
        }
        self.add("program.enrolled", after=after, policy_id=policy_id, policy_year=year, program="retro", **terms)

    def report(self, claim_id, policy_id, injured, kind=None, after=None):
        terms = {
            "injury_date": injured,
            "kind": kind or self.pick(["medical_only", "lost_time", "lost_time", "permanent_total", "death"]),
            "reported_on": self.maybe(self.later(injured), 0.15),
            "accident_id": self.maybe("FIRE", 0.15),
        }
        self.add("claim.reported", after=after, claim_id=claim_id, policy_id=policy_id, **terms)

    def pay(self, claim_id, payment_id, on, amount):
        category = self.pick(["medical", "medical", "medical", "indemnity", "indemnity", "expense"])
        self.add("payment.made", claim_id=claim_id, payment_id=payment_id, paid_on=on, category=category, amount=amount)

    def claim(self, claim_id, policy_id, injured):
        self.report(claim_id, policy_id, injured)
        self.pay(claim_id, "1", injured + timedelta(self.rng.randrange(60)), self.money(30_000, 200_000, 700_000))
        for _ in range(self.rng.randint(0, 3)):
            self.transaction(claim_id, injured)

    def transaction(self, claim_id, injured):
        claim, on = {"claim_id": claim_id}, self.later(injured)
        match self.rng.randrange(11):
            case 0:
                self.add("payment.voided", **claim, payment_id=self.pick("12"), voided_on=on)
            case 1:
                self.add("recovery.received", **claim, recovery_id="1", received_on=on, amount=self.money())
            case 2:
                status = self.pick(["open", "closed", "denied"])
                self.add("claim.status_changed", **claim, effective_on=on, status=status)
            case 3:
                figures = {"paid": {"medical": self.money()}, "outstanding": self.maybe({"indemnity": self.money()})}
                self.add("claim.valued", **claim, valued_on=on, **figures)
            case 4:
                terms = {"birth_year": 1970, "amount": "400", "frequency": "weekly"}
                self.add("benefit.awarded", **claim, effective_on=on, **terms)
            case 5 | 6 | 7:
                category = self.pick(["medical", "indemnity"])
                self.add("reserve.changed", **claim, effective_on=on, category=category, outstanding=self.money())
            case _:
                self.pay(claim_id, self.pick("123"), on, (self.maybe("-", 0.1) or "") + self.money())

    def one_claim(self):
        """An employer of its own, since the program asks for a record that no other here has."""
        self.register("O", self.kind, date(2008, 1, 1))
        for start, end in ((2008, 2011), (2012, 2013), (2014, 2016)):
            self.payroll("O", date(start, 1, 1), date(end, 12, 31), self.pick([250_000, 300_000]))
        if self.chance(0.9):
            self.add("roster.filed", group_id="X", policy_year=2012, members=["O", self.pick(self.policies)])
        injured = self.any_day(2011, 2011) if self.chance(0.9) else self.any_day(2010, 2010)
        self.report("BIG", "O", injured, "lost_time")
        self.pay("BIG", "1", injured, "60000" if self.chance(0.9) else "5000")
        for number in range(self.pick([0, 0, 1, 2, 4])):
            injured = self.any_day(2010, 2013)
            self.report(f"SMALL{number}", "O", injured, "medical_only" if self.chance(0.9) else "lost_time")
            self.pay(f"SMALL{number}", "1", injured, self.money(900, 900, 9_000))
        for year in YEARS:
            ours = {"policy_id": "O", "policy_year": year}
            if self.chance(0.9):
                terms = {"claim_id": "BIG", "applied_on": self.maybe(self.application_day(year))}
                self.add("program.enrolled", **ours, program="one_claim", **terms)
            if self.chance(0.3):
                self.add("program.enrolled", **ours, program="drug_free", level="advanced")
            if self.chance(0.2):
                self.publish("O", year - 1)
            if self.chance(0.15):
                self.leave("O", year, "one_claim", self.notice_day(year))
        if self.chance(0.4):
            self.condition("O")
        self.policies.append("O")

    def remittance(self):
        terms = {
            "remittance_id": str(self.rng.randrange(6)),
            "policy_id": self.pick(self.policies),
            "received_on": self.any_day(2013, 2018),
            "amount": self.money(),
            "invoice_number": self.maybe(f"{self.rng.randint(1, 9):06}", 0.7),
        }
        self.add("remittance.received", **terms)

    # Disturbances

    def leave(self, policy_id, year, program, on, reason=None, after=None):
        terms = {"program": program, "reason": reason or self.pick(["withdrew", "withdrew", "removed"]), "left_on": on}
        self.add("program.left", after=after, policy_id=policy_id, policy_year=year, **terms)

    def deductible_notice(self):
        at, election = self.sent("deductible.elected")
        policy_id = election["policy_id"] if election else self.pick(self.policies)
        year = min((election["policy_year"] if election else 2013) + self.pick([0, 0, 1]), YEARS[-1])
        if self.chance(0.5):
            self.elect(policy_id, year, self.maybe(self.notice_day(year), 0.8), self.maybe("0", 0.4), at)
        elif self.chance(0.6):
            self.leave(policy_id, year, "deductible", self.notice_day(year), "withdrew", at)
        else:
            on = second_half(self.kind, year) - timedelta(self.pick([29, 30, 31, 90]))
            self.leave(policy_id, year, "deductible", on, "removed", at)

    def retro_notice(self):
        at, plan = self.sent("program.enrolled", program="retro")
        if plan is None or self.chance(0.15):
            self.enrol_in_retro(self.pick(self.policies), self.pick(YEARS), None)
            return
        policy_id, year = plan["policy_id"], plan["policy_year"]
        if self.chance(0.5):
            self.enrol_in_retro(policy_id, year, self.maybe(self.notice_day(year), 0.8), at)
        else:
            self.leave(
                policy_id,
                year,
                "retro",
                self.later(self.day([year])) if self.chance(0.3) else self.notice_day(year),
                after=at,
            )

    def other_notice(self):
        _, enrolment = self.sent("program.enrolled")
        if enrolment and self.chance(0.5):
            year = enrolment["policy_year"]
            self.leave(enrolment["policy_id"], year, enrolment["program"], self.notice_day(year))
        else:
            _, published = self.sent("em.published")
            year = published["policy_year"] + 1 if published else 2014
            on = self.near(self.plan.date_of(self.plan.parameters["cap_opt_out"], year))
            self.leave(published["policy_id"] if published else "A", year, "em_cap", on)

    def refiling(self):
        at, filing = self.sent("roster.filed")
        if filing is None:
            return
        changes = [
            {"members": self.rng.sample(self.policies, self.rng.randint(1, 3))},
            {"members": filing["members"][1:]},
            {"members": sorted({*filing["members"], self.pick([*self.policies, UNREGISTERED])})},
            {"maximum_ratio": self.group_ratio()},
            {"maximum_ratio": None},
            {"maximum_ratio": None, "program": self.pick([None, "experience"])},
            {"group_id": "R2"},
        ]
        dated = {"filed_on": self.maybe(self.notice_day(filing["policy_year"]), 0.6)}
        self.add("roster.filed", after=at, **filing | dated | self.pick(changes))

    def roster_change(self):
        at, filing = self.sent("roster.filed")
        ours = {"group_id": filing["group_id"], "policy_year": filing["policy_year"]} if filing else None
        if ours and filing["members"] and self.chance(0.5):
            self.add("roster.member_removed", after=at, **ours, policy_id=self.pick(filing["members"]))
        elif ours:
            self.add("roster.member_added", after=at, **ours, policy_id=self.pick(self.policies))

    def succession(self):
        """Sometimes the next link of a chain or a circle, and sometimes a correction, perhaps to an unknown id."""
        at, earlier = self.sent("policy.succeeded")
        policy_id, on = self.pick(self.policies), self.day([*YEARS, 2016, 2017])
        if earlier and self.chance(0.35):
            policy_id = earlier["successor_id"]
        elif earlier and self.chance(0.5):
            policy_id, on = earlier["policy_id"], self.pick([earlier["effective_on"], on])
        others = [one for one in (*self.policies, self.policies[-1], UNREGISTERED) if one != policy_id]
        terms = {"successor_id": self.pick(others), "effective_on": on, "debtor_in_possession": self.maybe(True, 0.2)}
        self.add("policy.succeeded", after=at, policy_id=policy_id, **terms)

    def cancellation(self):
        _, filing = self.sent("roster.filed", program="retro")
        policy_id = self.pick((filing and self.chance(0.6) and filing["members"]) or self.policies)
        self.add("policy.cancelled", policy_id=policy_id, cancelled_on=self.day([*YEARS, 2016, 2017]))

    def condition(self, policy_id=None):
        policy_id, year = policy_id or self.pick(self.policies), self.pick(YEARS)
        tested = self.pick([self.plan.deadline("em_cap", year), self.plan.deadline("retro", year), self.day([year])])
        if self.chance(0.5):
            start = tested - timedelta(self.pick([20, 40, 41, 100, 380]))
            reinstated = self.maybe(start + timedelta(self.pick([10, 40, 41, 70])), 0.9)
            self.add("coverage.lapsed", policy_id=policy_id, lapsed_on=start, reinstated_on=reinstated)
        else:
            terms = {"settled_on": self.maybe(self.near(tested), 0.7), "disputed": self.maybe(True, 0.15)}
            due = tested - timedelta(self.pick([45, 46, 90]))
            self.add("arrears.reported", policy_id=policy_id, due_on=due, amount=self.money(), **terms)

    def migration(self):
        policy_id = self.pick(self.policies)
        self.add("history.started", policy_id=policy_id, starts_on=self.day([*YEARS, 2016]))
        for year in YEARS:
            _, filing = self.sent("roster.filed", program="retro", policy_year=year)
            together = filing["members"] if filing and policy_id in filing["members"] else [policy_id]
            for member in together if self.chance(0.75) else ():
                self.carry_retro_over(member, year)

    def carry_retro_over(self, policy_id, year):
        billed = self.pick(["0", self.money(), "-" + self.money()])
        self.add("retro.carried_over", policy_id=policy_id, policy_year=year, billed=billed)

    def carry_over(self):
        _, election = self.sent("deductible.elected")
        if election and self.chance(0.7):
            ours = {"policy_id": election["policy_id"], "policy_year": election["policy_year"]}
            self.add("deductible.carried_over", **ours, billed=self.money(3_000, 30_000))
        else:
            self.carry_retro_over(self.pick(self.policies), self.pick(YEARS))

    def audit(self):
        start = self.pick([self.day(), first_day(self.kind, self.pick(YEARS))])
        self.payroll(self.pick(self.policies), start, start + timedelta(self.pick([90, 364, 500])), 10**7)

    def publication(self):
        self.publish(self.pick(self.policies), self.pick(YEARS))

    def claim_correction(self):
        at, report = self.sent("claim.reported")
        policy_id = self.pick([report["policy_id"], *self.rng.sample(self.policies, 2), UNREGISTERED])
        injured = self.pick([date.fromisoformat(report["injury_date"]), self.day()])
        self.report(report["claim_id"], policy_id, injured, after=at)

    def claim_news(self):
        _, report = self.sent("claim.reported")
        self.transaction(report["claim_id"], date.fromisoformat(report["injury_date"]))

    def new_registration(self):
        """A policy's start is corrected, or the unknown id turns out to be real."""
        self.register(self.pick([UNREGISTERED, *self.policies[:2]]), self.kind, self.day([2013]), after=0)

    def retraction(self):
        """A type first, so that the rare ones are retracted as often as payments."""
        types = sorted({e["type"] for _, e in self.arrivals} - {"event.retracted"})
        types += [one for one in types if one in ("policy.succeeded", "claim.reported", "roster.filed")] * 2
        self.retract(self.pick(types))

    def retract(self, type_, **where):
        """Sometimes it is sent again later, which ends a hold."""
        at, target = self.pick(self.matching(type_, **where))
        key = next(name for name in ("group_id", "claim_id", "policy_id") if name in target["data"])
        at = self.add("event.retracted", target["source"], at, event_id=target["id"], **{key: target["data"][key]})
        if self.chance(0.4):
            self.add(type_, after=at, **target["data"])

    def lost_fact(self):
        """Something that a bill rests on goes missing."""
        _, election = self.sent("deductible.elected")
        _, report = self.sent("claim.reported", **({"policy_id": election["policy_id"]} if election else {}))
        policy_id, successor_id = self.rng.sample(self.policies, 2)
        match self.rng.randrange(4):
            case 0:
                self.retract("policy.registered")
            case 1 if report:
                self.retract("claim.reported", claim_id=report["claim_id"])
            case 2:
                self.retract("payroll.reported")
            case _:
                terms = {"policy_id": policy_id, "effective_on": self.day()}
                at = self.add("policy.succeeded", part=0, successor_id=successor_id, **terms)
                self.add("policy.succeeded", after=at + 2, successor_id=UNREGISTERED, **terms)
