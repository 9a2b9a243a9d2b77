"""The `compledger` command: puts the commands together, and turns errors into messages and exit statuses."""

import atexit
import gc
import logging
import os
import sys
from typing import Annotated

from typer import Exit, Option, Typer

from compledger.events.errors import LedgerError, UsageError
from compledger.services.cli.commands import (
    billing,
    book,
    examples,
    experience,
    imports,
    intake,
    kafka,
    operations,
    plans,
    pricing,
    reserving,
    serving,
)
from compledger.services.cli.common import Db, leading
from compledger.services.cli.output import note

app = Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for group in (examples, intake, experience, pricing, billing, reserving, book, kafka, serving, operations):
    app.add_typer(group.app)
app.add_typer(reserving.reserves, name="reserves")
app.add_typer(imports.app, name="import")
app.add_typer(plans.app, name="plan")
app.add_typer(serving.tokens, name="token")


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"compledger {version('compledger')}")
        raise Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
def compledger(
    db: Db = None,
    _: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")] = False,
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
    leading["db"] = db


def main(arguments: list[str] | None = None) -> None:
    # Without a handler, the Kafka client would print every failed attempt ahead of the one error that matters.
    logging.getLogger("kafka").addHandler(logging.NullHandler())
    # Batches hold many objects and no cycles, and scanning them for garbage took a fifth of the time.
    # So did the scan at exit, of a short command.
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)
    # To find its plugins, pydantic reads every installed package's metadata.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    try:
        app(arguments, prog_name="compledger")
    except LedgerError as error:
        note(f"Error: {error}")
        sys.exit(2 if isinstance(error, UsageError) else 1)
    except OSError as error:
        note(f"Error: {error.filename}: {error.strerror}" if error.filename else f"Error: {error.strerror or error}")
        sys.exit(
            2 if isinstance(error, FileNotFoundError | IsADirectoryError | NotADirectoryError | FileExistsError) else 1
        )
