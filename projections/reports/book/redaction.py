"""Cuts down for a confined reader what was written for the fund's staff, or issued under another confinement."""

from collections import defaultdict
from dataclasses import replace
from decimal import Decimal

from sqlalchemy import Connection

from compledger.events.own import Invoice, InvoiceLine
from compledger.projections.reads.confinement import WITHHELD, Confinement, confinement_of
from compledger.projections.reads.experience import groups_of
from compledger.projections.reports.book.exceptions import LedgerException
from compledger.rules.money import cents, dollars

# The kinds of exception whose message tells only of the policy or the group that it is listed under. Any other kind,
# such as one that names a sender or quotes an error, is for the fund's staff until it is added here.
_SHOWN_KINDS = frozenset(
    [
        "carried_over_exceeds_owed",
        "claim_without_coverage",
        "election_not_allowed",
        "invoice_not_issued",
        "mixed_group",
        "negative_paid",
        "notice_without_effect",
        "on_two_rosters",
        "payment_not_made",
        "policy_not_registered",
        "program_conflict",
        "program_not_allowed",
        "recovered_exceeds_paid",
        "reported_before_injury",
        "succession_without_effect",
    ]
)


def shown_exceptions(found: list[LedgerException], confinement: Confinement) -> list[LedgerException]:
    def is_shown(exception: LedgerException) -> bool:
        if exception.kind not in _SHOWN_KINDS:
            return False
        if confinement.sponsored_group is not None and exception.group_id is not None:
            # That message names the other group. The roster shows the conflict without it.
            return confinement.owns_group(exception.group_id) and exception.kind != "on_two_rosters"
        return confinement.owns(exception.policy_id)

    return [replace(exception, event_id=None) for exception in found if is_shown(exception)]


def shown_invoices(connection: Connection, invoices: list[Invoice]) -> list[Invoice]:
    """Every total stays as it was issued. Lines inherited by a succession that no longer stands become sums."""
    sees = confinement_of(connection).sees
    shown = []
    for invoice in invoices:
        lines = [_shown_line(connection, line) for line in invoice.lines if sees(line.policy_id)]
        lines += _summed([line for line in invoice.lines if not sees(line.policy_id)])
        shown.append(invoice.model_copy(update={"lines": lines}))
    return shown


def _shown_line(connection: Connection, line: InvoiceLine) -> InvoiceLine:
    """A group's retro line is described by the group's id and its whole adjustment."""
    confinement = confinement_of(connection)
    if line.kind != "group_retro" or confinement.sponsored_group is None:
        return line
    membership = groups_of(connection, [line.policy_id], line.policy_year).get(line.policy_id)
    if membership and confinement.sees_pool(membership.group_id):
        return line
    return line.model_copy(update={"description": "A retro group's evaluation"})


def _summed(lines: list[InvoiceLine]) -> list[InvoiceLine]:
    by_kind_and_year = defaultdict(list)
    for line in lines:
        by_kind_and_year[line.kind, line.policy_year].append(line)
    return [
        InvoiceLine(
            kind=kind,
            item="summary",
            policy_id=WITHHELD,
            policy_year=year,
            claim_id=None,
            description="Billed for another policy, which this one is not now the successor of",
            paid_to_date=None,
            owed_to_date=_total([line.owed_to_date for line in alike]),
            billed_before=_total([line.billed_before for line in alike]),
            amount=_total([line.amount for line in alike]),
        )
        for (kind, year), alike in by_kind_and_year.items()
    ]


def _total(amounts: list[Decimal]) -> Decimal:
    return dollars(sum(map(cents, amounts)))
