"""The evaluations of employers that have a retro plan of their own (4123-17-41 to 54)."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection, select

from compledger.events.models import ProgramEnrolled
from compledger.projections import views
from compledger.projections.reads.conditions import conditions_of
from compledger.projections.reads.plans import plans_in_force
from compledger.projections.reads.policies import registered
from compledger.projections.reports.pricing.retro import (
    Evaluation,
    RetroYear,
    ScheduledEvaluation,
    Share,
    evaluation_years,
    incomplete,
    schedule,
)
from compledger.projections.reports.pricing.retro_ems import RetroEms
from compledger.rules.billing.lines import RETRO
from compledger.rules.book.registration import Policy
from compledger.rules.money import dollars, half_up
from compledger.rules.plans.plan import MissingFigure
from compledger.rules.pricing import retro


class _Enrolled(NamedTuple):
    """A policy year for which an employer is retrospectively rated."""

    policy: Policy
    policy_year: int
    choice: retro.Choice


def employer_evaluations(
    connection: Connection, policy_id: str | None, as_of: date, *, last_only: bool = False, ems: RetroEms | None = None
) -> Iterator[Evaluation]:
    """One employer's evaluations so far and its next, or every employer's. Billing asks for the `last_only`."""
    plans = plans_in_force(connection)
    ems = ems or RetroEms(connection)
    for enrolled in _enrolled_years(connection, policy_id, as_of):
        employer_type = enrolled.policy.employer_type
        years_after_end = evaluation_years(RETRO, plans.for_year(employer_type, enrolled.policy_year))
        year = RetroYear(connection, RETRO, [enrolled.policy], enrolled.policy_year, as_of, ems)
        for scheduled in schedule(enrolled.policy_year, employer_type, years_after_end, as_of, last_only=last_only):
            yield _evaluation(year, enrolled, scheduled)


def _enrolled_years(connection: Connection, policy_id: str | None, as_of: date) -> Iterator[_Enrolled]:
    policy_ids = _enrolled_in_any_program(connection) if policy_id is None else [policy_id]
    conditions_by_policy = conditions_of(connection, policy_ids)
    for policy in registered(connection, conditions_by_policy):
        conditions = conditions_by_policy[policy.policy_id]
        for year in sorted({enrolment.policy_year for enrolment in conditions.of(ProgramEnrolled)}):
            enrolment = conditions.programs(year, as_of).get("retro")
            if enrolment and enrolment.maximum_ratio:
                yield _Enrolled(policy, year, retro.Choice(enrolment.maximum_ratio, enrolment.per_claim_limit))


def _enrolled_in_any_program(connection: Connection) -> list[str]:
    condition = views.conditions.c
    query = select(condition.policy_id).where(condition.type == ProgramEnrolled.event_type).distinct()
    return list(connection.scalars(query))


def _evaluation(year: RetroYear, enrolled: _Enrolled, scheduled: ScheduledEvaluation) -> Evaluation:
    policy_id = enrolled.policy.policy_id
    blank = Evaluation(
        kind="retro",
        policy_id=policy_id,
        group_id=None,
        policy_year=enrolled.policy_year,
        evaluated_on=scheduled.evaluated_on,
        status=scheduled.status,
        members=[Share(policy_id, None, None)],
    )
    try:
        return _with_figures(year, blank, enrolled, scheduled)
    except MissingFigure as missing:
        return incomplete(blank, missing.notice)


def _with_figures(
    year: RetroYear, blank: Evaluation, enrolled: _Enrolled, scheduled: ScheduledEvaluation
) -> Evaluation:
    [(account, em, standard)] = year.standard_premiums(scheduled)
    plan = account.plan
    assert plan is not None
    terms = retro.terms(plan, enrolled.choice, account.hazard_group, standard)

    # The last evaluation settles the year, so it charges the reserves even on a plan of paid losses.
    is_settlement = scheduled.number == plan.required("retro_years")
    with_reserves = is_settlement or plan.required("retro_losses") == "incurred"
    claims = year.claims(scheduled.valued_on)
    limited_losses = terms.limited_losses(claims, with_reserves)
    premium = half_up(terms.premium(limited_losses))
    adjustment = dollars(premium - half_up(terms.minimum))

    basis = "incurred" if with_reserves else "paid"
    converted_losses = f"{plan.parameters.retro_loss_conversion} x {dollars(limited_losses):,} {basis}"
    return replace(
        blank,
        members=[Share(enrolled.policy.policy_id, dollars(standard), adjustment, em)],
        standard_premium=dollars(standard),
        basic_premium=dollars(terms.basic_premium),
        limited_losses=dollars(limited_losses),
        charged_losses=dollars(terms.loss_conversion_factor * limited_losses),
        maximum_premium=dollars(terms.maximum),
        retro_premium=dollars(premium),
        adjustment=adjustment,
        working=(
            f"({dollars(terms.basic_premium):,} + {converted_losses}) x {plan.parameters.retro_tax}, "
            f"at most {dollars(terms.maximum):,}, less the minimum premium of {dollars(terms.minimum):,}"
        ),
    )
