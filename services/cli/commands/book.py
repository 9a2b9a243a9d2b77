"""Commands about the book itself."""

from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from compledger.services.cli.common import AnyPolicy, As, AsOf, Db, KnownAt, To, opened
from compledger.services.cli.output import Format, Output, records_table
from compledger.services.output.formats import columns_of

if TYPE_CHECKING:
    pass

app = Typer()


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
def events(
    claim: Annotated[str | None, Option("--claim", metavar="ID", help="A claim's.")] = None,
    policy: Annotated[str | None, Option("--policy", metavar="ID", help="A policy's own, without its claims'.")] = None,
    group_id: Annotated[str | None, Option("--group", metavar="ID", help="A group's rosters.")] = None,
    form: As = Format.table,
    output: To = None,
    db: Db = None,
) -> None:
    """Journaled events, whether each counts, and who sent it."""
    from compledger.projections.reports.book.timeline import RecordedEvent

    out = Output(form, output)
    with opened(db) as ledger:
        found = ledger.events(claim_id=claim, policy_id=policy, group_id=group_id)
    shown = ["recorded_at", "recorded_by", "source", "event_id", "type", "standing", "summary"]
    brief = ({**vars(one), "recorded_at": f"{one.recorded_at[:19]}Z"} for one in found)
    out.report(found, columns_of(RecordedEvent), records_table(brief, shown))


@app.command()
def exceptions(as_of: AsOf = None, form: As = Format.table, output: To = None, db: Db = None) -> None:
    """What to look into, such as a payment with no claim."""
    from compledger.projections.reports.book.exceptions import LedgerException

    out = Output(form, output)
    with opened(db) as ledger:
        found = ledger.exceptions(as_of=as_of)
    out.report(found, columns_of(LedgerException), records_table(found, ["kind", "message"], "No exceptions."))
