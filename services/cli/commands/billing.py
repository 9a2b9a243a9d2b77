"""Commands about billing: the run, its invoices, and what employers owe."""

from typing import Annotated

from typer import Argument, Exit, Option, Typer

from compledger.events.errors import UsageError
from compledger.services.cli.files import check_writable, whole_file
from compledger.services.cli.opening import load_settings, open_ledger
from compledger.services.cli.options import (
    AsOfOption,
    DbOption,
    FormatOption,
    KafkaOption,
    OutputOption,
    PolicyArgument,
    PolicyOrAllArgument,
    dry_run_option,
    month_option,
)
from compledger.services.cli.output import Format, Output
from compledger.services.cli.suggestions import suggesting
from compledger.services.cli.terminal import note

app = Typer()


@app.command()
def bill(
    month: Annotated[str, month_option("The month to close, or last for the one just ended.")],
    invoice_date: Annotated[
        str | None,
        Option("--invoice-date", metavar="DATE", help="The date on the invoices. [default: the business date]"),
    ] = None,
    dry_run: Annotated[bool, dry_run_option("Show the invoices without issuing them.")] = False,
    strict: Annotated[bool, Option("--strict", help="Refuse, rather than warn, if Kafka cannot all be read.")] = False,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    kafka: KafkaOption = None,
    db: DbOption = None,
) -> None:
    """Bill a month's deductibles and retro evaluations, and close the month.

    Running a closed month again prints the same invoices. Late news lands on the next month's.
    With brokers configured, it first takes in what the topics hold.

    \b
    Examples:
      compledger bill --month 2011-03 --dry-run
      compledger bill --month last --format json
    """
    from compledger.events.own import Invoice
    from compledger.rules.dates import month_before
    from compledger.services.cli.layouts.billing import invoices_layout

    output = Output(output_format, output_path)
    with open_ledger(db, kafka=kafka) as ledger:
        if month == "last":
            month = month_before(ledger.today)
        run = ledger.bill(month, invoice_date=invoice_date, dry_run=dry_run, strict=strict)
        output.report(run.invoices, Invoice, invoices_layout(run.invoices))
    if run.repeated:
        note(f"{run.month} was closed already. These are the invoices that it was closed with.")
    elif dry_run:
        note("This was a dry run: nothing was issued.")
    if run.held:
        raise Exit(1)


@app.command()
def invoices(
    policy: PolicyOrAllArgument = None,
    month: Annotated[str | None, month_option("Only this month's.")] = None,
    as_of: AsOfOption = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Show the invoices that have been issued, with their lines."""
    from compledger.events.own import Invoice
    from compledger.services.cli.layouts.billing import invoices_layout

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger, suggesting(ledger, policy=policy):
        issued = ledger.invoices(month=month, policy_id=policy, as_of=as_of)
    output.report(issued, Invoice, invoices_layout(issued))


@app.command("invoice-causes")
def invoice_causes(
    number: Annotated[str, Argument(metavar="NUMBER", help="An invoice number.")],
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Name the events that moved each line of an invoice."""
    from compledger.projections.reports.billing.causes import LineCause
    from compledger.services.cli.layouts.billing import causes_layout

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger, suggesting(ledger, invoice=number):
        causes = ledger.invoice_causes(number)
    output.report(causes, LineCause, causes_layout(causes))


@app.command("invoice-pdf")
def invoice_pdf(
    number: Annotated[str, Argument(metavar="NUMBER", help="An invoice number.")],
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Write an invoice as a PDF."""
    from compledger.services.output import invoice_pdf as pdf

    check_writable(output_path)
    if output_path is None:
        raise UsageError("Say where to write it: add --output FILE.pdf")
    with open_ledger(db) as ledger, suggesting(ledger, invoice=number), whole_file(output_path) as file:
        invoice = ledger.invoice(number)
        file.write(pdf.invoice_pdf(invoice, load_settings(db).issuer))


@app.command()
def statement(
    policy: PolicyArgument,
    as_of: AsOfOption = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Show a policy's balance, its ageing, and the room before its stop-loss."""
    from compledger.services.cli.layouts.billing import statement_layout

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger, suggesting(ledger, policy=policy):
        account = ledger.statement(policy, as_of=as_of)
    output.single_row(account, statement_layout(account))


@app.command("billing-runs")
def billing_runs(
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """List the closed months, and who ran each."""
    from compledger.events.own import MonthClosed

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger:
        output.report(ledger.billing_runs(), MonthClosed)


@app.command("general-ledger")
def general_ledger(
    month: Annotated[str, month_option("A closed month.")],
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Show a month's invoices as double entries.

    \b
    Example:
      compledger general-ledger --month 2011-03 --format csv -o 2011-03.csv
    """
    from compledger.projections.reports.billing.general_ledger import Posting
    from compledger.services.cli.layouts.billing import postings_layout

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger:
        postings = ledger.general_ledger(month)
    output.report(postings, Posting, postings_layout(postings))
