"""A claim on a date (docs/rules.md, "A claim's value")."""

from datetime import date
from fractions import Fraction
from typing import NamedTuple

from .arithmetic import NEVER, day
from .facts import worked_once

LOSS = ("medical", "indemnity")


class Value(NamedTuple):
    status: str
    paid: Fraction
    recovered: Fraction
    outstanding: Fraction


@worked_once
def value(facts, claim_id, on):
    """None if the claim does not exist yet."""
    report = facts.reports[claim_id]
    if day(report.get("reported_on", report["injury_date"])) > on:
        return None
    changes = facts.latest("claim.status_changed", "effective_on", claim_id=claim_id)
    statuses = sorted((day(s["effective_on"]), s["status"]) for s in changes if day(s["effective_on"]) <= on)
    status = statuses[-1][1] if statuses else "open"
    ended = max((when for when, what in statuses if what != "open"), default=date.min)
    paid = sum(_paid(facts, claim_id, category, on) for category in LOSS)
    reserved = sum(_outstanding(facts, claim_id, category, on, ended) for category in LOSS)
    return Value(status, paid, _recovered(facts, claim_id, on), reserved if status == "open" else 0)


def net_paid(facts, claim_id, on):
    found = value(facts, claim_id, on)
    return found.paid - found.recovered if found else 0


def incurred(facts, claim_id, on):
    found = value(facts, claim_id, on)
    return found.paid - found.recovered + found.outstanding if found else 0


def _payments(facts, claim_id, category, on, after=date.min):
    voids = {v["payment_id"]: day(v["voided_on"]) for v in facts.every("payment.voided", claim_id=claim_id)}
    return sum(
        Fraction(p["amount"])
        for p in facts.latest("payment.made", "payment_id", claim_id=claim_id)
        if p["category"] == category and after < day(p["paid_on"]) <= on < voids.get(p["payment_id"], NEVER)
    )


def _stated(facts, claim_id, on, figure, category=None):
    """(day, amount) of each valuation by then that gives a figure, in order."""
    found = []
    for valuation in facts.latest("claim.valued", "valued_on", claim_id=claim_id):
        amount = valuation.get(figure, {}).get(category) if category else valuation.get(figure)
        if amount is not None and day(valuation["valued_on"]) <= on:
            found.append((day(valuation["valued_on"]), Fraction(amount)))
    return sorted(found)


def _moved_on(transactions, stated, on):
    """The last valuation, and what the transactions have added since."""
    if not stated:
        return transactions(on)
    valued_on, amount = stated[-1]
    return amount + transactions(on) - transactions(valued_on)


def _paid(facts, claim_id, category, on, stated=None):
    stated = _stated(facts, claim_id, on, "paid", category) if stated is None else stated
    return _moved_on(lambda by: _payments(facts, claim_id, category, by), stated, on)


def _recovered(facts, claim_id, on):
    recoveries = facts.latest("recovery.received", "recovery_id", claim_id=claim_id)

    def received(by):
        return sum(Fraction(r["amount"]) for r in recoveries if day(r["received_on"]) <= by)

    return _moved_on(received, _stated(facts, claim_id, on, "recovered"), on)


def _outstanding(facts, claim_id, category, on, ended):
    """The last reserve, less what has been paid since, by payments or by a valuation's rise."""
    changes = facts.every("reserve.changed", claim_id=claim_id, category=category)
    reserves = {day(r["effective_on"]): Fraction(r["outstanding"]) for r in changes if day(r["effective_on"]) <= on}
    reserves |= dict(_stated(facts, claim_id, on, "outstanding", category))
    since = max(reserves, default=date.min)
    if since <= ended:
        return 0
    stated = _stated(facts, claim_id, on, "paid", category)
    rises = sum(
        max(amount - _paid(facts, claim_id, category, when, stated[:index]), 0)
        for index, (when, amount) in enumerate(stated)
        if when > since
    )
    return max(reserves[since] - _payments(facts, claim_id, category, on, since) - rises, 0)
