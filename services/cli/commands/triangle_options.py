"""The options that commands on a triangle share: which triangle, on what assumptions, and where the answer goes."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from compledger.events.errors import UsageError
from compledger.services.cli.opening import open_ledger
from compledger.services.cli.options import (
    AsOfOption,
    DbOption,
    FormatOption,
    OutputOption,
    employer_type_option,
    group_option,
    policy_option,
    values_by_name,
)
from compledger.services.cli.output import Format, Output
from compledger.services.cli.suggestions import suggesting

if TYPE_CHECKING:
    from compledger.projections.reports.reserving.triangles import Segment
    from compledger.rules.reserving.assumptions import Assumptions
    from compledger.rules.reserving.triangle import Triangle
    from compledger.services.ledger import Ledger

AssumptionsOption = Annotated[Path | None, Option("--assumptions", metavar="FILE", help="Your judgement, in TOML.")]


def read_assumptions(path: Path | None) -> "Assumptions":
    """The assumptions in a file, or the usual ones."""
    from compledger.rules.reserving.assumptions import Assumptions

    return Assumptions.read(path) if path else Assumptions()


@dataclass
class TriangleOptions:
    """The shared options, as fields. Those from `period` to `diagonal_month` are a `Segment`'s fields too."""

    period: Annotated[
        str | None,
        Option(
            "--period",
            metavar="PERIOD",
            help="What an origin is: accident-year, policy-year or accident-quarter. [default: accident-year]",
        ),
    ] = None
    employer_type: Annotated[str | None, employer_type_option("Only employers of this type.")] = None
    kind: Annotated[
        str | None, Option("--kind", metavar="KIND", help="Only claims of this kind, such as lost_time.")
    ] = None
    category: Annotated[
        str | None, Option("--category", metavar="CATEGORY", help="Only medical, indemnity or expense.")
    ] = None
    group_id: Annotated[str | None, group_option("Only the members on this group's last roster.")] = None
    policy_id: Annotated[str | None, policy_option("Only this policy.")] = None
    net: Annotated[bool, Option("--net", help="Net of deductibles.")] = False
    diagonal_month: Annotated[
        int | None,
        Option("--diagonal-month", metavar="1-12", help="Value at this month's ends, and then on the as-of date."),
    ] = None
    file: Annotated[Path | None, Option("--triangle", metavar="FILE", help="An outside triangle, long or wide.")] = None
    incremental: Annotated[bool, Option("--incremental", help="That file holds increments.")] = False
    where: Annotated[
        list[str] | None, Option("--where", metavar="COLUMN=VALUE", help="Only these rows of that file.")
    ] = None
    assumptions_file: AssumptionsOption = None
    as_of: AsOfOption = None
    output_format: FormatOption = Format.table
    output_path: OutputOption = None
    db: DbOption = None

    def output(self) -> Output:
        return Output(self.output_format, self.output_path)

    def assumptions(self) -> "Assumptions":
        return read_assumptions(self.assumptions_file)

    def source(self, measure: str = "paid") -> "Segment | Triangle":
        """A part of the book, or the file's triangle. `measure` is what a file with one unnamed figure holds."""
        from compledger.services.files.triangles import read_triangle

        if self.file is None:
            return self.segment()
        if self._segment_fields() or self.as_of:
            raise UsageError("A triangle from a file is used as it is, with no as-of date and no part of the book")
        where = values_by_name("--where", self.where)
        return read_triangle(self.file, measure=measure, incremental=self.incremental, where=where)

    def segment(self) -> "Segment":
        """The part of the book that the options name, when there is no file."""
        from compledger.projections.reports.reserving.triangles import Segment

        if self.incremental or self.where:
            raise UsageError("--incremental and --where are about a file: give it with --triangle")
        return Segment.of(self._segment_fields())

    def _segment_fields(self) -> dict[str, Any]:
        """The options that were given, of those that narrow the book."""
        from compledger.projections.reports.reserving.triangles import Segment

        values = {name: getattr(self, name) for name in Segment.model_fields}
        return {name: value for name, value in values.items() if value is not None and value is not False}

    @contextmanager
    def open_ledger(self, *, to_write: bool = False) -> Iterator["Ledger"]:
        """The ledger. A file's triangle needs none unless something is to be saved, so it gets one in memory."""
        in_memory = self.file is not None and not to_write
        db = ":memory:" if in_memory else self.db
        with (
            open_ledger(db, create=in_memory) as ledger,
            suggesting(ledger, policy=self.policy_id, group=self.group_id),
        ):
            yield ledger


def with_triangle_options(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command `TriangleOptions`' fields as options, and hands them to it together as its first argument.

    Typer reads a command's options from its signature, so this replaces the first parameter there with the fields.
    """
    _, *own_parameters = inspect.signature(command).parameters.values()
    shared_parameters = inspect.signature(TriangleOptions).parameters

    @wraps(command)
    def with_options_apart(**arguments: Any) -> None:
        shared_arguments = {name: arguments.pop(name) for name in shared_parameters}
        command(TriangleOptions(**shared_arguments), **arguments)

    parameters = [*own_parameters, *shared_parameters.values()]
    vars(with_options_apart)["__signature__"] = inspect.Signature(parameters)
    with_options_apart.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_options_apart
