"""The `plan` commands, about rating plans."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Argument, Option, Typer

from compledger.events.errors import LedgerError, NotFound, UsageError
from compledger.services.cli.opening import leading_options, open_ledger
from compledger.services.cli.options import (
    AsOfOption,
    DbOption,
    FormatOption,
    OutputOption,
    year_option,
)
from compledger.services.cli.output import Format, Output
from compledger.services.cli.sections import SectionedGroup
from compledger.services.cli.suggestions import suggest_name
from compledger.services.cli.text.blocks import Block, records_table
from compledger.services.output.columns import plain_columns
from compledger.services.output.formats import printable

if TYPE_CHECKING:
    from compledger.rules.plans.plan import Plan
    from compledger.services.ledger import Ledger

app = Typer(
    cls=SectionedGroup,
    no_args_is_help=True,
    help="""List, show, export, check, compare and load rating plans.

    \b
    Example, to rate 2012 on your own tables:
      compledger plan export ohio-public-2011 my-plan --year 2012
      (edit my-plan/*.csv in a spreadsheet)
      compledger plan check my-plan
      compledger plan load my-plan
    """,
)

_LOOKING = "Looking at plans"
_CHANGING = "Making a plan of your own"
_PLAN_COLUMNS = ["name", "employer_type", "policy_year", "in_force", "gaps"]

PlanNameArgument = Annotated[str, Argument(metavar="NAME", help="A name from `plan list`.")]
PlanSourceArgument = Annotated[str, Argument(metavar="FOLDER", help="A plan's folder, or the name of a built-in plan.")]
NewNameOption = Annotated[str | None, Option("--name", metavar="NAME", help="Give the plan this name.")]
NewYearOption = Annotated[int | None, year_option("Make it the plan from this policy year on.")]


class _KnownPlan(NamedTuple):
    plan: "Plan"
    in_force: bool


@app.command("list", rich_help_panel=_LOOKING)
def list_plans(
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """List the built-in and loaded plans, and what each cannot rate."""
    output = Output(output_format, output_path)
    rows = []
    table_rows = []
    for plan, in_force in _known_plans(db):
        fields: dict[str, Any] = _summary(plan) | {"in_force": in_force}
        row = {column: fields[column] for column in _PLAN_COLUMNS}
        rows.append(row)
        table_rows.append(row | {"gaps": "; ".join(row["gaps"]) or None})
    output.records(rows, _PLAN_COLUMNS, records_table(table_rows, plain_columns(_PLAN_COLUMNS)))


@app.command(rich_help_panel=_LOOKING)
def show(
    name: PlanNameArgument,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Show a plan's parameters and tables, with the rule that each comes from."""
    from compledger.rules.plans.tables import COLUMNS, plan_tables

    output = Output(output_format, output_path)
    plan = _plan_named(name, db)
    record = _summary(plan)
    layout: list[Block] = [f"Plan {_title(plan)}", *_gap_warnings(plan)]
    for table_name, rows in plan_tables(plan).items():
        field = "parameters" if table_name == "plan" else table_name
        record[field] = rows
        layout.append(f"\n{table_name}.csv")
        layout += records_table(rows, plain_columns(COLUMNS[table_name]), if_empty="No rows.")
    output.records([record], list(record), layout)


@app.command(rich_help_panel=_LOOKING)
def impact(
    before: Annotated[str, Argument(metavar="A", help="A plan's name, or a folder that holds one.")],
    after: Annotated[str, Argument(metavar="B", help="The plan to compare it with.")],
    year: Annotated[int | None, year_option("The policy year to rate. [default: B's]")] = None,
    as_of: AsOfOption = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Show who gains and loses between two plans. Neither is loaded."""
    from compledger.projections.reports.pricing.plan_impact import Impact
    from compledger.services.cli.layouts.pricing import impact_layout

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger:
        plan_before = _plan_in_folder_or_ledger(before, ledger)
        plan_after = _plan_in_folder_or_ledger(after, ledger)
        impacts = ledger.plan_impact(plan_before, plan_after, year, as_of=as_of)
        output.report(impacts, Impact, impact_layout(impacts))


@app.command(rich_help_panel=_CHANGING)
def export(
    name: PlanNameArgument,
    folder: Annotated[Path, Argument(metavar="FOLDER", help="A new or empty folder.")],
    new_name: NewNameOption = None,
    year: NewYearOption = None,
    db: DbOption = None,
) -> None:
    """Write a plan as CSV files to edit. A copy of one of Ohio's is named custom."""
    from compledger.rules.plans.tables import renamed
    from compledger.services.files.plan_folders import write_plan

    plan = _plan_named(name, db)
    if new_name is None and (year or name.startswith("ohio-")):
        prefix = "illustrative" if plan.is_illustrative else "custom"
        policy_year = year or plan.parameters.policy_year
        new_name = f"{prefix}-{plan.parameters.employer_type}-{policy_year}"
    plan = renamed(plan, new_name, year)
    write_plan(plan, folder)
    print(f"Wrote plan {_title(plan)}, to {printable(str(folder))}.")


@app.command(rich_help_panel=_CHANGING)
def check(
    source: PlanSourceArgument,
    new_name: NewNameOption = None,
    year: NewYearOption = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
) -> None:
    """Check a plan's files without loading them."""
    output = Output(output_format, output_path)
    plan = _plan_to_load(source, new_name, year)
    output.outcome(_summary(plan), [f"Plan {_title(plan)}, is valid.", *_gap_warnings(plan)])


@app.command(rich_help_panel=_CHANGING)
def load(
    source: PlanSourceArgument,
    new_name: NewNameOption = None,
    year: NewYearOption = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Adopt a plan. It goes in the journal, and replaces any for the same employer type and year."""
    output = Output(output_format, output_path)
    plan = _plan_to_load(source, new_name, year)
    with open_ledger(db, create=True) as ledger:
        is_new = ledger.load_plan(plan)
    since_when = "now" if is_new else "already"
    layout = [f"Plan {_title(plan)}, is {since_when} in force.", *_gap_warnings(plan)]
    output.outcome(_summary(plan) | {"changed": is_new}, layout)


def _known_plans(db: str | None) -> list[_KnownPlan]:
    """The plans in force, then the other built-in ones. These need no ledger, unless one was named."""
    from compledger.journal.database import NoLedger
    from compledger.rules.plans.bundled import bundled_names, bundled_plan, ohio_plans

    try:
        with open_ledger(db) as ledger:
            plans_in_force = ledger.plans()
    except NoLedger:
        if db or leading_options.db:
            raise
        plans_in_force = ohio_plans()
    known_plans = [_KnownPlan(plan, in_force=True) for plan in plans_in_force]
    for plan in map(bundled_plan, bundled_names()):
        if plan not in plans_in_force:
            known_plans.append(_KnownPlan(plan, in_force=False))
    return known_plans


def _plan_named(name: str, db: str | None) -> "Plan":
    """The plan of that name. Of several, it is one in force, and of those the latest."""
    known_plans = _known_plans(db)
    namesakes = [known for known in known_plans if known.plan.name == name]
    if not namesakes:
        names = dict.fromkeys(known.plan.name for known in known_plans)
        error = UsageError(f"There is no plan {name!r}. There are: {', '.join(names)}")
        suggest_name(error, name, names)
        raise error
    preferred = max(namesakes, key=lambda known: (known.in_force, known.plan.parameters.policy_year))
    return preferred.plan


def _plan_in_folder_or_ledger(source: str, ledger: "Ledger") -> "Plan":
    from compledger.rules.plans.bundled import bundled_names
    from compledger.services.files.plan_folders import read_plan

    if Path(source).is_dir():
        return read_plan(Path(source))
    try:
        return ledger.plan(source)
    except NotFound as error:
        names_in_force = [plan.name for plan in ledger.plans()]
        suggest_name(error, source, [*names_in_force, *bundled_names()])
        raise


def _plan_to_load(source: str, new_name: str | None, year: int | None) -> "Plan":
    """A folder's plan or a built-in one, under the name and year that it would be loaded with."""
    from compledger.rules.plans.bundled import check_name
    from compledger.rules.plans.tables import renamed

    plan = renamed(_plan_in_folder_or_built_in(source), new_name, year)
    check_name(plan)
    return plan


def _plan_in_folder_or_built_in(source: str) -> "Plan":
    from compledger.rules.plans.bundled import bundled_names, bundled_plan
    from compledger.services.files.plan_folders import read_plan

    is_folder = Path(source).is_dir()
    if source in bundled_names() and not is_folder:
        return bundled_plan(source)
    try:
        return read_plan(Path(source))
    except LedgerError as error:
        if not is_folder:
            suggest_name(error, source, bundled_names())
        raise


def _summary(plan: "Plan") -> dict[str, Any]:
    from compledger.rules.plans.checks import gaps_in

    return {
        "name": plan.name,
        "employer_type": plan.parameters.employer_type,
        "policy_year": plan.parameters.policy_year,
        "gaps": list(gaps_in(plan)),
    }


def _title(plan: "Plan") -> str:
    terms = plan.parameters
    return printable(f"{plan.name}, for {terms.employer_type} employers from policy year {terms.policy_year}")


def _gap_warnings(plan: "Plan") -> list[str]:
    from compledger.rules.plans.checks import gaps_in

    return [printable(f"Warning: {gap}.") for gap in gaps_in(plan)]
