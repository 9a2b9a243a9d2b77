"""Commands that say why a modifier is what it is, and what it could be."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from compledger.services.cli.common import As, AsOf, Db, NextYear, OnePolicy, To, opened, pairs
from compledger.services.cli.output import Format, Output, note, records_table
from compledger.services.output.formats import columns_of

if TYPE_CHECKING:
    from compledger.projections.reports.experience.what_if import WhatIf

app = Typer()

WithoutClaims = Annotated[list[str] | None, Option("--without-claim", metavar="ID", help="Leave a claim out.")]
ClaimValues = Annotated[
    list[str] | None, Option("--claim-value", metavar="ID=AMOUNT", help="Suppose another incurred value.")
]
NewClaims = Annotated[list[str] | None, Option("--add-claim", metavar="AMOUNT", help="Suppose one more claim.")]
PayrollPercent = Annotated[
    str | None, Option("--payroll-percent", metavar="PERCENT", help="Raise all payroll, or lower it if negative.")
]
Payrolls = Annotated[
    list[str] | None, Option("--payroll", metavar="CLASS=AMOUNT", help="Suppose a class's payroll for each year.")
]
JoinGroup = Annotated[str | None, Option("--join-group", metavar="GROUP", help="Suppose that it joins this group.")]
LeaveGroup = Annotated[bool, Option("--leave-group", help="Suppose that it leaves its group.")]


def what_if_of(claim_values: list[str] | None, payroll: list[str] | None, **others: object) -> "WhatIf":
    from compledger.projections.reports.experience.what_if import WhatIf

    given = {name: value for name, value in others.items() if value is not None}
    return WhatIf.of(
        claim_values=dict(pairs("--claim-value", claim_values)), payroll=dict(pairs("--payroll", payroll)), **given
    )


@app.command()
def why(
    policy: OnePolicy,
    year: NextYear = None,
    since: Annotated[
        str | None, Option("--since", metavar="DATE", help="Compare with this date. [default: with the year before]")
    ] = None,
    as_of: AsOf = None,
    form: As = Format.table,
    output: To = None,
    db: Db = None,
) -> None:
    """Why a modifier changed, in parts that add up.

    \b
    Examples:
      compledger why CITY --year 2011
      compledger why CITY --year 2011 --since 2009-12-31
    """
    from compledger.services.cli import layouts

    out = Output(form, output)
    with opened(db) as ledger:
        change = ledger.change(policy, year, as_of=as_of, since=since)
    out.report([change], columns_of(type(change)), layouts.change(change))


@app.command()
def forecast(policy: OnePolicy, as_of: AsOf = None, form: As = Format.table, output: To = None, db: Db = None) -> None:
    """A policy's modifiers for the next three policy years."""
    from compledger.services.cli import layouts

    out = Output(form, output)
    with opened(db) as ledger:
        years = ledger.forecast(policy, as_of=as_of)
    out.report(years, columns_of(type(years[0])), layouts.forecast(years))


@app.command("what-if-deductible")
def what_if_deductible(
    policy: OnePolicy,
    per_claim: Annotated[str, Option("--per-claim", metavar="AMOUNT", help="The deductible. 0 is none.")],
    stop_loss: Annotated[bool, Option("--stop-loss", help="With the plan's aggregate stop-loss.")] = False,
    limit: Annotated[str | None, Option("--aggregate-limit", metavar="AMOUNT", help="For each policy year.")] = None,
    as_of: AsOf = None,
    form: As = Format.table,
    output: To = None,
    db: Db = None,
) -> None:
    """What past claims would have been billed on other terms.

    \b
    Example:
      compledger what-if-deductible CITY --per-claim 50000 --stop-loss
    """
    from compledger.projections.reports.experience.what_if import DeductibleYear

    out = Output(form, output)
    with opened(db) as ledger:
        years = ledger.what_if_deductible(policy, per_claim, stop_loss=stop_loss, aggregate_limit=limit, as_of=as_of)
        out.report(years, columns_of(DeductibleYear))


@app.command()
def group(
    group_id: Annotated[str | None, Argument(metavar="[GROUP]", help="A group id. [default: list them]")] = None,
    year: Annotated[int | None, Option("--year", help="The policy year. [default: its last, up to next year]")] = None,
    as_of: AsOf = None,
    form: As = Format.table,
    output: To = None,
    db: Db = None,
) -> None:
    """Each member's effect on a group, and who would do better outside.

    \b
    Example:
      compledger group TOWNSHIPS --year 2010
    """
    from compledger.projections.reports.experience.groups import GroupYear, Member
    from compledger.services.cli import layouts

    out = Output(form, output)
    with opened(db) as ledger:
        if group_id is None:
            out.report((one for one in ledger.groups() if year in (None, one.policy_year)), columns_of(GroupYear))
            return
        report = ledger.group(group_id, year, as_of=as_of)
    out.report(report.members, columns_of(Member), layouts.group(report))
    for line in layouts.remarks(report.problems, report.warnings) if form is not Format.table else ():
        note(line)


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
