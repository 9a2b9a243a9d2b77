"""Seeded books that are small and crowded, so that corrections, overlaps and ties are common."""

import random
from datetime import date, timedelta

from tests.support.books import Book

POLICIES = ("A", "b", "É", "D/1")
CLASSES = {"public": ("9431", "9433", "9434"), "private": ("3632", "8810", "5551")}
MONTHS = ("2009-12", "2010-02", "2010-12", "2011-07", "2012-02")


def random_book(seed):
    rng, book = random.Random(seed), Book()
    pick = rng.choice
    kind = pick(["public", "private"])
    claims = [f"C{number}" for number in range(rng.randint(2, 8))]
    days = [date(2006, 1, 1) + timedelta(rng.randrange(2300)) for _ in range(9)]
    days += [date(2009, 6, 30), date(2009, 12, 31), date(2010, 6, 30), date(2010, 7, 1), date(2012, 2, 29)]

    def add(type_, **data):
        # Few distinct moments, two of them the same instant, so that source and id often decide which is the latest.
        time = pick(
            ["2011-01-01T12:00:00+00:00", "2011-01-01T07:00:00-05:00", f"2011-01-0{rng.randint(1, 4)}T09:00:00Z"]
        )
        book.add(type_, time=time, source=pick(["a", "B", "é"]), **{k: v for k, v in data.items() if v is not None})

    def when():
        return str(pick(days))

    def money():
        return f"{rng.randrange(pick([10**3, 10**6, 2 * 10**7])) / 100:.2f}"

    def maybe(value, chance=0.3):
        return value if rng.random() < chance else None

    def by_category():
        return {category: money() for category in ("medical", "indemnity", "expense") if rng.random() < 0.6}

    def policy_year():
        return {"policy_id": pick(POLICIES), "policy_year": rng.randint(2006, 2012)}

    def group():
        return {"group_id": pick("GGH"), "policy_year": rng.randint(2010, 2012)}

    def category():
        return pick(["medical", "medical", "indemnity", "expense"])

    for policy_id in POLICIES[: rng.randint(3, 4)]:
        add("policy.registered", policy_id=policy_id, name=policy_id, employer_type=kind, effective_on="2005-01-01")
    for _ in range(rng.randint(4, 14)):
        start = date(rng.randint(2005, 2011), pick([1, 1, 7]), 1)
        end = pick([start.replace(start.year + 1) - timedelta(1), start + timedelta(rng.randrange(900))])
        lines = [
            {"class_code": pick(CLASSES[kind]), "payroll": str(rng.randrange(3 * 10**7))}
            for _ in range(rng.randint(0, 3))
        ]
        add("payroll.reported", policy_id=pick(POLICIES), period_start=str(start), period_end=str(end), lines=lines)
    for claim_id in claims + rng.sample(claims, 2):
        terms = {
            "injury_date": when(),
            "kind": "lost_time",
            "reported_on": maybe(when()),
            "accident_id": maybe("X", 0.5),
        }
        add("claim.reported", claim_id=claim_id, policy_id=pick(POLICIES), **terms)
    for _ in range(rng.randint(10, 60)):
        claim, payment_id = {"claim_id": pick([*claims, *claims, "orphan"])}, str(rng.randrange(5))
        match rng.randrange(12):
            case 0:
                add("payment.voided", **claim, payment_id=payment_id, voided_on=when())
            case 1:
                add("recovery.received", **claim, recovery_id=payment_id, received_on=when(), amount=money())
            case 2:
                add("claim.status_changed", **claim, effective_on=when(), status=pick(["open", "closed", "denied"]))
            case 3:
                figures = {
                    "paid": maybe(by_category(), 0.7),
                    "outstanding": maybe(by_category()),
                    "recovered": maybe(money()),
                }
                add("claim.valued", **claim, valued_on=when(), **figures)
            case 4 | 5 | 6:
                add("reserve.changed", **claim, effective_on=when(), category=category(), outstanding=money())
            case _:
                amount = (maybe("-", 0.1) or "") + money()
                add("payment.made", **claim, payment_id=payment_id, paid_on=when(), category=category(), amount=amount)
    for _ in range(rng.randint(5, 20)):
        match rng.randrange(16):
            case 0 | 1 | 2:
                add(
                    "roster.filed",
                    **group(),
                    members=rng.sample(POLICIES, rng.randint(0, 4)),
                    program=maybe("retro", 0.2),
                )
            case 3 | 4:
                add(pick(["roster.member_added", "roster.member_removed"]), **group(), policy_id=pick(POLICIES))
            case 5 | 6 | 7:
                add("em.published", **policy_year(), em=pick(["0.47", "0.55", "1.10"]))
            case 8:
                add("deductible.carried_over", **policy_year(), billed=money())
            case 9:
                add("history.started", policy_id=pick(POLICIES), starts_on=when())
            case 10:
                target = pick(book)
                book.add("event.retracted", source=target["source"], event_id=target["id"], policy_id="A")
            case _:
                terms = {"stop_loss": maybe(True, 0.5), "aggregate_limit": maybe(money())}
                add("deductible.elected", **policy_year(), per_claim=pick(["0", "500", "10000", "25000"]), **terms)
    return book
