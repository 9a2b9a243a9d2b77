"""The options and arguments that commands share, each declared once.

Where commands need the same option with a help text of their own, a function here gives it its spelling.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from compledger.events.errors import UsageError
from compledger.services.cli.output import Format


def db_option(help_text: str) -> Any:
    return Option("--db", metavar="DB", help=help_text)


def kafka_option(help_text: str) -> Any:
    return Option("--kafka", metavar="HOST:PORT", help=help_text)


def year_option(help_text: str) -> Any:
    return Option("--year", metavar="YEAR", help=help_text)


def month_option(help_text: str) -> Any:
    return Option("--month", metavar="YYYY-MM", help=help_text)


def policy_option(help_text: str) -> Any:
    return Option("--policy", metavar="ID", help=help_text)


def group_option(help_text: str) -> Any:
    return Option("--group", metavar="ID", help=help_text)


def employer_type_option(help_text: str) -> Any:
    return Option("--employer-type", metavar="private|public", help=help_text)


def dry_run_option(help_text: str) -> Any:
    return Option("--dry-run", help=help_text)


DbOption = Annotated[
    str | None, db_option("A SQLite path or a database URL. [default: $COMPLEDGER_DB, or compledger.db]")
]
KafkaOption = Annotated[str | None, kafka_option("The brokers. [default: $COMPLEDGER_KAFKA]")]

# A command that takes one of these two takes both.
FormatOption = Annotated[Format, Option("--format", help="How to write the answer.")]
OutputOption = Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="Write to this file.")]

AsOfOption = Annotated[
    str | None,
    Option("--as-of", metavar="DATE", help="Answer as of this date, YYYY-MM-DD. [default: the business date]"),
]
KnownAtOption = Annotated[
    str | None,
    Option(
        "--known-at", metavar="TIMESTAMP", help="Use only the events recorded by then, such as 2011-03-04T15:00:00Z."
    ),
]
YearOption = Annotated[int, year_option("The policy year.")]
YearOrNextOption = Annotated[int | None, year_option("The policy year. [default: the first still projected]")]

PolicyArgument = Annotated[str, Argument(metavar="POLICY", help="A policy id.")]
PolicyOrAllArgument = Annotated[str | None, Argument(metavar="[POLICY]", help="A policy id. [default: all]")]
EventFilesArgument = Annotated[
    list[str], Argument(metavar="FILE...", help="JSON Lines, one CloudEvent to a line. - is standard input.")
]


def values_by_id(option: str, texts: list[str] | None) -> dict[str, str]:
    """What a repeated option such as `--claim-value ID=AMOUNT` gave. An id can hold an equals sign."""
    values = {}
    for text in _with_equals_signs(option, texts):
        record_id, value = text.rsplit("=", 1)
        values[record_id] = value
    return values


def values_by_name(option: str, texts: list[str] | None) -> dict[str, str]:
    """What a repeated option such as `--set FIELD=VALUE` gave. A value can hold an equals sign, and a name cannot."""
    values = {}
    for text in _with_equals_signs(option, texts):
        name, value = text.split("=", 1)
        values[name] = value
    return values


def _with_equals_signs(option: str, texts: list[str] | None) -> Iterator[str]:
    for text in texts or ():
        if "=" not in text:
            raise UsageError(f"{option}: {text!r} is not an id, an equals sign and a value")
        yield text
