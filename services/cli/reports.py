"""Commands that answer a question and change nothing."""

from itertools import chain
from typing import Annotated

from typer import Option, Typer

from compledger.events.errors import UsageError
from compledger.services.cli import explain
from compledger.services.cli.common import AnyPolicy, As, AsOf, Db, KnownAt, NextYear, OnePolicy, To, opened
from compledger.services.cli.output import Format, Output, note, records_table
from compledger.services.output.formats import columns_of

app = Typer()


@app.command()
def em(
    year: Annotated[int, Option("--year", help="The policy year.")],
    policy: AnyPolicy = None,
    as_of: AsOf = None,
    known_at: KnownAt = None,
    without_claims: explain.WithoutClaims = None,
    claim_values: explain.ClaimValues = None,
    new_claims: explain.NewClaims = None,
    payroll_percent: explain.PayrollPercent = None,
    payroll: explain.Payrolls = None,
    join_group: explain.JoinGroup = None,
    leave_group: explain.LeaveGroup = False,
    form: As = Format.table,
    output: To = None,
    db: Db = None,
) -> None:
    """Every policy's experience modifier, or one's worksheet.

    The what-if options can be combined and repeated. Nothing supposed is stored.

    \b
    Examples:
      compledger em --year 2011
      compledger em CITY --year 2011 --as-of 2010-03-31
      compledger em CITY --year 2011 --without-claim C1 --claim-value C2=5000
    """
    from compledger.projections.reports.experience.modifiers import Modifier
    from compledger.services.cli import layouts

    out, notes = Output(form, output), layouts.ModifierNotes()
    what_if = explain.what_if_of(
        claim_values,
        payroll,
        without_claims=without_claims,
        new_claims=new_claims,
        payroll_percent=payroll_percent,
        join_group=join_group,
        leave_group=leave_group,
    )
    if what_if and policy is None:
        raise UsageError("A what-if is about one policy: name it, as in `compledger em CITY`")
    with opened(db) as ledger:
        if policy is not None:
            sheet = ledger.worksheet(policy, year, as_of=as_of, known_at=known_at, what_if=what_if)
            out.report([sheet], columns_of(type(sheet)), layouts.worksheet(sheet))
            remarks = layouts.remarks(sheet.problems, sheet.warnings)
        else:
            rows, remarks = notes.watch(ledger.iter_em(year, as_of=as_of, known_at=known_at)), notes.lines()
            shown = "policy_id status plan expected_losses limited_losses individual_em group_id group_em em name"
            out.report(rows, columns_of(Modifier), chain(records_table(rows, shown.split(), "No policies."), remarks))
    if form is not Format.table:
        for line in remarks:
            note(line)


@app.command()
def modifiers(
    policy: AnyPolicy = None,
    year: Annotated[int | None, Option("--year", help="Only this policy year.")] = None,
    form: As = Format.table,
    output: To = None,
    db: Db = None,
) -> None:
    """The current and coming modifiers, as kept up to date.

    These are what em.changed announces. For any other year or date, use em.
    """
    from compledger.projections.processing.ratings import CurrentModifier

    out = Output(form, output)
    with opened(db) as ledger:
        out.report(ledger.current_modifiers(policy, year), columns_of(CurrentModifier))


@app.command()
def history(
    policy: OnePolicy,
    year: NextYear = None,
    as_of: AsOf = None,
    form: As = Format.table,
    output: To = None,
    db: Db = None,
) -> None:
    """How a policy's modifier moved, and which events moved it.

    Events are taken in the order that the ledger recorded them.

    \b
    Example:
      compledger history CITY --year 2011
    """
    from compledger.projections.reports.experience.history import Move

    out = Output(form, output)
    with opened(db) as ledger:
        moves = ledger.history(policy, year, as_of=as_of)
    shown = [
        "recorded_at",
        "policy_year",
        "status",
        "em",
        "change",
        "individual_em",
        "source",
        "event_id",
        "type",
        "summary",
    ]
    brief = ({**vars(move), "recorded_at": f"{move.recorded_at[:19]}Z"} for move in moves)
    out.report(moves, columns_of(Move), records_table(brief, shown))


@app.command()
def policies(form: As = Format.table, output: To = None, db: Db = None) -> None:
    """The registered policies."""
    from compledger.projections.reads.experience import Registration

    out = Output(form, output)
    with opened(db) as ledger:
        out.report(map(Registration.of, ledger.policies()), columns_of(Registration))


@app.command()
def claims(
    policy: AnyPolicy = None,
    as_of: AsOf = None,
    known_at: KnownAt = None,
    form: As = Format.table,
    output: To = None,
    db: Db = None,
) -> None:
    """A loss run: each claim's paid, outstanding and incurred.

    \b
    Example:
      compledger claims CITY --as-of 2011-06-30 --format xlsx -o losses.xlsx
    """
    from compledger.projections.reads.claims import Claim

    out, columns = Output(form, output), columns_of(Claim)
    with opened(db) as ledger:
        rows = ledger.iter_claims(policy, as_of=as_of, known_at=known_at)
        out.report(rows, columns, records_table(rows, columns[:-2], "No claims."))


@app.command()
def exceptions(as_of: AsOf = None, form: As = Format.table, output: To = None, db: Db = None) -> None:
    """What to look into, such as a payment with no claim."""
    from compledger.projections.reports.book.exceptions import LedgerException

    out = Output(form, output)
    with opened(db) as ledger:
        found = ledger.exceptions(as_of=as_of)
    out.report(found, columns_of(LedgerException), records_table(found, ["kind", "message"], "No exceptions."))
