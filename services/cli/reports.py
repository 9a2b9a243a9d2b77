"""Commands that answer a question and change nothing."""

from enum import StrEnum
from itertools import chain
from typing import Annotated

from typer import Option, Typer

from compledger.services.cli.common import AnyPolicy, As, AsOf, Db, KnownAt, OnePolicy, To, opened
from compledger.services.cli.output import Format, Output, columns_of, note, records_table

app = Typer()


class Measure(StrEnum):
    paid = "paid"
    incurred = "incurred"


class Method(StrEnum):
    paid = "paid-development"
    incurred = "incurred-development"


@app.command()
def em(
    year: Annotated[int, Option("--year", help="The policy year.")],
    policy: AnyPolicy = None,
    as_of: AsOf = None,
    known_at: KnownAt = None,
    form: As = Format.table,
    output: To = None,
    db: Db = None,
) -> None:
    """Every policy's experience modifier, or one's worksheet.

    \b
    Examples:
      compledger em --year 2011
      compledger em CITY --year 2011 --as-of 2010-03-31
    """
    from compledger.projections.modifiers import Modifier
    from compledger.services.cli import layouts

    out, notes = Output(form, output), layouts.ModifierNotes()
    with opened(db) as ledger:
        if policy is not None:
            sheet = ledger.worksheet(policy, year, as_of=as_of, known_at=known_at)
            out.report([sheet], columns_of(type(sheet)), layouts.worksheet(sheet))
            remarks = iter(
                [*(f"Problem: {text}" for text in sheet.problems), *(f"Warning: {t}" for t in sheet.warnings)]
            )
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
    from compledger.projections.ratings import CurrentModifier

    out = Output(form, output)
    with opened(db) as ledger:
        out.report(ledger.current_modifiers(policy, year), columns_of(CurrentModifier))


@app.command()
def history(
    policy: OnePolicy,
    year: Annotated[int | None, Option("--year", help="The policy year. [default: the first still projected]")] = None,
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
    from compledger.projections.history import Move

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
    out = Output(form, output)
    with opened(db) as ledger:
        columns = ["policy_id", "employer_type", "effective_on", "name"]
        out.report(({name: getattr(policy, name) for name in columns} for policy in ledger.policies()), columns)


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
    from compledger.projections.claims import Claim

    out, columns = Output(form, output), columns_of(Claim)
    with opened(db) as ledger:
        rows = ledger.iter_claims(policy, as_of=as_of, known_at=known_at)
        out.report(rows, columns, records_table(rows, columns[:-2], "No claims."))


@app.command()
def invoices(
    policy: AnyPolicy = None,
    month: Annotated[str | None, Option("--month", metavar="YYYY-MM", help="Only this month's.")] = None,
    as_of: AsOf = None,
    form: As = Format.table,
    output: To = None,
    db: Db = None,
) -> None:
    """Invoices that have been issued, with their lines."""
    from compledger.events.own import Invoice
    from compledger.services.cli import layouts

    out = Output(form, output)
    with opened(db) as ledger:
        issued = ledger.invoices(month=month, policy_id=policy, as_of=as_of)
    out.report(issued, columns_of(Invoice), layouts.invoices(issued))


@app.command()
def statement(policy: OnePolicy, as_of: AsOf = None, form: As = Format.table, output: To = None, db: Db = None) -> None:
    """A policy's balance, ageing, and room before the stop-loss."""
    from compledger.services.cli import layouts

    out = Output(form, output)
    with opened(db) as ledger:
        account = ledger.statement(policy, as_of=as_of)
    out.report([account], columns_of(type(account)), layouts.statement(account))


@app.command()
def triangle(
    measure: Annotated[Measure, Option("--measure", help="Both are net of recoveries.")] = Measure.paid,
    factors: Annotated[bool, Option("--factors", help="The age-to-age factors instead.")] = False,
    as_of: AsOf = None,
    known_at: KnownAt = None,
    form: As = Format.table,
    output: To = None,
    db: Db = None,
) -> None:
    """Cumulative losses by accident year and age.

    \b
    Example:
      compledger triangle --measure incurred --as-of 2011-06-30
    """
    from compledger.projections.reserves import DevelopmentFactor, TriangleCell
    from compledger.services.cli import layouts

    out = Output(form, output)
    with opened(db) as ledger:
        if factors:
            out.report(
                ledger.development_factors(measure.value, as_of=as_of, known_at=known_at), columns_of(DevelopmentFactor)
            )
        else:
            cells = ledger.triangle(measure.value, as_of=as_of, known_at=known_at)
            out.report(cells, columns_of(TriangleCell), layouts.triangle(cells))


@app.command()
def reserves(
    method: Annotated[Method, Option("--method", help="Volume-weighted factors, no tail.")] = Method.paid,
    as_of: AsOf = None,
    known_at: KnownAt = None,
    form: As = Format.table,
    output: To = None,
    db: Db = None,
) -> None:
    """Ultimate losses, IBNR and unpaid, by accident year.

    \b
    Example:
      compledger reserves --method incurred-development
    """
    from compledger.projections.reserves import Reserve
    from compledger.services.cli import layouts

    out = Output(form, output)
    with opened(db) as ledger:
        years = ledger.reserves(method.value, as_of=as_of, known_at=known_at)
        out.report(years, columns_of(Reserve), layouts.reserves(years))


@app.command()
def exceptions(as_of: AsOf = None, form: As = Format.table, output: To = None, db: Db = None) -> None:
    """What to look into, such as a payment with no claim."""
    from compledger.projections.exceptions import LedgerException

    out = Output(form, output)
    with opened(db) as ledger:
        found = ledger.exceptions(as_of=as_of)
    out.report(found, columns_of(LedgerException), records_table(found, ["kind", "message"], "No exceptions."))
