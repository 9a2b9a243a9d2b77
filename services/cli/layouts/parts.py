"""The parts that layouts share."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from textwrap import wrap

from compledger.services.output.formats import printable

_MOST_PROBLEMS = 10


def _paragraphs(label: str, messages: Iterable[str]) -> Iterator[str]:
    for message in messages:
        yield from wrap(f"{label}: {printable(message)}", 110, subsequent_indent="  ", break_on_hyphens=False)


def remarks(problems: Iterable[str], warnings: Iterable[str]) -> Iterator[str]:
    yield from _paragraphs("Problem", problems)
    yield from _paragraphs("Warning", warnings)


def _total(values: Iterable[Decimal | None]) -> Decimal | None:
    """Unknown if any part is."""
    listed = list(values)
    return None if None in listed else sum(filter(None, listed), Decimal("0.00"))


def _named(policy_id: str, name: str | None) -> str:
    return printable(f"{name} ({policy_id})" if name else policy_id)
