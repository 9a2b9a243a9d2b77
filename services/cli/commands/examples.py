"""Commands that make something to try the ledger on, or to build against."""

import os
import shlex
import shutil
import subprocess
import sys
import uuid
from collections.abc import Iterable
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from compledger.events.errors import LedgerError, UsageError
from compledger.services.cli.files import check_writable, whole_file
from compledger.services.cli.opening import leading_options, load_settings, open_ledger
from compledger.services.cli.options import (
    OutputOption,
    db_option,
    kafka_option,
)
from compledger.services.cli.progress import ProgressBar
from compledger.services.cli.terminal import note, say, screen_width
from compledger.services.cli.text.blocks import Block, Verbatim
from compledger.services.cli.text.rendering import render
from compledger.services.output.formats import printable

if TYPE_CHECKING:
    from compledger.services.ledger import Ledger

app = Typer()

_DEMO_DB = "compledger-demo.db"
_SQLITE_FILE_SUFFIXES = ("", "-wal", "-shm")
# A simulated book has dates up to this many years after its last day.
_YEARS_AHEAD = 3


@app.command()
def demo(
    db: Annotated[str | None, db_option(f"A new database. [default: {_DEMO_DB}]")] = None,
    kafka: Annotated[str | None, kafka_option("Go through these brokers.")] = None,
) -> None:
    """Show a worksheet, an invoice and reserves on an invented book.

    It ignores COMPLEDGER_DB and COMPLEDGER_KAFKA, so that it cannot write to a real ledger.
    """
    from compledger.services.demo import book as story

    db = db or leading_options.db or _fresh_demo_file()
    with open_ledger(db, create=True, kafka="") as ledger:
        story.check_is_free(ledger)
        _show(["An invented book. Its rates are illustrative stand-ins, not Ohio's."])
        story.load_plans(ledger)
        if kafka:
            _ingest_through_kafka(ledger, db, kafka)
        else:
            story.ingest_book(ledger)
        event_count = ledger.status().events
        policy_count = len(ledger.policies())
        _show([f"Journaled {event_count:,} events for {policy_count} policies, up to {ledger.today}."])
        _bill_demo_months(ledger)
        _show_demo_reports(ledger)
        if ledger.database.is_sqlite:
            serve = f"{_command_name()} serve --db {shlex.quote(db)} --open"
            _show(["\nOpen the console on this book, signed in:", Verbatim(f"  {serve}")])


def _show(layout: Iterable[Block]) -> None:
    say("\n".join(render(layout, screen_width())))


def _bill_demo_months(ledger: "Ledger") -> None:
    from compledger.rules.dates import month_end
    from compledger.services.cli.layouts.billing import invoices_in_brief
    from compledger.services.demo import book as story

    for month in story.months_to_bill(ledger.today):
        run = ledger.bill(month, invoice_date=month_end(month) + timedelta(days=1))
        _show([f"Billed {month}: {invoices_in_brief(run.invoices)}"])


def _show_demo_reports(ledger: "Ledger") -> None:
    from compledger.services.cli.layouts.billing import invoice_layout
    from compledger.services.cli.layouts.experience import worksheet_layout
    from compledger.services.cli.layouts.reserving import reserves_layout
    from compledger.services.demo import book as story

    year = max(ledger.current_years("private"))
    worksheet = ledger.worksheet(story.EMPLOYER, year)
    last_invoice = ledger.invoices(policy_id=story.EMPLOYER)[-1]
    reserves = ledger.reserves("incurred-development")
    layouts = {
        "What will this employer's EM be, and why?": worksheet_layout(worksheet),
        "An invoice that reaches the stop-loss": invoice_layout(last_invoice),
        "Reserves for the whole book, by incurred development": reserves_layout(reserves),
    }
    for title, layout in layouts.items():
        _show([f"\n== {title} ==\n", *layout])


def _command_name() -> str:
    """This program as the user can type it: after `make demo`, the virtual environment is not on the PATH."""
    script = Path(sys.executable).with_name("compledger")
    if shutil.which("compledger") == str(script):
        return "compledger"
    if not script.exists():
        return shlex.join([sys.executable, "-m", "compledger"])
    if script.is_relative_to(Path.cwd()):
        return shlex.quote(f"./{script.relative_to(Path.cwd())}")
    return shlex.quote(str(script))


def _fresh_demo_file() -> str:
    """The demo's own file. The last demo's is deleted, unless something else has been put in it since."""
    from compledger.services.demo import book as story

    if Path(_DEMO_DB).exists():
        with open_ledger(_DEMO_DB, create=True) as ledger:
            is_disposable = story.is_untouched_demo(ledger)
        if is_disposable:
            for suffix in _SQLITE_FILE_SUFFIXES:
                Path(_DEMO_DB + suffix).unlink(missing_ok=True)
    return _DEMO_DB


def _ingest_through_kafka(ledger: "Ledger", db: str, kafka: str) -> None:
    from compledger.services.demo import book as story
    from compledger.services.kafka.publisher import Publisher

    # Topics of its own, so that a real worker on the same brokers never sees the invented events.
    prefix = f"compledger-demo-{uuid.uuid4().hex[:8]}"
    with Publisher(settings=load_settings(kafka=kafka, topic_prefix=prefix)) as publisher:
        publisher.publish_all(story.book(ledger.today))
    _show([f"Published the book to the {prefix} topics. Running a worker."])
    environment = os.environ | {
        "COMPLEDGER_DB": db,
        "COMPLEDGER_KAFKA": kafka,
        "COMPLEDGER_TOPIC_PREFIX": prefix,
        "COMPLEDGER_GROUP": prefix,
        "COMPLEDGER_METRICS_PORT": "",
    }
    worker = subprocess.run([sys.executable, "-m", "compledger", "worker", "--until-idle"], env=environment)
    if worker.returncode:
        raise LedgerError("The demo's worker failed: its log is above")


@app.command()
def simulate(
    policies: Annotated[int, Option("--policies", min=1, max=999_999, help="How many employers.")] = 1000,
    seed: Annotated[int, Option("--seed", help="The same seed and dates give the same book.")] = 1,
    until: Annotated[
        str | None, Option("--until", metavar="DATE", help="The book's last day. [default: the business date]")
    ] = None,
    output_path: OutputOption = None,
) -> None:
    """Write an invented eight-year book as JSON Lines.

    \b
    Example:
      compledger simulate --policies 5000 --seed 7 -o book.jsonl
      compledger plan load illustrative-private
      compledger plan load illustrative-public
      compledger ingest book.jsonl
    """
    from compledger.services.demo import simulate as simulation

    check_writable(output_path)
    last_day = _last_simulated_day(until, simulation.YEARS)
    with closing(ProgressBar()) as bar, whole_file(output_path) as file:
        lines = bar.counting("event", simulation.simulate(policies, seed, last_day))
        file.writelines(line.encode() for line in lines)
    note(f"Its classes are rated by the stand-in plans: `compledger plan load` {' and '.join(simulation.PLANS)}.")


def _last_simulated_day(until: str | None, years_simulated: int) -> date:
    from compledger.events.fields import parse_day
    from compledger.events.limits import FIRST_YEAR, LAST_YEAR

    try:
        last_day = load_settings().business_date() if until is None else parse_day(until)
    except ValueError as error:
        raise UsageError(f"--until: {error}") from None
    if not FIRST_YEAR + years_simulated <= last_day.year <= LAST_YEAR - _YEARS_AHEAD:
        raise UsageError(f"A book that runs until {last_day} would have dates outside {FIRST_YEAR} to {LAST_YEAR}")
    return last_day


@app.command()
def schemas(folder: Annotated[Path, Argument(metavar="FOLDER", help="Where to write them.")]) -> None:
    """Write the events' JSON Schemas and an AsyncAPI document."""
    from compledger.events.schemas import schema_files

    folder.mkdir(parents=True, exist_ok=True)
    files = schema_files()
    for name, text in files.items():
        (folder / name).write_text(text)
    print(printable(f"Wrote {len(files)} files to {folder}."))
