"""Which deductible or retro plan stands, once late notices are left out (docs/billing.md, "Notices")."""

from datetime import date, timedelta
from fractions import Fraction
from typing import NamedTuple

from .arithmetic import ONE_DAY, day, first_day, optional_day, optional_number, second_half
from .coverage import begins_on
from .facts import worked_once

NOTICE_OF_REMOVAL = timedelta(30)


class Deductible(NamedTuple):
    per_claim: Fraction
    stop_loss: bool
    aggregate_limit: Fraction | None


class RetroPlan(NamedTuple):
    maximum_ratio: Fraction
    per_claim_limit: Fraction | None


class Application(NamedTuple):
    terms: Deductible | RetroPlan
    year: int
    dated: date | None
    terms_dated: date | None = None  # of the application that first stated these terms for the year


def last_day_for_notice(facts, employer_type, program, year):
    plan = facts.plan(employer_type, year)
    return plan.deadline(program, year) if plan else first_day(employer_type, year) - ONE_DAY


def _deadline(facts, policy_id, program, year):
    """An employer may always change its mind before its coverage begins."""
    by_the_plan = last_day_for_notice(facts, facts.employer_type(policy_id), program, year)
    return max(by_the_plan, begins_on(facts, policy_id) - ONE_DAY)


def is_too_late(dated, deadline, replaces_one_dated):
    """With no date, or none later than the application that it replaces, it is a correction."""
    if dated is None or dated <= deadline:
        return False
    return replaces_one_dated is None or dated > replaces_one_dated


def _is_late_change(standing, new, deadline):
    """A first application is no change, however late."""
    if standing is None or standing.terms == new.terms:
        return False
    return is_too_late(new.dated, deadline, standing.terms_dated if standing.year == new.year else None)


def _replacing(standing, new):
    """Repeating the terms in force does not give them a later date."""
    if standing is None or standing.terms != new.terms:
        return new._replace(terms_dated=new.dated)
    return new._replace(terms_dated=standing.terms_dated if standing.year == new.year else None)


def _is_after(application, left_on):
    return application.dated is not None and application.dated > left_on


def _last_notice(facts, policy_id, year, program, deadline, last_day_to_remove):
    """(withdrawn on, removed on), from the latest `program.left` that has any effect."""
    for notice in reversed(facts.every("program.left", policy_id=policy_id, policy_year=year, program=program)):
        left_on = day(notice["left_on"])
        if notice["reason"] == "withdrew" and left_on <= deadline:
            return left_on, None
        if notice["reason"] == "removed" and left_on <= last_day_to_remove:
            return None, left_on
    return None, None


def size_of(facts, policy_id, year, deductible):
    """4123-17-72(E)."""
    plan = facts.plan_of(policy_id, year)
    is_large = plan is not None and deductible.per_claim >= plan.number("large_deductible_from")
    return "large_deductible" if is_large else "small_deductible"


@worked_once
def deductible_of(facts, policy_id, year):
    """4123-17-72(H), (I), (N): (the application in force or None, the day on which the fund gave notice of removal)."""
    elections = facts.every("deductible.elected", policy_id=policy_id)
    if not any(election["policy_year"] <= year for election in elections):
        return None, None
    standing, removed_last_year = deductible_of(facts, policy_id, year - 1)
    if removed_last_year:
        standing = None
    # Both sizes of deductible have one deadline in 4123-17-72(G).
    deadline = _deadline(facts, policy_id, "small_deductible", year)
    last_day_to_remove = second_half(facts.employer_type(policy_id), year) - NOTICE_OF_REMOVAL
    withdrawn_on, removed_on = _last_notice(facts, policy_id, year, "deductible", deadline, last_day_to_remove)

    for election in facts.every("deductible.elected", policy_id=policy_id, policy_year=year):
        limit = optional_number(election.get("aggregate_limit"))
        terms = Deductible(Fraction(election["per_claim"]), bool(election.get("stop_loss")), limit)
        new = Application(terms, year, optional_day(election.get("applied_on")))
        if withdrawn_on and _is_after(new, withdrawn_on):
            standing, withdrawn_on = None, None
        if not _is_late_change(standing, new, deadline):
            standing = _replacing(standing, new) if terms.per_claim else None
    return (None, None) if standing is None or withdrawn_on else (standing, removed_on)


def has_renewed(facts, policy_id, year):
    """It has a deductible that was not elected for that very year."""
    application, _ = deductible_of(facts, policy_id, year)
    return application is not None and application.year != year


@worked_once
def retro_plan_of(facts, policy_id, year, as_of):
    """4123-17-43(C), (D): the last application or rescission that came in time. It is for one year only."""
    deadline = _deadline(facts, policy_id, "retro", year)
    standing = None
    withdrawn_on, removed_on = _last_notice(facts, policy_id, year, "retro", deadline, date.max)
    for one in facts.every("program.enrolled", policy_id=policy_id, policy_year=year, program="retro"):
        terms = RetroPlan(Fraction(one["maximum_ratio"]), optional_number(one.get("per_claim_limit")))
        new = Application(terms, year, optional_day(one.get("applied_on")))
        if withdrawn_on and _is_after(new, withdrawn_on) and new.dated <= deadline:
            standing, withdrawn_on = None, None
        if standing is None and is_too_late(new.dated, deadline, None) and has_renewed(facts, policy_id, year):
            continue
        if not _is_late_change(standing, new, deadline):
            standing = _replacing(standing, new)
    left_on = withdrawn_on or removed_on
    return None if standing is None or (left_on and left_on <= as_of) else standing.terms
