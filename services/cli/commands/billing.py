"""Commands about billing: the run, its invoices, and what employers owe."""

from typing import Annotated

from typer import Argument, Exit, Option, Typer

from compledger.events.errors import UsageError
from compledger.services.cli.common import AnyPolicy, As, AsOf, Db, Kafka, OnePolicy, To, opened, settings
from compledger.services.cli.output import Format, Output, check_writable, note, whole_file
from compledger.services.output.formats import columns_of

app = Typer()


@app.command()
def bill(
    month: Annotated[
        str, Option("--month", metavar="YYYY-MM", help="The month to close, or last for the one just ended.")
    ],
    invoice_date: Annotated[
        str | None, Option("--invoice-date", metavar="DATE", help="[default: the business date]")
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Show the invoices without issuing them.")] = False,
    strict: Annotated[bool, Option("--strict", help="Refuse, rather than warn, if Kafka cannot all be read.")] = False,
    form: As = Format.table,
    output: To = None,
    kafka: Kafka = None,
    db: Db = None,
) -> None:
    """Bill a month's deductibles and close the month.

    Running a closed month again prints the same invoices. Late news lands on the next month's.
    With brokers configured, it first takes in what the topics hold.

    \b
    Examples:
      compledger bill --month 2011-03 --dry-run
      compledger bill --month last --format json
    """
    from compledger.events.own import Invoice
    from compledger.rules.dates import month_before
    from compledger.services.cli.layouts import billing as billing_layouts

    out = Output(form, output)
    with opened(db, kafka=kafka) as ledger:
        wanted = month_before(ledger.today) if month == "last" else month
        run = ledger.bill(wanted, invoice_date=invoice_date, dry_run=dry_run, strict=strict)
        out.report(run.invoices, columns_of(Invoice), billing_layouts.invoices(run.invoices))
    if run.repeated:
        note(f"{run.month} was closed already. These are the invoices that it was closed with.")
    elif dry_run:
        note("This was a dry run: nothing was issued.")
    raise Exit(1 if run.held else 0)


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
    from compledger.services.cli.layouts import billing as billing_layouts

    out = Output(form, output)
    with opened(db) as ledger:
        issued = ledger.invoices(month=month, policy_id=policy, as_of=as_of)
    out.report(issued, columns_of(Invoice), billing_layouts.invoices(issued))


@app.command()
def statement(policy: OnePolicy, as_of: AsOf = None, form: As = Format.table, output: To = None, db: Db = None) -> None:
    """A policy's balance, ageing, and room before the stop-loss."""
    from compledger.services.cli.layouts import billing as billing_layouts

    out = Output(form, output)
    with opened(db) as ledger:
        account = ledger.statement(policy, as_of=as_of)
    out.report([account], columns_of(type(account)), billing_layouts.statement(account))


@app.command("invoice-pdf")
def invoice_pdf(
    number: Annotated[str, Argument(metavar="NUMBER", help="An invoice number.")], output: To = None, db: Db = None
) -> None:
    """Write an invoice as a PDF."""
    from compledger.services.output import invoice_pdf as pdf

    check_writable(output)
    if output is None:
        raise UsageError("Say where to write it: add --output FILE.pdf")
    with opened(db) as ledger, whole_file(output) as out:
        out.write(pdf.invoice_pdf(ledger.invoice(number), settings(db).issuer))


@app.command("billing-runs")
def billing_runs(form: As = Format.table, output: To = None, db: Db = None) -> None:
    """The closed months, and who ran each."""
    from compledger.events.own import MonthClosed

    out = Output(form, output)
    with opened(db) as ledger:
        out.report(ledger.billing_runs(), columns_of(MonthClosed))


@app.command("general-ledger")
def general_ledger(
    month: Annotated[str, Option("--month", metavar="YYYY-MM", help="A closed month.")],
    form: As = Format.table,
    output: To = None,
    db: Db = None,
) -> None:
    """A month's invoices as double entries.

    \b
    Example:
      compledger general-ledger --month 2011-03 --format csv -o 2011-03.csv
    """
    from compledger.projections.reports.billing.general_ledger import Posting

    out = Output(form, output)
    with opened(db) as ledger:
        out.report(ledger.general_ledger(month), columns_of(Posting))
