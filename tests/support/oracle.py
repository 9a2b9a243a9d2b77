"""The rules as the docs word them, a day and a claim at a time. It shares no code with the ledger but the tables."""

from collections import defaultdict
from datetime import date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from math import floor

day = date.fromisoformat
LOSS = ("medical", "indemnity")


def two_places(value):
    return Decimal(floor(Fraction(value) * 100 + Fraction(1, 2))) / 100


class Oracle:
    def __init__(self, events, plans):
        retracted = {(e["source"], e["data"]["event_id"]) for e in events if e["type"] == "event.retracted"}
        self.events = sorted(
            (e for e in events if (e["source"], e["id"]) not in retracted),
            key=lambda e: (datetime.fromisoformat(e["time"]), e["source"], e["id"]),
        )
        self.plans = plans
        self.policies = {p["policy_id"]: p for p in self.latest("policy.registered", "policy_id")}
        self.claims = [c for c in self.latest("claim.reported", "claim_id") if c["policy_id"] in self.policies]

    def every(self, type_, **where):
        return [e["data"] for e in self.events if e["type"] == type_ and where.items() <= e["data"].items()]

    def latest(self, type_, *same, **where):
        return list({tuple(d[name] for name in same): d for d in self.every(type_, **where)}.values())

    def replaced(self):
        """(source, id) of each source's last word on a fact, where another source's is later."""
        watched = {
            "claim.reported": ("claim_id",),
            "payment.made": ("claim_id", "payment_id"),
            "recovery.received": ("claim_id", "recovery_id"),
        }
        said = defaultdict(list)
        for e in self.events:
            if e["type"] in watched:
                said[e["type"], *(e["data"][name] for name in watched[e["type"]])].append(e)
        return sorted(
            (source, last["id"])
            for events in said.values()
            for source, last in {e["source"]: e for e in events}.items()
            if last is not events[-1]
        )

    def known_from(self, policy_id):
        return min((day(h["starts_on"]) for h in self.every("history.started", policy_id=policy_id)), default=date.min)

    def payments(self, claim_id, category, on, after=date.min):
        voids = {v["payment_id"]: day(v["voided_on"]) for v in self.every("payment.voided", claim_id=claim_id)}
        return sum(
            Decimal(p["amount"])
            for p in self.latest("payment.made", "payment_id", claim_id=claim_id)
            if p["category"] == category and after < day(p["paid_on"]) <= on < voids.get(p["payment_id"], date.max)
        )

    def stated(self, claim_id, on, figure, category=None):
        """(day, amount) of each valuation by then that gives a figure, in order."""
        found = []
        for v in self.latest("claim.valued", "valued_on", claim_id=claim_id):
            amount = v.get(figure, {}).get(category) if category else v.get(figure)
            if amount is not None and day(v["valued_on"]) <= on:
                found.append((day(v["valued_on"]), Decimal(amount)))
        return sorted(found)

    def moved_on(self, transactions, stated, on):
        return transactions(on) + (stated[-1][1] - transactions(stated[-1][0]) if stated else 0)

    def figures(self, claim, on):
        """(status, paid, recovered, outstanding), or None if the claim does not exist yet."""
        key = claim["claim_id"]
        if day(claim.get("reported_on", claim["injury_date"])) > on:
            return None
        changes = self.latest("claim.status_changed", "effective_on", claim_id=key)
        statuses = sorted((day(s["effective_on"]), s["status"]) for s in changes if day(s["effective_on"]) <= on)
        status = statuses[-1][1] if statuses else "open"
        ended = max((when for when, what in statuses if what != "open"), default=date.min)
        recoveries = self.latest("recovery.received", "recovery_id", claim_id=key)
        recovered = self.moved_on(
            lambda by: sum(Decimal(r["amount"]) for r in recoveries if day(r["received_on"]) <= by),
            self.stated(key, on, "recovered"),
            on,
        )
        paid = outstanding = 0
        for category in LOSS:

            def transactions(by, category=category):
                return self.payments(key, category, by)

            stated = self.stated(key, on, "paid", category)
            paid += self.moved_on(transactions, stated, on)
            reserves = {
                day(r["effective_on"]): Decimal(r["outstanding"])
                for r in self.every("reserve.changed", claim_id=key, category=category)
                if day(r["effective_on"]) <= on
            } | dict(self.stated(key, on, "outstanding", category))
            if status == "open" and reserves and (since := max(reserves)) > ended:
                rises = sum(
                    max(amount - self.moved_on(transactions, stated[:index], when), 0)
                    for index, (when, amount) in enumerate(stated)
                    if when > since
                )
                outstanding += max(reserves[since] - self.payments(key, category, on, since) - rises, 0)
        return status, paid, recovered, outstanding

    def payroll(self, policy_id, first, last, as_of, projected):
        reports = [r for r in self.every("payroll.reported", policy_id=policy_id) if day(r["period_end"]) <= as_of]
        periods = [(day(r["period_start"]), day(r["period_end"])) for r in reports]
        ends_last = max(range(len(reports)), key=lambda index: (periods[index][1], index), default=None)
        days = defaultdict(int)
        for offset in range((last - first).days + 1):
            today = first + timedelta(offset)
            if covering := [index for index, (start, end) in enumerate(periods) if start <= today <= end]:
                days[covering[-1]] += 1
            elif projected and reports and today <= as_of and 0 < (today - periods[ends_last][1]).days <= 550:
                days[ends_last] += 1
        by_class = defaultdict(Fraction)
        for index, count in days.items():
            length = (periods[index][1] - periods[index][0]).days + 1
            for line in reports[index]["lines"]:
                by_class[line["class_code"]] += Fraction(line["payroll"]) * count / length
        return by_class

    def plan(self, kind, year):
        terms = [p for p in self.plans if p.parameters.employer_type == kind and p.parameters.policy_year <= year]
        return max(terms, key=lambda plan: plan.parameters.policy_year)

    def formula(self, policy_ids, kind, year, as_of):
        """(TEL, EM) of some policies together."""
        plan, first, last = self.plan(kind, year), date(year - 5, 1, 1), date(year - 2, 12, 31)
        survey = date(year - 1, 12, 31) if kind == "private" else date(year - 1, 6, 30)
        industries = defaultdict(Fraction)
        for policy_id in policy_ids:
            for code, amount in self.payroll(policy_id, first, last, as_of, as_of < survey).items():
                [rates] = [row for row in plan.classes if row.class_code == code]
                industries[rates.industry_group] += amount * Fraction(rates.expected_loss_rate) / 100
        tel = sum(industries.values())
        rows = [row for row in plan.credibility if Fraction(row.expected_losses_from) <= tel]
        if not rows:
            return two_places(tel), Decimal(1)
        industry = max(sorted(industries), key=industries.get)
        tll = tel * Fraction(plan.limited_loss_ratios[rows[-1].credibility_group, industry])
        accidents = defaultdict(Decimal)
        for claim in self.claims:
            if claim["policy_id"] in policy_ids and first <= day(claim["injury_date"]) <= last:
                valued = self.figures(claim, max(min(as_of, survey), self.known_from(claim["policy_id"])))
                incurred = valued[1] - valued[2] + valued[3] if valued else 0
                accident = claim["policy_id"], claim.get("accident_id", claim["claim_id"])
                accidents[accident] += min(max(incurred, 0), rows[-1].max_claim_value)
        tml = Fraction(sum(min(total, 250_000) for total in accidents.values()))
        return two_places(tel), two_places(1 + Fraction(rows[-1].credibility) * (tml - tll) / tll)

    def group_of(self, policy_id, year):
        listed, programs = {}, {}
        for e in self.events:
            data = e["data"]
            if e["type"].startswith("roster.") and data["policy_year"] == year:
                if e["type"] == "roster.filed":
                    listed[data["group_id"]] = policy_id in data["members"]
                    programs[data["group_id"]] = data.get("program", "experience")
                elif data["policy_id"] == policy_id:
                    listed[data["group_id"]] = e["type"] == "roster.member_added"
        groups = [group for group, is_on in listed.items() if is_on]
        return groups[0] if len(groups) == 1 and programs.get(groups[0]) != "retro" else None

    def em(self, policy_id, year, as_of):
        """(TEL, individual EM, group, group EM, EM)."""
        kind = self.policies[policy_id]["employer_type"]
        tel, individual = self.formula([policy_id], kind, year, as_of)
        if group := self.group_of(policy_id, year):
            members = [
                k for k, p in self.policies.items() if self.group_of(k, year) == group and p["employer_type"] == kind
            ]
            _, pooled = self.formula(members, kind, year, as_of)
            nearest = min(self.plan(kind, year).break_even, key=lambda row: abs(row.group_em - pooled), default=None)
            return tel, individual, group, pooled, nearest and two_places(pooled * nearest.factor)
        published = self.every("em.published", policy_id=policy_id, policy_year=year - 1)
        capped = min(individual, 2 * Decimal(published[-1]["em"])) if published and individual > 1 else individual
        return tel, individual, None, None, capped

    def owed(self, policy_id, through):
        """Over all policy years, after what was carried over."""
        private, total = self.policies[policy_id]["employer_type"] == "private", 0
        elections = self.latest("deductible.elected", "policy_year", policy_id=policy_id)
        for year in range(2000, 2020):
            terms = max(
                (e for e in elections if e["policy_year"] <= year), key=lambda e: e["policy_year"], default=None
            )
            if not terms:
                continue
            start, per_claim = date(year, 7 if private else 1, 1), Decimal(terms["per_claim"])
            ours = [c for c in self.claims if c["policy_id"] == policy_id]
            valued = [
                self.figures(c, through) for c in ours if start <= day(c["injury_date"]) < start.replace(year + 1)
            ]
            limits = [sum(min(max(v[1] - v[2], 0), per_claim) for v in valued if v)]
            limits += [3 * per_claim] if terms.get("stop_loss") else []
            limits += [Decimal(terms["aggregate_limit"])] if "aggregate_limit" in terms else []
            carried = self.every("deductible.carried_over", policy_id=policy_id, policy_year=year)
            total += max(min(limits) - (Decimal(carried[-1]["billed"]) if carried else 0), 0)
        return total
