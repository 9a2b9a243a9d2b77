"""Commands about triangles, reserves and studies."""

from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Exit, Option, Typer

from compledger.events.errors import UsageError
from compledger.services.cli.commands.triangle_options import (
    AssumptionsOption,
    TriangleOptions,
    read_assumptions,
    with_triangle_options,
)
from compledger.services.cli.opening import open_ledger
from compledger.services.cli.options import (
    AsOfOption,
    DbOption,
    FormatOption,
    KnownAtOption,
    OutputOption,
    PolicyOrAllArgument,
)
from compledger.services.cli.output import Format, Output
from compledger.services.cli.sections import SectionedGroup
from compledger.services.cli.suggestions import suggesting
from compledger.services.cli.terminal import note, warn

if TYPE_CHECKING:
    from compledger.projections.reports.reserving.study import Study

app = Typer()
reserves = Typer(cls=SectionedGroup)
app.add_typer(reserves, name="reserves")

_STUDIES = "Studies"
_CHECKS = "Checking the estimates"
_CLAIM_BY_CLAIM = "Claim by claim"
_USUAL_METHOD = "paid-development"
_METHODS = (
    "paid-development, incurred-development, paid-bornhuetter-ferguson, incurred-bornhuetter-ferguson, "
    "cumulative-frequency-severity, incremental-frequency-severity, calendar-frequency-severity, "
    "trended-frequency-severity, incremental-index, cape-cod, berquist-sherman, mack, bootstrap or selected."
)
_MEASURES = (
    "paid, incurred, reported-count, closed-count, paid-severity, incurred-severity, paid-to-incurred, closure-rate or "
    "average-case-reserve."
)

ExhibitOption = Annotated[
    str | None, Option("--exhibit", metavar="NAME", help="Only this one, such as methods or indication.")
]


@app.command()
@with_triangle_options
def triangle(
    options: TriangleOptions,
    measure: Annotated[str, Option("--measure", metavar="NAME", help=_MEASURES)] = "paid",
    factors: Annotated[bool, Option("--factors", help="The age-to-age factors instead.")] = False,
    known_at: KnownAtOption = None,
) -> None:
    """Show cumulative losses, counts or diagnostics, by origin and age.

    \b
    Example:
      compledger triangle --measure incurred --as-of 2011-06-30
    """
    from compledger.projections.reports.reserving.reserves import DevelopmentFactor, TriangleCell
    from compledger.services.cli.layouts.reserving import triangle_layout

    output = options.output()
    source = options.source("incurred" if measure == "incurred" else "paid")
    question: dict[str, Any] = {"measure": measure, "as_of": options.as_of, "known_at": known_at, "of": source}
    with options.open_ledger() as ledger:
        if factors:
            rows = ledger.development_factors(**question, assumptions=options.assumptions())
            output.report(rows, DevelopmentFactor)
        else:
            cells = ledger.triangle(**question)
            output.report(cells, TriangleCell, triangle_layout(cells))


@reserves.callback(invoke_without_command=True, subcommand_metavar="[COMMAND]")
@with_triangle_options
def reserves_by_method(
    options: TriangleOptions,
    context: Context,
    method: Annotated[str, Option("--method", metavar="NAME", help=_METHODS)] = _USUAL_METHOD,
    known_at: KnownAtOption = None,
) -> None:
    """Estimate ultimate losses, IBNR and unpaid by one method, or run a reserve study.

    \b
    Examples:
      compledger reserves --method incurred-development
      compledger reserves --triangle losses.csv --method mack
      compledger reserves study --format xlsx -o study.xlsx
    """
    if context.invoked_subcommand:
        if options != TriangleOptions() or known_at or method != _USUAL_METHOD:
            raise UsageError(f"Put the options after `{context.invoked_subcommand}`")
        return
    from compledger.projections.reports.reserving.reserves import Reserve
    from compledger.services.cli.layouts.reserving import reserves_layout

    output = options.output()
    source = options.source("incurred" if method.startswith("incurred") else "paid")
    question: dict[str, Any] = {"method": method, "as_of": options.as_of, "known_at": known_at, "of": source}
    with options.open_ledger() as ledger:
        rows = ledger.reserves(**question, assumptions=options.assumptions())
        # A method that gives a range has rows of a subclass, with more columns.
        row_type = type(rows[0]) if rows else Reserve
        output.report(rows, row_type, reserves_layout(rows))


@reserves.command("study", rich_help_panel=_STUDIES)
@with_triangle_options
def make_study(
    options: TriangleOptions,
    exhibit: ExhibitOption = None,
    save_as: Annotated[str | None, Option("--save", metavar="NAME", help="Keep it in the journal.")] = None,
    known_at: KnownAtOption = None,
) -> None:
    """Run every method, with the liability, the rate indication and diagnostics."""
    output = options.output()
    source = options.source()
    with options.open_ledger(to_write=save_as is not None) as ledger:
        study = ledger.study(
            as_of=options.as_of, known_at=known_at, of=source, assumptions=options.assumptions(), save_as=save_as
        )
    if study.number:
        note(f"Saved as study {study.number}.")
    _write_study(output, study, exhibit)


@reserves.command(rich_help_panel=_STUDIES)
def studies(
    number: Annotated[int | None, Argument(metavar="[NUMBER]", help="Reproduce this one. [default: list them]")] = None,
    exhibit: ExhibitOption = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """List the saved studies, or work one out again. It exits with 1 if that differs."""
    from compledger.services.ledger.reserving import SavedStudy

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger:
        if number is None:
            output.report(ledger.studies(), SavedStudy)
            return
        study = ledger.saved_study(number)
    _write_study(output, study, exhibit)
    if not study.reproduced:
        raise Exit(1)


@reserves.command("roll-forward", rich_help_panel=_CHECKS)
@with_triangle_options
def roll_forward(
    options: TriangleOptions,
    since: Annotated[str, Argument(metavar="FROM", help="A date, or a saved study's number.")],
    until: Annotated[str | None, Argument(metavar="[TO]", help="Likewise. [default: the as-of date]")] = None,
    exhibit: ExhibitOption = None,
) -> None:
    """Explain why unpaid losses moved, and set actual against expected."""
    from compledger.services.ledger.reserving import date_or_number

    if options.file:
        raise UsageError("A roll-forward needs the ledger's own dates, so it cannot use --triangle")
    output = options.output()
    segment = options.segment()
    with options.open_ledger() as ledger:
        start = date_or_number(since)
        end = options.as_of if until is None else date_or_number(until)
        study = ledger.roll_forward(start, end, of=segment, assumptions=options.assumptions())
        _write_study(output, study, exhibit)


def _write_study(output: Output, study: "Study", exhibit_name: str | None) -> None:
    """Writes a whole study, or one exhibit of it. CSV can hold only one."""
    from compledger.services.cli.layouts.reserving import study_layout
    from compledger.services.output.exhibits import write_study

    exhibits = [exhibit for exhibit in study.exhibits if exhibit_name in (None, exhibit.name)]
    if not exhibits or (output.format is Format.csv and len(exhibits) > 1):
        names = [exhibit.name for exhibit in study.exhibits]
        raise UsageError(f"Name one exhibit with --exhibit: {', '.join(names)}")

    layout = study_layout(study, exhibits)
    if exhibit_name is not None:
        exhibit = exhibits[0]
        output.records(exhibit.rows, exhibit.column_names, layout)
    elif output.format is Format.xlsx:
        with output.open() as file:
            write_study(study, file)
    else:
        output.outcome(study, layout)
    for warning in study.warnings:
        warn(warning)


@reserves.command(rich_help_panel=_CHECKS)
@with_triangle_options
def backtest(
    options: TriangleOptions,
    diagonals: Annotated[int, Option("--diagonals", min=1, help="How many to hold out.")] = 3,
) -> None:
    """Show how each method would have done on this book's own past."""
    from compledger.projections.reports.reserving.study import Backtest

    output = options.output()
    source = options.source()
    with options.open_ledger() as ledger:
        rows = ledger.backtest(diagonals, as_of=options.as_of, of=source, assumptions=options.assumptions())
        output.report(rows, Backtest)


@reserves.command(rich_help_panel=_CLAIM_BY_CLAIM)
def annuities(
    mortality: Annotated[
        Path | None, Option("--mortality", metavar="FILE", help="Columns age and qx. [default: Ohio's table]")
    ] = None,
    rate: Annotated[
        float | None, Option("--rate", min=-0.49, max=0.99, help="Interest, such as 0.04, for that file.")
    ] = None,
    whole_factors: Annotated[
        bool, Option("--whole-factors", help="Round each factor, as the rule prints them.")
    ] = False,
    as_of: AsOfOption = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Set the present values of permanent total and death claims beside their reserves."""
    from compledger.projections.reports.reserving.claim_projections import LifeBenefit

    output = Output(output_format, output_path)
    interest = None if rate is None else Decimal(str(rate))
    with open_ledger(db) as ledger:
        rows = ledger.life_benefits(as_of=as_of, mortality=mortality, rate=interest, whole_factors=whole_factors)
        output.report(rows, LifeBenefit)


@reserves.command(rich_help_panel=_CLAIM_BY_CLAIM)
def deductibles(
    policy: PolicyOrAllArgument = None,
    assumptions_file: AssumptionsOption = None,
    as_of: AsOfOption = None,
    output_format: FormatOption = Format.table,
    output_path: OutputOption = None,
    db: DbOption = None,
) -> None:
    """Estimate what deductible employers will still owe, and what the fund bears."""
    from compledger.projections.reports.reserving.claim_projections import Reimbursement

    output = Output(output_format, output_path)
    with open_ledger(db) as ledger, suggesting(ledger, policy=policy):
        rows = ledger.reimbursements(policy, as_of=as_of, assumptions=read_assumptions(assumptions_file))
        output.report(rows, Reimbursement)
