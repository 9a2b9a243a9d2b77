"""The invoices that would bring billing up to a month's end: deductibles and retro, each sent to whoever is liable."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import date
from itertools import chain

from sqlalchemy import Connection, select, union

from compledger.events.own import Invoice, InvoiceLine
from compledger.journal.sql import chunks, one_of, total
from compledger.projections import views
from compledger.projections.reads import experience
from compledger.projections.reads.deductibles import carry_over_warning, deductibles
from compledger.projections.reads.rating_inputs import lineage_of
from compledger.projections.reports.pricing import retro
from compledger.rules.billing import deductible as rule
from compledger.rules.book.replacements import REPLACED_BY_OTHER_SOURCE
from compledger.rules.dates import month_end
from compledger.rules.money import Cents, cents, dollars
from compledger.rules.words import counted, some_of

_RETRO_KINDS = "retro", "group_retro"


def draft_invoices(
    connection: Connection, month: str, invoice_date: date, held: Collection[str], warnings: list[str]
) -> Iterator[Invoice]:
    """In order of policy, not yet numbered. What a person should know is added to `warnings`."""
    through = month_end(month)
    due = [*_deductible_lines(connection, through, held, warnings), *_retro_lines(connection, through, held, warnings)]
    warnings += _replacement_warnings(connection, due)
    # A line keeps the policy that it arose on, so a successor is never billed for what its predecessor was.
    lineage, by_payer = lineage_of(connection, {line.policy_id for line in due}).by(through), defaultdict(list)
    for line in due:
        by_payer[lineage.heir(line.policy_id)].append(line)
    names = {policy.policy_id: policy.name for policy in experience.policies(connection, by_payer)}
    for key in sorted(by_payer):
        lines = [
            line if line.policy_id == key else line.model_copy(update={"description": _inherited(line)})
            for line in by_payer[key]
        ]
        yield Invoice(
            number=None,
            policy_id=key,
            name=names.get(key),
            month=month,
            invoice_date=invoice_date,
            due_on=rule.due_on(invoice_date),
            amount=dollars(sum(cents(line.amount) for line in lines)),
            lines=lines,
        )


def _replacement_warnings(connection: Connection, due: list[InvoiceLine]) -> Iterator[str]:
    finding = views.findings.c
    replaced = set(connection.scalars(select(finding.claim_id).where(finding.kind == REPLACED_BY_OTHER_SOURCE)))
    if claim_ids := sorted({line.claim_id for line in due if line.claim_id and line.claim_id in replaced}):
        yield (
            f"This run bills or credits {counted(len(claim_ids), 'claim')} on which one source has replaced another's "
            f"event: {some_of(claim_ids)}. If two things share an id, the amounts are wrong. "
            f"See {REPLACED_BY_OTHER_SOURCE} in `compledger exceptions`."
        )


def _inherited(line: InvoiceLine) -> str:
    return f"Policy {line.policy_id}: {line.description}"


def _deductible_lines(
    connection: Connection, through: date, held: Collection[str], warnings: list[str]
) -> Iterator[InvoiceLine]:
    billable = connection.scalars(union(select(views.elections.c.policy_id), select(views.invoice_lines.c.policy_id)))
    first_bills = []
    for keys in chunks(sorted(set(billable) - set(held)), 500):
        for key, position in deductibles(connection, keys, through).items():
            if position.unknown_on(through):
                warnings.append(f"Policy {key} is not billed: its history starts after {through}.")
                continue
            by_year = [
                rule.invoice_lines(key, position.account(year), position.billed.get(year, {}))
                for year in position.years()
            ]
            first_bills += [key] * (any(by_year) and position.lacks_carry_over())
            yield from chain(*by_year)
    if first_bills:
        warnings.append(carry_over_warning(first_bills))


def _retro_lines(
    connection: Connection, through: date, held: Collection[str], warnings: list[str]
) -> Iterator[InvoiceLine]:
    line = views.invoice_lines.c
    about = line.policy_id, line.kind, line.policy_year
    before = select(*about, total(line.amount)).where(one_of(line.kind, _RETRO_KINDS)).group_by(*about)
    billed = {(key, kind, year): amount for key, kind, year, amount in connection.execute(before)}
    # Whatever was billed and is no longer owed is credited. What cannot be worked out stays as it was billed.
    owed: dict[tuple[str, str, int], tuple[Cents, str]] = {
        key: (0, "Retrospective rating no longer applies") for key in billed if key[0] not in held
    }
    for one in chain(
        retro.employer_evaluations(connection, None, through, last_only=True),
        retro.group_evaluations(connection, None, through, last_only=True),
    ):
        whose = f"Retro group {one.group_id}" if one.group_id else f"Policy {one.policy_id}'s retro plan"
        problems = one.problems or ["A policy is set aside"] * any(share.policy_id in held for share in one.members)
        if problems:
            warnings.append(f"{whose} is not billed for {one.policy_year}. {problems[0]}.")
        for share in one.members:
            key = share.policy_id, one.kind, one.policy_year
            owed.pop(key, None)
            if share.adjustment is not None and not problems:
                owed[key] = cents(share.adjustment), _description(one, share)
    for (policy_id, kind, year), (amount, description) in sorted(owed.items()):
        if amount != (was := billed.get((policy_id, kind, year), 0)):
            yield InvoiceLine(
                kind=kind,
                item="premium",
                policy_id=policy_id,
                policy_year=year,
                claim_id=None,
                description=description,
                paid_to_date=None,
                owed_to_date=dollars(amount),
                billed_before=dollars(was),
                amount=dollars(amount - was),
            )


def _description(one: retro.Evaluation, share: retro.Share) -> str:
    if one.group_id is None:
        return f"Retro evaluation of {one.evaluated_on}: {one.working}"
    return (
        f"Group {one.group_id}, retro evaluation of {one.evaluated_on}: a share of {one.adjustment:,}, "
        f"on standard premium of {share.standard_premium:,}"
    )
