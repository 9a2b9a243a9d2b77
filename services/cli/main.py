"""The `compledger` command: puts the commands together, and turns errors into messages and exit statuses."""

import atexit
import gc
import logging
import os
import shutil
import sys
from typing import Annotated

from typer import Exit, Option, Typer

from compledger.events.errors import LedgerError, UsageError
from compledger.services.cli.commands import (
    billing,
    book,
    examples,
    experience,
    intake,
    kafka,
    operations,
    pricing,
    reserving,
    serving,
)
from compledger.services.cli.opening import leading_options
from compledger.services.cli.options import DbOption
from compledger.services.cli.sections import SectionedGroup, add_section
from compledger.services.cli.terminal import note

_FAILED = 1
_WRONG_USAGE = 2
_WRONG_PATH_ERRORS = (FileNotFoundError, IsADirectoryError, NotADirectoryError, FileExistsError)
_WIDEST_HELP = 110
_NARROWEST_HELP = 30
_HELP_MARGIN = 2

app = Typer(
    cls=SectionedGroup,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
add_section(app, "Getting started", examples.app)
add_section(app, "Taking in events", intake.app)
add_section(app, "Experience modifiers", experience.app)
add_section(app, "Pricing", pricing.app)
add_section(app, "Billing", billing.app)
add_section(app, "Reserves", reserving.app)
add_section(app, "The book", book.app)
add_section(app, "Kafka", kafka.app)
add_section(app, "The HTTP API and the console", serving.app)
add_section(app, "Running and auditing", operations.app)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"compledger {version('compledger')}")
        raise Exit


@app.callback()
def compledger(
    db: DbOption = None,
    _: Annotated[bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")] = False,
) -> None:
    """A policy and claims ledger for workers' compensation: modifiers, deductible billing and reserves.

    \b
    Examples:
      compledger demo
      compledger ingest book.jsonl
      compledger em CITY --year 2011
      compledger bill --month 2011-03 --dry-run

    COMPLEDGER_TODAY sets the business date. Exit status: 0 done, 1 something was rejected, refused or did not
    verify, 2 wrong usage.
    """
    leading_options.db = db


def main(arguments: list[str] | None = None) -> None:
    """Runs a command, by default the process's own, and exits with its status."""
    _tune_process()
    try:
        app(arguments, prog_name="compledger", terminal_width=_help_width())
    except LedgerError as error:
        note(f"Error: {error}")
        # `suggestions` adds its "Did you mean" as a note.
        for suggestion in getattr(error, "__notes__", ()):
            note(suggestion)
        sys.exit(_WRONG_USAGE if isinstance(error, UsageError) else _FAILED)
    except OSError as error:
        if error.filename:
            note(f"Error: {error.filename}: {error.strerror}")
        else:
            note(f"Error: {error.strerror or error}")
        sys.exit(_WRONG_USAGE if isinstance(error, _WRONG_PATH_ERRORS) else _FAILED)


def _tune_process() -> None:
    # Without a handler, the Kafka client would print every failed attempt ahead of the one error that matters.
    logging.getLogger("kafka").addHandler(logging.NullHandler())
    # Batches hold many objects and no cycles. At Python's own thresholds, scanning them for garbage takes a fifth of
    # the time, and so does the scan at the exit of a short command.
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)
    # To find its plugins, pydantic reads every installed package's metadata.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")


def _help_width() -> int:
    """The width to wrap help to. Typer's own choice is never under 50, however narrow the terminal."""
    columns = shutil.get_terminal_size().columns
    return min(max(columns, _NARROWEST_HELP), _WIDEST_HELP) - _HELP_MARGIN
