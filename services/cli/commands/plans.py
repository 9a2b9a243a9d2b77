"""Commands for rating plans."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

from compledger.events.errors import UsageError
from compledger.services.cli.common import As, AsOf, Db, To, leading, opened
from compledger.services.cli.output import Format, Output, records_table
from compledger.services.output.formats import columns_of, printable

if TYPE_CHECKING:
    from compledger.rules.plans.plan import Plan

app = Typer(
    help="""Rating plans: list, show, export, check and load them.

    \b
    Example, to rate 2012 on your own tables:
      compledger plan export ohio-public-2011 my-plan --year 2012
      (edit my-plan/*.csv in a spreadsheet)
      compledger plan check my-plan
      compledger plan load my-plan
    """,
    no_args_is_help=True,
    rich_markup_mode=None,
)

Name = Annotated[str, Argument(metavar="NAME", help="A name from `plan list`.")]
Source = Annotated[str, Argument(metavar="FOLDER", help="A plan's folder, or the name of a built-in plan.")]
NewName = Annotated[str | None, Option("--name", help="Give the plan this name.")]
NewYear = Annotated[int | None, Option("--year", help="Make it the plan from this policy year on.")]


def _known(db: str | None) -> list[tuple["Plan", bool]]:
    """Every plan, with whether it is in force. The built-in ones need no ledger, unless one was named."""
    from compledger.journal.database import NoLedger
    from compledger.rules.plans.bundled import bundled_names, bundled_plan, ohio_plans

    try:
        with opened(db) as ledger:
            in_force = ledger.plans()
    except NoLedger:
        if db or leading.get("db"):
            raise
        in_force = ohio_plans()
    others = [plan for plan in map(bundled_plan, bundled_names()) if plan not in in_force]
    return [(plan, True) for plan in in_force] + [(plan, False) for plan in others]


def _find(name: str, db: str | None) -> "Plan":
    known = _known(db)
    named = [(in_force, plan.parameters.policy_year, plan) for plan, in_force in known if plan.name == name]
    if not named:
        raise UsageError(f"There is no plan {name!r}. There are: {', '.join(dict.fromkeys(p.name for p, _ in known))}")
    return max(named, key=lambda found: found[:2])[2]


def _read(source: str, name: str | None, year: int | None) -> "Plan":
    from compledger.rules.plans.bundled import bundled_names, bundled_plan, check_name
    from compledger.rules.plans.tables import renamed
    from compledger.services.files.plan_folders import read_plan

    plan = bundled_plan(source) if source in bundled_names() and not Path(source).is_dir() else read_plan(Path(source))
    plan = renamed(plan, name, year)
    check_name(plan)
    return plan


def _summary(plan: "Plan") -> dict[str, Any]:
    from compledger.rules.plans.checks import gaps_in

    terms = plan.parameters
    return {
        "name": plan.name,
        "employer_type": terms.employer_type,
        "policy_year": terms.policy_year,
        "gaps": list(gaps_in(plan)),
    }


def _title(plan: "Plan") -> str:
    terms = plan.parameters
    return printable(f"{plan.name}, for {terms.employer_type} employers from policy year {terms.policy_year}")


def _gaps(plan: "Plan") -> list[str]:
    return [printable(f"Warning: {gap}.") for gap in _summary(plan)["gaps"]]


@app.command("list")
def list_plans(form: As = Format.table, output: To = None, db: Db = None) -> None:
    """The built-in and loaded plans, and what each cannot rate."""
    out = Output(form, output)
    columns = ["name", "employer_type", "policy_year", "in_force", "gaps"]
    rows: list[dict[str, Any]] = [
        dict.fromkeys(columns) | _summary(plan) | {"in_force": in_force} for plan, in_force in _known(db)
    ]
    out.report(rows, columns, records_table((row | {"gaps": "; ".join(row["gaps"]) or None} for row in rows), columns))


@app.command()
def show(name: Name, form: As = Format.table, output: To = None, db: Db = None) -> None:
    """A plan's parameters and tables, with the rule that each comes from."""
    from compledger.rules.plans.tables import COLUMNS, plan_tables

    out, plan = Output(form, output), _find(name, db)
    tables = plan_tables(plan)

    def text() -> Iterator[str]:
        yield from [f"Plan {_title(plan)}", *_gaps(plan)]
        for table, rows in tables.items():
            yield f"\n{table}.csv"
            yield from records_table(rows, COLUMNS[table], "No rows.")

    row = _summary(plan) | {"parameters" if table == "plan" else table: rows for table, rows in tables.items()}
    out.report([row], list(row), text())


@app.command()
def export(
    name: Name,
    folder: Annotated[Path, Argument(metavar="FOLDER", help="A new or empty folder.")],
    new_name: NewName = None,
    year: NewYear = None,
    db: Db = None,
) -> None:
    """Write a plan as CSV files to edit. A copy of one of Ohio's is named custom."""
    from compledger.rules.plans.tables import renamed
    from compledger.services.files.plan_folders import write_plan

    plan = _find(name, db)
    if new_name is None and (year or name.startswith("ohio-")):
        kind = "illustrative" if "illustrative" in name else "custom"
        new_name = f"{kind}-{plan.parameters.employer_type}-{year or plan.parameters.policy_year}"
    plan = renamed(plan, new_name, year)
    write_plan(plan, folder)
    print(f"Wrote plan {_title(plan)}, to {printable(str(folder))}.")


@app.command()
def check(source: Source, name: NewName = None, year: NewYear = None, form: As = Format.table) -> None:
    """Check a plan's files without loading them."""
    out, plan = Output(form), _read(source, name, year)
    out.one(_summary(plan), [f"Plan {_title(plan)}, is valid.", *_gaps(plan)])


@app.command()
def load(source: Source, name: NewName = None, year: NewYear = None, form: As = Format.table, db: Db = None) -> None:
    """Adopt a plan. It goes in the journal, and replaces any for the same employer type and year."""
    out, plan = Output(form), _read(source, name, year)
    with opened(db, create=True) as ledger:
        is_new = ledger.load_plan(plan)
    outcome = f"Plan {_title(plan)}, is {'now' if is_new else 'already'} in force."
    out.one(_summary(plan) | {"changed": is_new}, [outcome, *_gaps(plan)])


@app.command()
def impact(
    before: Annotated[str, Argument(metavar="A", help="A plan's name, or a folder that holds one.")],
    after: Annotated[str, Argument(metavar="B", help="The plan to compare it with.")],
    year: Annotated[int | None, Option("--year", help="The policy year to rate. [default: B's]")] = None,
    as_of: AsOf = None,
    form: As = Format.table,
    output: To = None,
    db: Db = None,
) -> None:
    """Who gains and loses between two plans. Neither is loaded."""
    from compledger.projections.reports.pricing.book_analysis import Impact
    from compledger.services.cli.layouts import pricing as pricing_layouts
    from compledger.services.files.plan_folders import read_plan

    out = Output(form, output)
    with opened(db) as ledger:
        old, new = (read_plan(Path(name)) if Path(name).is_dir() else ledger.plan(name) for name in (before, after))
        rows = ledger.plan_impact(old, new, year, as_of=as_of)
        out.report(rows, columns_of(Impact), pricing_layouts.impact(rows))
