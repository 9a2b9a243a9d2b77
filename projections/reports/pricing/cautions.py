"""What an employer should know that its options' figures do not show, such as overdue invoices."""

from datetime import date
from itertools import product
from typing import NamedTuple

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.projections.reads.deductibles import Deductibles, deductibles
from compledger.projections.reads.policies import published_em
from compledger.projections.reads.selection import Selection
from compledger.projections.reads.successions import lineage_of
from compledger.projections.reports.book.overview import overdue_invoices
from compledger.projections.reports.pricing.accounts import Account
from compledger.rules.billing.deductible import Election
from compledger.rules.dates import policy_year_end, policy_year_of
from compledger.rules.money import dollars, total_dollars
from compledger.rules.words import counted, some_of


def overdue_warning(connection: Connection, account: Account, as_of: date) -> Notice | None:
    """A warning of invoices that are overdue, a predecessor's included, or that were on a deductible's deadline.

    They close no option, because the fund may be collecting them outside the ledger.
    """
    policy_id = account.policy.policy_id
    applicant = account.applicant
    deadlines = (applicant.deadline(program) for program in ("small_deductible", "large_deductible"))
    passed_deadlines = {deadline for deadline in deadlines if deadline and deadline < as_of}
    lineage = lineage_of(connection, [policy_id])
    for day in [as_of, *sorted(passed_deadlines)]:
        overdue = overdue_invoices(connection, day, Selection(lineage.by(day).with_predecessors([policy_id])))
        if not overdue:
            continue
        unpaid = total_dollars(invoice.unpaid for invoice in overdue)
        longest = max(invoice.days_overdue for invoice in overdue)
        rule = applicant.plan.citing("only for an employer that is current on its deadline", "4123-17-72(B)(3)")
        return Notice(
            Code.INVOICES_OVERDUE,
            f"On {day}, {unpaid:,} was overdue on {counted(len(overdue), 'invoice')}, by up to {longest:,} days. "
            f"Options are shown as if that had been paid, but a deductible, like most programs, is {rule}.",
        )
    return None


def takeover_warning(connection: Connection, account: Account, as_of: date) -> Notice | None:
    """A warning if the employer is yet to take over work for the year, which no figure has until it does."""
    policy_id = account.policy.policy_id
    lineage = lineage_of(connection, [policy_id]).by(policy_year_end(account.policy_year, account.policy.employer_type))
    coming = [sale.policy_id for sale in lineage.predecessors(policy_id) if sale.effective_on > as_of]
    if not coming:
        return None
    text = (
        f"It is yet to take over {some_of(coming)}, whose payroll is in no cost or maximum here. "
        "For those, give an as-of date from the takeover on."
    )
    return Notice(Code.PAYROLL_ESTIMATED, text)


def published_em_warning(connection: Connection, account: Account) -> Notice | None:
    """A warning if the year's published EM is not the computed one, since it is what retro is billed on."""
    published = published_em(connection, account.policy.policy_id, account.policy_year)
    if published is None or published == account.calculation.em:
        return None
    text = (
        f"Options are on the EMs that the ledger computes. The one that was published is {published}, "
        "and retro is billed on that: so it sets what claims add under retro, and the most that retro could cost."
    )
    return Notice(Code.EM_DIFFERS_FROM_PUBLISHED, text)


class ReachedStopLoss(NamedTuple):
    """The deductible under which a stop-loss was reached, and the warning of it."""

    election: Election
    warning: Notice


def reached_stop_loss(connection: Connection, account: Account, as_of: date) -> ReachedStopLoss | None:
    """The latest stop-loss that the employer or a predecessor has reached in this policy year or the last, if any."""
    policy_id = account.policy.policy_id
    family = lineage_of(connection, [policy_id]).by(as_of).with_predecessors([policy_id])
    positions = deductibles(connection, family, as_of)
    known_ids = [member_id for member_id in family if not positions[member_id].unknown_on(as_of)]
    this_year = policy_year_of(as_of, account.policy.employer_type)
    for year, member_id in product((this_year, this_year - 1), known_ids):
        who = "It" if member_id == policy_id else f"Its predecessor {member_id}"
        if reached := _reached_in(positions[member_id], year, who):
            return reached
    return None


def _reached_in(position: Deductibles, year: int, who: str) -> ReachedStopLoss | None:
    election = position.election(year)
    billed = position.account(year)
    if election is None or not billed.limit or billed.before_limit() < billed.limit:
        return None
    text = (
        f"{who} reached its stop-loss of {dollars(billed.limit):,} in policy year {year}, which has spared it "
        f"{dollars(billed.before_limit() - billed.limit):,} so far. Where keeping it is open, no option that could "
        "cost more at most is listed ahead of it, even if its average is lower."
    )
    return ReachedStopLoss(election, Notice(Code.STOP_LOSS_REACHED, text))
