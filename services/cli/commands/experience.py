"""Commands about experience modifiers."""

from itertools import chain
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from compledger.events.errors import UsageError
from compledger.services.cli.common import AnyPolicy, As, AsOf, Db, KnownAt, NextYear, OnePolicy, To, opened, pairs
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
def em(
    year: Annotated[int, Option("--year", help="The policy year.")],
    policy: AnyPolicy = None,
    as_of: AsOf = None,
    known_at: KnownAt = None,
    without_claims: WithoutClaims = None,
    claim_values: ClaimValues = None,
    new_claims: NewClaims = None,
    payroll_percent: PayrollPercent = None,
    payroll: Payrolls = None,
    join_group: JoinGroup = None,
    leave_group: LeaveGroup = False,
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
    from compledger.services.cli.layouts import experience as experience_layouts
    from compledger.services.cli.layouts import parts as parts_layouts

    out, notes = Output(form, output), experience_layouts.ModifierNotes()
    what_if = what_if_of(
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
            out.report([sheet], columns_of(type(sheet)), experience_layouts.worksheet(sheet))
            remarks = parts_layouts.remarks(sheet.problems, sheet.warnings)
        else:
            rows, remarks = notes.watch(ledger.iter_em(year, as_of=as_of, known_at=known_at)), notes.lines()
            shown = "policy_id status plan expected_losses limited_losses individual_em group_id group_em em name"
            out.report(rows, columns_of(Modifier), chain(records_table(rows, shown.split(), "No policies."), remarks))
    if form is not Format.table:
        for line in remarks:
            note(line)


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
    from compledger.services.cli.layouts import experience as experience_layouts

    out = Output(form, output)
    with opened(db) as ledger:
        change = ledger.change(policy, year, as_of=as_of, since=since)
    out.report([change], columns_of(type(change)), experience_layouts.change(change))


@app.command()
def forecast(policy: OnePolicy, as_of: AsOf = None, form: As = Format.table, output: To = None, db: Db = None) -> None:
    """A policy's modifiers for the next three policy years."""
    from compledger.services.cli.layouts import experience as experience_layouts

    out = Output(form, output)
    with opened(db) as ledger:
        years = ledger.forecast(policy, as_of=as_of)
    out.report(years, columns_of(type(years[0])), experience_layouts.forecast(years))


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
    from compledger.services.cli.layouts import experience as experience_layouts
    from compledger.services.cli.layouts import parts as parts_layouts

    out = Output(form, output)
    with opened(db) as ledger:
        if group_id is None:
            out.report((one for one in ledger.groups() if year in (None, one.policy_year)), columns_of(GroupYear))
            return
        report = ledger.group(group_id, year, as_of=as_of)
    out.report(report.members, columns_of(Member), experience_layouts.group(report))
    for line in parts_layouts.remarks(report.problems, report.warnings) if form is not Format.table else ():
        note(line)
