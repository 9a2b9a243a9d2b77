"""Commands about triangles, reserves and studies."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Exit, Option, Typer

from compledger.events.errors import UsageError
from compledger.services.cli.common import AnyPolicy, As, AsOf, Db, KnownAt, To, opened, pairs
from compledger.services.cli.output import Format, Output, note, records_table, whole_file
from compledger.services.output.formats import columns_of, printable

if TYPE_CHECKING:
    from compledger.projections.reports.reserving.study import Study
    from compledger.rules.reserving.assumptions import Assumptions
    from compledger.services.ledger import Ledger

app, reserves = Typer(), Typer()

AssumptionsFile = Annotated[Path | None, Option("--assumptions", metavar="FILE", help="Your judgement, in TOML.")]
_METHODS = (
    "paid-development, incurred-development, paid-bornhuetter-ferguson, incurred-bornhuetter-ferguson, "
    "cumulative-frequency-severity, incremental-frequency-severity, calendar-frequency-severity, "
    "trended-frequency-severity, incremental-index, cape-cod, berquist-sherman, mack, bootstrap or selected."
)
_MEASURES = (
    "paid, incurred, reported-count, closed-count, paid-severity, incurred-severity, paid-to-incurred, closure-rate or "
    "average-case-reserve."
)


def _assumptions(path: Path | None) -> "Assumptions":
    from compledger.rules.reserving.assumptions import Assumptions

    return Assumptions.read(path) if path else Assumptions()


@dataclass
class Asked:
    """The options that say which triangle, on what assumptions, and where the answer goes."""

    period: Annotated[str | None, Option(metavar="accident-year|policy-year|accident-quarter")] = None
    employer_type: Annotated[str | None, Option(metavar="private|public")] = None
    kind: Annotated[str | None, Option(metavar="KIND", help="Only claims of this kind, such as lost_time.")] = None
    category: Annotated[str | None, Option(metavar="medical|indemnity|expense")] = None
    group_id: Annotated[str | None, Option("--group", metavar="ID", help="The members of its last roster.")] = None
    policy_id: Annotated[str | None, Option("--policy", metavar="ID")] = None
    net: Annotated[bool, Option("--net", help="Net of deductibles.")] = False
    diagonal_month: Annotated[
        int | None, Option(metavar="1-12", help="Value at this month's ends, and then on the as-of date.")
    ] = None
    file: Annotated[Path | None, Option("--triangle", metavar="FILE", help="An outside triangle, long or wide.")] = None
    incremental: Annotated[bool, Option("--incremental", help="That file holds increments.")] = False
    where: Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="Only these rows of that file.")] = None
    assumptions: AssumptionsFile = None
    as_of: AsOf = None
    form: As = Format.table
    output: To = None
    db: Db = None

    @contextmanager
    def ledger(self, measure: str = "paid", *, writes: bool = False) -> Iterator[tuple["Ledger", Any]]:
        """With what to work on: a part of the book, or the file's triangle, which needs no database."""
        from compledger.projections.reports.reserving.triangles import Segment
        from compledger.services.files.triangles import read_triangle

        chosen = {
            name: value
            for name in Segment.model_fields
            if (value := getattr(self, name)) is not None and value is not False
        }
        if self.file is None and (self.incremental or self.where):
            raise UsageError("--incremental and --where are about a file: give it with --triangle")
        if self.file and (chosen or self.as_of):
            raise UsageError("A triangle from a file is used as it is, with no as-of date and no part of the book")
        where = dict(pairs("--where", self.where, str.partition))
        of = (
            read_triangle(self.file, measure=measure, incremental=self.incremental, where=where)
            if self.file
            else Segment.of(chosen)
        )
        alone = bool(self.file) and not writes
        with opened(":memory:" if alone else self.db, create=alone) as ledger:
            yield ledger, of


def _asking(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command `Asked`'s fields as options of its own, and hands them to it as its first argument."""
    shared = inspect.signature(Asked).parameters

    @wraps(command)
    def spread(**given: Any) -> None:
        command(Asked(**{name: given.pop(name) for name in shared}), **given)

    parameters = [*list(inspect.signature(command).parameters.values())[1:], *shared.values()]
    vars(spread)["__signature__"] = inspect.Signature(parameters)
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread


@app.command()
@_asking
def triangle(
    asked: Asked,
    measure: Annotated[str, Option("--measure", metavar="NAME", help=_MEASURES)] = "paid",
    factors: Annotated[bool, Option("--factors", help="The age-to-age factors instead.")] = False,
    known_at: KnownAt = None,
) -> None:
    """Cumulative losses, counts or diagnostics, by origin and age.

    \b
    Example:
      compledger triangle --measure incurred --as-of 2011-06-30
    """
    from compledger.projections.reports.reserving.reserves import DevelopmentFactor, TriangleCell
    from compledger.services.cli.layouts import reserving as reserving_layouts

    out, chosen = (
        Output(asked.form, asked.output),
        dict[str, Any](measure=measure, as_of=asked.as_of, known_at=known_at),
    )
    with asked.ledger("incurred" if measure == "incurred" else "paid") as (ledger, of):
        if factors:
            rows = ledger.development_factors(**chosen, of=of, assumptions=_assumptions(asked.assumptions))
            out.report(rows, columns_of(DevelopmentFactor))
        else:
            cells = ledger.triangle(**chosen, of=of)
            out.report(cells, columns_of(TriangleCell), reserving_layouts.triangle(cells))


@reserves.callback(invoke_without_command=True, subcommand_metavar="[COMMAND]")
@_asking
def by_method(
    asked: Asked,
    context: Context,
    method: Annotated[str, Option("--method", metavar="NAME", help=_METHODS)] = "paid-development",
    known_at: KnownAt = None,
) -> None:
    """Ultimate losses, IBNR and unpaid; and reserve studies.

    \b
    Examples:
      compledger reserves --method incurred-development
      compledger reserves --triangle losses.csv --method mack
      compledger reserves study --format xlsx -o study.xlsx
    """
    if context.invoked_subcommand:
        if asked != Asked() or known_at or method != "paid-development":
            raise UsageError(f"Put the options after `{context.invoked_subcommand}`")
        return
    from compledger.projections.reports.reserving.reserves import Reserve
    from compledger.services.cli.layouts import reserving as reserving_layouts

    out, chosen = Output(asked.form, asked.output), dict[str, Any](method=method, as_of=asked.as_of, known_at=known_at)
    with asked.ledger("incurred" if method.startswith("incurred") else "paid") as (ledger, of):
        years = ledger.reserves(**chosen, of=of, assumptions=_assumptions(asked.assumptions))
        out.report(years, columns_of(type(years[0]) if years else Reserve), reserving_layouts.reserves(years))


def _show(out: Output, study: "Study", exhibit: str | None) -> None:
    from compledger.services.output.exhibits import write_study

    exhibits = [one for one in study.exhibits if exhibit in (None, one.name)]
    if not exhibits or (out.format is Format.csv and len(exhibits) > 1):
        raise UsageError(f"Name one exhibit with --exhibit: {', '.join(one.name for one in study.exhibits)}")

    def text() -> Iterator[str]:
        saved = f"Study {study.number}, {study.name}: " if study.number else ""
        yield printable(f"{saved or 'Of '}{study.about}" + f", as of {study.as_of}" * bool(study.as_of))
        for one in exhibits:
            yield from ["", one.title, *records_table(one.rows, list(one.rows[0])), *filter(None, [one.note])]

    if exhibit is not None:
        out.report(exhibits[0].rows, list(exhibits[0].rows[0]), text())
    elif out.format is Format.xlsx:
        with whole_file(out.path) as file:
            write_study(study, file)
    else:
        out.one(study, text())
    for warning in study.warnings:
        note(f"Warning: {warning}")


Exhibit = Annotated[
    str | None, Option("--exhibit", metavar="NAME", help="Only this one, such as methods or indication.")
]


@reserves.command()
@_asking
def study(
    asked: Asked,
    exhibit: Exhibit = None,
    save: Annotated[str | None, Option("--save", metavar="NAME", help="Keep it in the journal.")] = None,
    known_at: KnownAt = None,
) -> None:
    """Every method, the liability, the rate indication and diagnostics."""
    out = Output(asked.form, asked.output)
    with asked.ledger(writes=save is not None) as (ledger, of):
        chosen = _assumptions(asked.assumptions)
        made = ledger.study(as_of=asked.as_of, known_at=known_at, of=of, assumptions=chosen, save_as=save)
    if made.number:
        note(f"Saved as study {made.number}.")
    _show(out, made, exhibit)


@reserves.command()
def studies(
    number: Annotated[int | None, Argument(metavar="[NUMBER]", help="Reproduce this one. [default: list them]")] = None,
    exhibit: Exhibit = None,
    form: As = Format.table,
    output: To = None,
    db: Db = None,
) -> None:
    """The saved studies, or one worked out again. It exits with 1 if that differs."""
    from compledger.services.ledger.reserving import SavedStudy

    out = Output(form, output)
    with opened(db) as ledger:
        if number is None:
            out.report(ledger.studies(), columns_of(SavedStudy))
            return
        found = ledger.saved_study(number)
    _show(out, found, exhibit)
    raise Exit(0 if found.reproduced else 1)


@reserves.command("roll-forward")
@_asking
def roll_forward(
    asked: Asked,
    since: Annotated[str, Argument(metavar="FROM", help="A date, or a saved study's number.")],
    until: Annotated[str | None, Argument(metavar="[TO]", help="Likewise. [default: the as-of date]")] = None,
    exhibit: Exhibit = None,
) -> None:
    """Why unpaid losses moved, and actual against expected."""
    from compledger.services.ledger.reserving import date_or_number

    if asked.file:
        raise UsageError("A roll-forward needs the ledger's own dates, so it cannot use --triangle")
    out = Output(asked.form, asked.output)
    with asked.ledger() as (ledger, of):
        ends = date_or_number(since), asked.as_of if until is None else date_or_number(until)
        _show(out, ledger.roll_forward(*ends, of=of, assumptions=_assumptions(asked.assumptions)), exhibit)


@reserves.command()
@_asking
def backtest(asked: Asked, diagonals: Annotated[int, Option(min=1, help="How many to hold out.")] = 3) -> None:
    """How each method would have done on this book's own past."""
    from compledger.projections.reports.reserving.study import Backtest

    out = Output(asked.form, asked.output)
    with asked.ledger() as (ledger, of):
        rows = ledger.backtest(diagonals, as_of=asked.as_of, of=of, assumptions=_assumptions(asked.assumptions))
        out.report(rows, columns_of(Backtest))


@reserves.command()
def annuities(
    mortality: Annotated[
        Path | None, Option(metavar="FILE", help="Columns age and qx. [default: Ohio's table]")
    ] = None,
    rate: Annotated[float | None, Option(min=-0.49, max=0.99, help="Interest, such as 0.04, for that file.")] = None,
    whole_factors: Annotated[
        bool, Option("--whole-factors", help="Round each factor, as the rule prints them.")
    ] = False,
    as_of: AsOf = None,
    form: As = Format.table,
    output: To = None,
    db: Db = None,
) -> None:
    """Present values of permanent total and death claims, beside their reserves."""
    from compledger.projections.reports.reserving.claim_projections import LifeBenefit

    out, interest = Output(form, output), None if rate is None else Decimal(str(rate))
    with opened(db) as ledger:
        rows = ledger.life_benefits(as_of=as_of, mortality=mortality, rate=interest, whole_factors=whole_factors)
        out.report(rows, columns_of(LifeBenefit))


@reserves.command()
def deductibles(
    policy: AnyPolicy = None,
    assumptions: AssumptionsFile = None,
    as_of: AsOf = None,
    form: As = Format.table,
    output: To = None,
    db: Db = None,
) -> None:
    """What deductible employers will still owe, and what the fund bears."""
    from compledger.projections.reports.reserving.claim_projections import Reimbursement

    out = Output(form, output)
    with opened(db) as ledger:
        out.report(
            ledger.reimbursements(policy, as_of=as_of, assumptions=_assumptions(assumptions)), columns_of(Reimbursement)
        )
