"""Commands about premium and the rating programs."""

from collections.abc import Iterator
from enum import StrEnum
from itertools import chain
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

from compledger.events.errors import LedgerError, UsageError
from compledger.services.cli.common import AnyPolicy, As, AsOf, Db, NextYear, OnePolicy, To, opened
from compledger.services.cli.output import Format, Output, note, records_table
from compledger.services.output.formats import columns_of, printable

if TYPE_CHECKING:
    from compledger.projections.reports.pricing.roster_check import RosterCheck

app = Typer()

Year = Annotated[int, Option("--year", help="The policy year.")]


class Program(StrEnum):
    experience = "experience"
    retro = "retro"


class Segmenting(StrEnum):
    group = "group"
    program = "program"
    industry = "industry"
    size = "size"


@app.command()
def premium(
    year: Year, policy: AnyPolicy = None, as_of: AsOf = None, form: As = Format.table, output: To = None, db: Db = None
) -> None:
    """Every policy's premium, or one's with its working.

    \b
    Example:
      compledger premium CITY --year 2011
    """
    from compledger.projections.reports.pricing.premiums import Premium
    from compledger.services.cli.layouts import experience as experience_layouts
    from compledger.services.cli.layouts import parts as parts_layouts
    from compledger.services.cli.layouts import pricing as pricing_layouts

    out, notes = Output(form, output), experience_layouts.ModifierNotes("premium")
    with opened(db) as ledger:
        if policy is not None:
            sheet = ledger.premium(policy, year, as_of=as_of)
            out.report([sheet], columns_of(type(sheet)), pricing_layouts.premium(sheet))
            remarks = parts_layouts.remarks(sheet.problems, sheet.warnings)
        else:
            rows, remarks = notes.watch(ledger.premiums(year, as_of=as_of)), notes.lines()
            shown = "policy_id status payroll base_premium em deductible_credit premium assessments total name".split()  # noqa: SIM905
            out.report(rows, columns_of(Premium), chain(records_table(rows, shown, "No policies."), remarks))
    for line in remarks if form is not Format.table else ():
        note(line)


@app.command()
def compare(
    policy: OnePolicy,
    year: NextYear = None,
    group: Annotated[str | None, Option("--group", metavar="ID", help="A group that it might join.")] = None,
    as_of: AsOf = None,
    form: As = Format.table,
    output: To = None,
    db: Db = None,
) -> None:
    """Which program or deductible would cost an employer least.

    \b
    Example:
      compledger compare CITY --year 2011
    """
    from compledger.services.cli.layouts import pricing as pricing_layouts

    out = Output(form, output)
    with opened(db) as ledger:
        options = ledger.compare(policy, year, as_of=as_of, group_id=group)
        out.report(options, columns_of(type(options[0])), pricing_layouts.options(options))


@app.command()
def retro(
    policy: AnyPolicy = None,
    group: Annotated[
        str | None, Option("--group", metavar="ID", help="A retro group, with each member's share.")
    ] = None,
    as_of: AsOf = None,
    form: As = Format.table,
    output: To = None,
    db: Db = None,
) -> None:
    """Retrospective evaluations, with their refunds and assessments."""
    from compledger.projections.reports.pricing.retro import Evaluation
    from compledger.services.cli.layouts import pricing as pricing_layouts

    out = Output(form, output)
    with opened(db) as ledger:
        found = ledger.retro(policy, group_id=group, as_of=as_of)
        out.report(
            found, columns_of(Evaluation), pricing_layouts.evaluations(found, with_members=bool(group or policy))
        )


def _members_in(file: str, group: str, year: int) -> list[str]:
    """Read as `import roster` would, into a ledger that is thrown away."""
    from compledger.services.imports.mapping import ImportMapping

    with opened(":memory:", create=True) as scratch:
        report = scratch.import_file("roster", file, ImportMapping().changed({"group_id": group, "policy_year": year}))
        if report.rejected:
            raise LedgerError("\n  ".join(["The roster cannot be read:", *map(str, report.rejections[:20])]))
        return [member.policy_id for member in scratch.group(group, year).members]


@app.command("check-roster")
def check_roster(
    group: Annotated[str, Argument(metavar="GROUP", help="A group id, old or new.")],
    year: Year,
    file: Annotated[str | None, Option("--file", metavar="FILE", help="A roster that is not filed yet.")] = None,
    members: Annotated[list[str] | None, Option("--member", metavar="ID", help="Or its members, one by one.")] = None,
    program: Annotated[Program | None, Option("--program", help="[default: as filed, or experience]")] = None,
    as_of: AsOf = None,
    form: As = Format.table,
    db: Db = None,
) -> None:
    """Check a group's roster, before or after it is filed.

    It exits with 1 if the group or any member would be rejected.

    \b
    Example:
      compledger check-roster TOWNSHIPS --year 2010 --file examples/spreadsheets/roster.csv
    """
    if file and members:
        raise UsageError("Give either --file or --member")
    out, listed = Output(form), _members_in(file, group, year) if file else members
    with opened(db) as ledger:
        check = ledger.check_roster(group, year, listed, program=program.value if program else None, as_of=as_of)
    out.one(check, _check(check))
    raise Exit(0 if check.acceptable else 1)


def _check(check: "RosterCheck") -> Iterator[str]:
    from compledger.services.cli.layouts import parts as parts_layouts

    rejected = sum(not member.eligible for member in check.members)
    about = f"{'A continuing' if check.continuing else 'A new'} {check.program} group for {check.policy_year}"
    yield f"{about}. Industry group {check.industry_group or 'unknown'}. Deadline {check.deadline or 'unknown'}.\n"
    rows = (vars(member) | {"reasons": "; ".join(member.reasons)} for member in check.members)
    yield from records_table(rows, ["policy_id", "eligible", "industry_group", "premium", "name", "reasons"])
    yield from parts_layouts.remarks(check.reasons, check.warnings)
    yield "\n" + printable(
        f"{check.group_id} " + ("passes." if check.acceptable else f"fails. Members rejected: {rejected:,}.")
    )


@app.command("loss-ratios")
def loss_ratios(
    years: Annotated[list[int], Option("--year", help="A policy year. Can be repeated.")],
    by: Annotated[Segmenting, Option("--by", help="How to divide the book.")] = Segmenting.group,
    age: Annotated[int, Option("--age", metavar="MONTHS", help="From the start of each policy year.")] = 21,
    as_of: AsOf = None,
    form: As = Format.table,
    output: To = None,
    db: Db = None,
) -> None:
    """Incurred losses over premium, group against non-group.

    \b
    Example:
      compledger loss-ratios --year 2023 --year 2024 --by industry
    """
    from compledger.projections.reports.pricing.book_analysis import LossRatio

    out = Output(form, output)
    with opened(db) as ledger:
        out.report(ledger.loss_ratios(years, by=by.value, age_months=age, as_of=as_of), columns_of(LossRatio))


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
