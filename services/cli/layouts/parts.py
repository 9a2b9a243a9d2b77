"""The parts that layouts share."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol, TypeVar

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.rules.steps import Step
from compledger.services.cli.text.blocks import Block, Paragraph
from compledger.services.output.columns import chosen_columns
from compledger.services.output.formats import printable

# How many of a whole book's problems are listed, the commonest first.
MOST_PROBLEMS = 10
# The columns of an EM's or a premium's working.
STEP_COLUMNS = chosen_columns(Step, ["step", "result", "rule", "working"])
_PLAN_WARNINGS = (Code.PLAN_OF_EARLIER_YEAR, Code.PLAN_ILLUSTRATIVE, Code.PROGRAM_NOT_OFFERED)


def paragraph(label: str, message: str) -> Paragraph:
    return Paragraph(f"{label}: {printable(message)}", indent="  ")


def paragraphs(label: str, messages: Iterable[str]) -> Iterator[Block]:
    for message in messages:
        yield paragraph(label, message)


def remarks(problems: Iterable[str], warnings: Iterable[str]) -> Iterator[Block]:
    yield from paragraphs("Problem", problems)
    yield from paragraphs("Warning", warnings)


def named(record_id: str, name: str | None) -> str:
    """A policy or a group as a title gives it: "Example City (CITY)"."""
    return printable(f"{name} ({record_id})" if name else record_id)


class _HasRemarks(Protocol):
    @property
    def problems(self) -> Sequence[str]: ...

    @property
    def warnings(self) -> Sequence[str]: ...


_Row = TypeVar("_Row", bound=_HasRemarks)


class BookRemarks:
    """Watches a whole book's modifiers or premiums go by, and then says once what many of them have in common."""

    def __init__(self, command: str) -> None:
        """`command` is the one that shows a single policy's warnings."""
        self._command = command
        # The keys are a set that keeps its order.
        self._plan_warnings: dict[str, None] = {}
        self._problems: Counter[str] = Counter()
        self._policies_with_own_warnings = 0

    def watch(self, rows: Iterable[_Row]) -> Iterator[_Row]:
        """The same rows, counted as they go by."""
        for row in rows:
            plan_warnings = [warning for warning in row.warnings if _is_about_the_plan(warning)]
            self._plan_warnings.update(dict.fromkeys(plan_warnings))
            self._problems.update(row.problems)
            if len(row.warnings) > len(plan_warnings):
                self._policies_with_own_warnings += 1
            yield row

    def summary(self) -> Iterator[Block]:
        """What the rows had in common. It is worked out when it is read, so it can be chained after their table."""
        yield from paragraphs("Warning", self._plan_warnings)
        for problem, count in self._problems.most_common(MOST_PROBLEMS):
            yield paragraph("Problem", f"{problem}. Policies affected: {count:,}.")
        unlisted = len(self._problems) - MOST_PROBLEMS
        if unlisted > 0:
            yield f"There are {unlisted} more problems: `--format csv` lists each policy's."
        if self._policies_with_own_warnings:
            yield (
                f"Policies with their own warnings: {self._policies_with_own_warnings:,}. "
                f"`compledger {self._command} POLICY` shows them."
            )


def _is_about_the_plan(warning: str) -> bool:
    return isinstance(warning, Notice) and warning.code in _PLAN_WARNINGS
