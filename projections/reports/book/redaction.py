"""Cuts down for a confined reader what was written for the fund's staff, or issued under another confinement."""

from collections import defaultdict
from dataclasses import replace

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.own import Invoice, InvoiceLine
from compledger.projections.reads.confinement import WITHHELD, Confinement, confinement_of
from compledger.projections.reads.memberships import memberships_of
from compledger.projections.reports.book.exceptions import LedgerException
from compledger.rules.money import total_dollars

# The codes of exceptions whose message tells only of the policy or the group that it is listed under. Any other, such
# as one that names a sender or quotes an error, is for the fund's staff until it is added here.
_SHOWN_CODES = frozenset(
    [
        Code.CARRIED_OVER_EXCEEDS_OWED,
        Code.CLAIM_WITHOUT_COVERAGE,
        Code.ELECTION_NOT_ALLOWED,
        Code.INVOICE_NOT_ISSUED,
        Code.MIXED_GROUP,
        Code.NEGATIVE_PAID,
        Code.NOTICE_WITHOUT_EFFECT,
        Code.ON_TWO_ROSTERS,
        Code.PAYMENT_NOT_MADE,
        Code.POLICY_NOT_REGISTERED,
        Code.PROGRAM_CONFLICT,
        Code.PROGRAM_NOT_ALLOWED,
        Code.RECOVERED_EXCEEDS_PAID,
        Code.REPORTED_BEFORE_INJURY,
        Code.SUCCESSION_WITHOUT_EFFECT,
    ]
)


def shown_exceptions(exceptions: list[LedgerException], confinement: Confinement) -> list[LedgerException]:
    """The exceptions that a confined reader may see, without any sender's event id."""
    return [replace(exception, event_id=None) for exception in exceptions if _is_shown(exception, confinement)]


def _is_shown(exception: LedgerException, confinement: Confinement) -> bool:
    if exception.kind not in _SHOWN_CODES:
        return False
    if confinement.sponsored_group is None or exception.group_id is None:
        return confinement.owns(exception.policy_id)
    # This one's message names a rival's group. The sponsor's roster shows the conflict without it.
    if exception.kind == Code.ON_TWO_ROSTERS:
        return False
    return confinement.owns_group(exception.group_id)


def shown_invoices(connection: Connection, invoices: list[Invoice]) -> list[Invoice]:
    """Invoices as a confined reader may see them. Every total stays as it was issued.

    Lines that were inherited by a succession which has since been undone become sums.
    """
    confinement = confinement_of(connection)
    shown = []
    for invoice in invoices:
        seen_lines = [_shown_line(connection, line) for line in invoice.lines if confinement.sees(line.policy_id)]
        unseen_lines = [line for line in invoice.lines if not confinement.sees(line.policy_id)]
        shown.append(invoice.model_copy(update={"lines": seen_lines + _summed(unseen_lines)}))
    return shown


def _shown_line(connection: Connection, line: InvoiceLine) -> InvoiceLine:
    """A group retro line names its group and the whole adjustment, which a rival sponsor may not see."""
    confinement = confinement_of(connection)
    if line.kind != "group_retro" or confinement.sponsored_group is None:
        return line
    membership = memberships_of(connection, [line.policy_id], line.policy_year).get(line.policy_id)
    if membership and confinement.sees_pool(membership.group_id):
        return line
    return line.model_copy(update={"description": "A retro group's evaluation"})


def _summed(lines: list[InvoiceLine]) -> list[InvoiceLine]:
    """One line for each kind of line and policy year, which names no policy and no claim."""
    by_line_kind_and_year = defaultdict(list)
    for line in lines:
        by_line_kind_and_year[line.kind, line.policy_year].append(line)
    return [
        InvoiceLine(
            kind=line_kind,
            item="summary",
            policy_id=WITHHELD,
            policy_year=year,
            claim_id=None,
            description="Billed for another policy, which this one is not now the successor of",
            paid_to_date=None,
            owed_to_date=total_dollars(line.owed_to_date for line in alike),
            billed_before=total_dollars(line.billed_before for line in alike),
            amount=total_dollars(line.amount for line in alike),
        )
        for (line_kind, year), alike in by_line_kind_and_year.items()
    ]
