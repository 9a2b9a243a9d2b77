"""Commands about experience modifiers: what each is, why, and what it could be."""

from itertools import chain
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from compledger.events.errors import UsageError
from compledger.services.cli.commands import plans
from compledger.services.cli.opening import open_ledger
from compledger.services.cli.options import (
    AsOfOption,
    DbOption,
    FormatOption,
    KnownAtOption,
    OutputOption,
    PolicyArgument,
    PolicyOrAllArgument,
    YearOption,
    YearOrNextOption,
    values_by_id,
    year_option,
)
from compledger.services.cli.output import Format, Output
from compledger.services.cli.suggestions import suggesting
from compledger.services.cli.text.blocks import records_table
from compledger.services.output.columns import chosen_columns, table_columns

if TYPE_CHECKING:
    from compledger.projections.reports.experience.what_if import WhatIf

app = Typer()
app.add_typer(plans.app, name="plan")

_MOVE_COLUMNS = [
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


@app.command()
def em(
    year: YearOption,
    policy: PolicyOrAllArgument = None,
    as_of: AsOfOption = None,
    known_at: KnownAtOption = None,
    without_claims: Annotated[
        list[str] | None, Option("--without-claim", metavar="ID", help="Leave a claim out.")
    ] = None,
    claim_values: Annotated[
        list[str] | None, Option("--claim-value", metavar="ID=AMOUNT", help="Suppose another incurred value.")
    ] = None,
    new_claims: Annotated[
        list[str] | None, Option("--add-claim", metavar="AMOUNT", help="Suppose one more claim.")
    ] = None,
    payroll_percent: Annotated[
        str | None, Option("--payroll-percent", metavar="PERCENT", help="Raise all payroll, or lower it if negative.")
    ] = None,
    payroll: Annotated[
        list[str] | None, Option("--payroll", metavar="CLASS=AMOUNT", help="Suppose a class's payroll for each year.")
    ] = None,
    join_group: Annotated[
        str | None, Option("--join-group", metavar="GROUP", help="Suppose that it joins this group.")
    ] = None,
    leave_group: Annotated[bool, Option("--leave-group", help="Suppose that it leaves its group.")] = False,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Show every policy's experience modifier, or one policy's worksheet.

    The what-if options can be combined and repeated. Nothing supposed is stored.

    \b
    Examples:
      compledger em --year 2011
      compledger em CITY --year 2011 --as-of 2010-03-31
      compledger em CITY --year 2011 --without-claim C1 --claim-value C2=5000
    """
    from compledger.projections.reports.experience.modifiers import Modifier
    from compledger.services.cli.layouts.experience import worksheet_layout
    from compledger.services.cli.layouts.parts import BookRemarks, remarks

    output = Output(output_format, output_path)
    what_if = _what_if(
        claim_values=values_by_id("--claim-value", claim_values),
        payroll=values_by_id("--payroll", payroll),
        without_claims=without_claims,
        new_claims=new_claims,
        payroll_percent=payroll_percent,
        join_group=join_group,
        leave_group=leave_group,
    )
    if what_if and policy is None:
        raise UsageError("A what-if is about one policy: name it, as in `compledger em CITY`")
    claim_ids = [*what_if.without_claims, *what_if.claim_values]
    with open_ledger(db) as ledger, suggesting(ledger, policy=policy, group=join_group, claims=claim_ids):
        if policy is None:
            book_remarks = BookRemarks("em")
            rows = book_remarks.watch(ledger.iter_em(year, as_of=as_of, known_at=known_at))
            table = records_table(rows, table_columns(Modifier, last="name"), if_empty="No policies.")
            closing_remarks = book_remarks.summary()
            output.report(rows, Modifier, chain(table, closing_remarks))
        else:
            sheet = ledger.worksheet(policy, year, as_of=as_of, known_at=known_at, what_if=what_if)
            closing_remarks = remarks(sheet.problems, sheet.warnings)
            output.single_row(sheet, worksheet_layout(sheet))
    output.note_unless_table(closing_remarks)


def _what_if(**options: object) -> "WhatIf":
    """A what-if of the options that were given."""
    from compledger.projections.reports.experience.what_if import WhatIf

    suppositions = {name: value for name, value in options.items() if value is not None}
    return WhatIf.of(**suppositions)


@app.command()
def why(
    policy: PolicyArgument,
    year: YearOrNextOption = None,
    since: Annotated[
        str | None, Option("--since", metavar="DATE", help="Compare with this date. [default: with the year before]")
    ] = None,
    as_of: AsOfOption = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Explain why a modifier changed, in parts that add up.

    \b
    Examples:
      compledger why CITY --year 2011
      compledger why CITY --year 2011 --since 2009-12-31
    """
    from compledger.services.cli.layouts.experience import change_layout

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger, suggesting(ledger, policy=policy):
        change = ledger.change(policy, year, as_of=as_of, since=since)
    output.single_row(change, change_layout(change))


@app.command()
def forecast(
    policy: PolicyArgument,
    as_of: AsOfOption = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Forecast a policy's modifiers for the next three policy years, each with its 80% range."""
    from compledger.projections.reports.experience.forecast import Forecast
    from compledger.services.cli.layouts.experience import forecast_layout

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger, suggesting(ledger, policy=policy):
        years = ledger.forecast(policy, as_of=as_of)
    output.report(years, Forecast, forecast_layout(years))


@app.command("forecast-backtest")
def forecast_backtest(
    years: Annotated[int, Option("--years", min=1, help="How many of the latest final EMs to forecast.")] = 3,
    policies: Annotated[int, Option("--policies", min=1, help="In a larger book, test so many, picked by lot.")] = 2000,
    as_of: AsOfOption = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Test forecasts made 6 to 24 months before the survey date against the final modifiers.

    \b
    Examples:
      compledger forecast-backtest
      compledger forecast-backtest --years 5 --policies 10000 --format csv
    """
    from compledger.projections.reports.experience.forecast_backtest import ForecastScore
    from compledger.services.cli.layouts.experience import backtest_layout

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger:
        scores = ledger.forecast_backtest(as_of=as_of, years=years, policies=policies)
    output.report(scores, ForecastScore, backtest_layout(scores))


@app.command()
def history(
    policy: PolicyArgument,
    year: YearOrNextOption = None,
    as_of: AsOfOption = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Show how a policy's modifier moved, and which events moved it.

    Events are taken in the order that the ledger recorded them.

    \b
    Example:
      compledger history CITY --year 2011
    """
    from compledger.projections.reports.experience.history import Move

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger, suggesting(ledger, policy=policy):
        moves = ledger.history(policy, year, as_of=as_of)
    output.report(moves, Move, records_table(moves, chosen_columns(Move, _MOVE_COLUMNS)))


@app.command()
def modifiers(
    policy: PolicyOrAllArgument = None,
    year: Annotated[int | None, year_option("Only this policy year.")] = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """List the current and coming modifiers, which the ledger keeps up to date.

    These are what em.changed announces. For any other year or date, use em.
    """
    from compledger.projections.reads.current_modifiers import CurrentModifier

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger, suggesting(ledger, policy=policy):
        output.report(ledger.current_modifiers(policy, year), CurrentModifier)


@app.command()
def group(
    group_id: Annotated[str | None, Argument(metavar="[GROUP]", help="A group id. [default: list them]")] = None,
    year: Annotated[int | None, year_option("The policy year. [default: its last, up to next year]")] = None,
    as_of: AsOfOption = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Show each member's effect on a group, and who would do better outside it.

    \b
    Example:
      compledger group TOWNSHIPS --year 2010
    """
    from compledger.projections.reports.experience.groups import GroupYear, Member
    from compledger.services.cli.layouts.experience import group_layout
    from compledger.services.cli.layouts.parts import remarks

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger, suggesting(ledger, group=group_id):
        if group_id is None:
            rosters = [roster for roster in ledger.groups() if year in (None, roster.policy_year)]
            output.report(rosters, GroupYear)
            return
        report = ledger.group(group_id, year, as_of=as_of)
    output.report(report.members, Member, group_layout(report))
    output.note_unless_table(remarks(report.problems, report.warnings))
