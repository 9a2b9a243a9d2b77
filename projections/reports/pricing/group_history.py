"""The past years on which a retro group is costed: those of all its members, for a reader who may see them."""

from collections.abc import Sequence
from datetime import date

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.projections.reads.confinement import confinement_of
from compledger.projections.reports.pricing.accounts import Account
from compledger.projections.reports.pricing.claim_history import pooled_history
from compledger.rules.dates import policy_year_start
from compledger.rules.plans.plan import MissingFigure
from compledger.rules.pricing.past_years import History

_SHARE_ASSUMED = Notice(
    Code.GROUP_SHARE_ASSUMED,
    "A member bears a retro group's losses by its share of standard premium, whatever its own are. Its maximum holds "
    "while no other member cancels: one that does leaves its share to the rest.",
)


def group_history(
    connection: Connection, own: Account, fellows: Sequence[Account], as_of: date, warnings: list[Notice]
) -> History:
    """A retro group's past years with an employer in it. It has none where they cannot be known or shown."""
    if _SHARE_ASSUMED not in warnings:
        warnings.append(_SHARE_ASSUMED)
    # The members' past years can be from before they were in the group, so they tell more than its own totals do.
    if not all(confinement_of(connection).sees(fellow.policy.policy_id) for fellow in fellows):
        return _unknown("this token may not see the other members' past years", warnings)
    if fellows and not any(map(_has_earlier_payroll, fellows)):
        return _unknown("no other member has an earlier year", warnings)
    try:
        return pooled_history(connection, [own, *fellows], as_of)
    except MissingFigure:
        return _unknown("a member's history starts later", warnings)


def _has_earlier_payroll(account: Account) -> bool:
    year_starts = policy_year_start(account.policy_year, account.policy.employer_type)
    reported = [*account.reported, *account.calculation.inputs.payroll]
    return any(stretch.first_day < year_starts for stretch in reported)


def _unknown(reason: str, warnings: list[Notice]) -> History:
    text = (
        f"What a retro group would cost is unknown, because {reason}. "
        "So it comes after the options that have an average: weigh the most that it could cost."
    )
    warnings.append(Notice(Code.GROUP_HISTORY_UNKNOWN, text))
    return History()
