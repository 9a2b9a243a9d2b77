"""Whether an employer is in good standing for a program (docs/programs.md, "Eligibility")."""

from datetime import date
from fractions import Fraction

from .arithmetic import NEVER, ONE_DAY, day, days, months_after, optional_day
from .coverage import ends_on
from .facts import worked_once


@worked_once
def lapsed_days(facts, policy_id, as_of):
    return {
        today
        for lapse in facts.latest("coverage.lapsed", "lapsed_on", policy_id=policy_id)
        for today in days(day(lapse["lapsed_on"]), min(as_of, day(lapse.get("reinstated_on", str(NEVER))) - ONE_DAY))
    }


def has_lapsed_too_long(facts, policy_id, terms, on, as_of):
    """4123-17-03(G)(1)(b), -58(C)(2), -71(C)(3): the days without coverage in the months before."""
    since = months_after(on, -int(terms["lapse_months"]))
    return sum(since <= today < on for today in lapsed_days(facts, policy_id, as_of)) > int(terms["lapse_days"])


def is_past_due(facts, policy_id, terms, on):
    """4123-17-03(G)(1)(a), -58(C)(1), -71(C)(2). A disputed amount bars nothing."""
    return any(
        (on - day(debt["due_on"])).days > int(terms["days_past_due"])
        for debt in facts.latest("arrears.reported", "due_on", policy_id=policy_id)
        if Fraction(debt["amount"]) and not debt.get("disputed")
        if (optional_day(debt.get("settled_on")) or NEVER) > on
    )


def is_in_good_standing(facts, policy_id, program, year, as_of, until=date.min):
    """On the program's deadline, and on each day from then `until` a later one. Days to come are taken as clean."""
    plan = facts.plan_of(policy_id, year)
    terms = plan.row("programs", program=program)
    if terms is None:
        return True
    deadline = plan.deadline(program, year)
    return not any(
        is_past_due(facts, policy_id, terms, min(on, as_of)) or has_lapsed_too_long(facts, policy_id, terms, on, as_of)
        for on in days(deadline, max(deadline, until))
    )


def is_active(facts, policy_id, program, year, as_of):
    """4123-17-58(C)(3): on the deadline, or on the as-of date until then."""
    on = min(facts.plan_of(policy_id, year).deadline(program, year), as_of)
    return on < ends_on(facts, policy_id) and on not in lapsed_days(facts, policy_id, as_of)


def enrolment(facts, policy_id, year, program):
    return facts.last("program.enrolled", policy_id=policy_id, policy_year=year, program=program)


def applied_late(facts, application, program):
    """4123-17-74."""
    year = application["policy_year"]
    applied_on = optional_day(application.get("applied_on"))
    return applied_on is not None and applied_on > facts.plan_of(application["policy_id"], year).deadline(program, year)


def left(facts, policy_id, year, program, as_of):
    """(reason, day) of a notice given by the as-of date. (None, None) if there is none."""
    notice = facts.last("program.left", policy_id=policy_id, policy_year=year, program=program)
    if notice is None or day(notice["left_on"]) > as_of:
        return None, None
    return notice["reason"], day(notice["left_on"])
