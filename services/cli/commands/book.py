"""Commands about the book itself: its policies, claims, events and exceptions."""

from typing import Annotated

from typer import Option, Typer

from compledger.services.cli.opening import open_ledger
from compledger.services.cli.options import (
    AsOfOption,
    DbOption,
    FormatOption,
    KnownAtOption,
    OutputOption,
    PolicyOrAllArgument,
    group_option,
    policy_option,
)
from compledger.services.cli.output import Format, Output
from compledger.services.cli.suggestions import hint_at_unknown, suggesting
from compledger.services.cli.text.blocks import records_table
from compledger.services.output.columns import chosen_columns, table_columns

app = Typer()

_EVENT_COLUMNS = ["recorded_at", "recorded_by", "source", "event_id", "type", "standing", "summary"]


@app.command()
def policies(
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """List the registered policies."""
    from compledger.projections.reads.policies import Registration

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger:
        registrations = map(Registration.of, ledger.policies())
        output.report(registrations, Registration)


@app.command()
def claims(
    policy: PolicyOrAllArgument = None,
    as_of: AsOfOption = None,
    known_at: KnownAtOption = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Show a loss run: each claim's paid, outstanding and incurred.

    \b
    Example:
      compledger claims CITY --as-of 2011-06-30 --format xlsx -o losses.xlsx
    """
    from compledger.projections.reads.claims import Claim

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger, suggesting(ledger, policy=policy):
        loss_run = ledger.iter_claims(policy, as_of=as_of, known_at=known_at)
        output.report(loss_run, Claim, records_table(loss_run, table_columns(Claim), if_empty="No claims."))
        hint_at_unknown(ledger, policies=[policy])


@app.command()
def events(
    claim: Annotated[str | None, Option("--claim", metavar="ID", help="This claim's events.")] = None,
    policy: Annotated[str | None, policy_option("This policy's own events, without its claims'.")] = None,
    group: Annotated[str | None, group_option("This group's rosters.")] = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """List the events of a claim, policy or group: whether each counts, and who sent it."""
    from compledger.projections.reports.book.recorded_events import RecordedEvent

    output = Output(output_format, output_path)
    claim_ids = [] if claim is None else [claim]
    with open_ledger(db) as ledger, suggesting(ledger, policy=policy, group=group, claims=claim_ids):
        recorded = ledger.events(claim_id=claim, policy_id=policy, group_id=group)
    output.report(recorded, RecordedEvent, records_table(recorded, chosen_columns(RecordedEvent, _EVENT_COLUMNS)))


@app.command()
def exceptions(
    as_of: AsOfOption = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """List what to look into, such as a payment with no claim."""
    from compledger.projections.reports.book.exceptions import LedgerException

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger:
        rows = ledger.exceptions(as_of=as_of)
    layout = records_table(rows, chosen_columns(LedgerException, ["kind", "message"]), if_empty="No exceptions.")
    output.report(rows, LedgerException, layout)
