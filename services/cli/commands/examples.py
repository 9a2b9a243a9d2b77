"""Commands that make something to try the ledger on, or to build against."""

import os
import shlex
import shutil
import subprocess
import sys
import uuid
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from compledger.events.errors import LedgerError, UsageError
from compledger.services.cli.common import To, leading, opened, settings
from compledger.services.cli.output import check_writable, note, say, whole_file
from compledger.services.cli.progress import ProgressBar
from compledger.services.output.formats import printable

if TYPE_CHECKING:
    from compledger.services.ledger import Ledger

app = Typer()

_DEMO_DB = "compledger-demo.db"


@app.command()
def simulate(
    policies: Annotated[int, Option("--policies", min=1, max=999_999, help="How many employers.")] = 1000,
    seed: Annotated[int, Option("--seed", help="The same seed and dates give the same book.")] = 1,
    until: Annotated[str | None, Option("--until", metavar="DATE", help="[default: the business date]")] = None,
    output: To = None,
) -> None:
    """Write an invented eight-year book as JSON Lines.

    \b
    Example:
      compledger simulate --policies 5000 --seed 7 -o book.jsonl
      compledger plan load illustrative-private
      compledger plan load illustrative-public
      compledger ingest book.jsonl
    """
    from compledger.events.fields import parse_day
    from compledger.events.limits import FIRST_YEAR, LAST_YEAR
    from compledger.services.demo import simulate as simulation

    check_writable(output)
    try:
        last_day = settings().business_date() if until is None else parse_day(until)
    except ValueError as error:
        raise UsageError(f"--until: {error}") from None
    if not FIRST_YEAR + simulation.YEARS <= last_day.year <= LAST_YEAR - 3:
        raise UsageError(f"A book that runs until {last_day} would have dates outside {FIRST_YEAR} to {LAST_YEAR}")
    with closing(ProgressBar()) as bar, whole_file(output) as out:
        out.writelines(line.encode() for line in bar.counting("event", simulation.simulate(policies, seed, last_day)))
    note(f"Its classes are rated by the stand-in plans: `compledger plan load` {' and '.join(simulation.PLANS)}.")


@app.command()
def schemas(folder: Annotated[Path, Argument(metavar="FOLDER", help="Where to write them.")]) -> None:
    """Write the events' JSON Schemas and an AsyncAPI document."""
    from compledger.events.schemas import schema_files

    folder.mkdir(parents=True, exist_ok=True)
    files = schema_files()
    for name, text in files.items():
        (folder / name).write_text(text)
    print(printable(f"Wrote {len(files)} files to {folder}."))


@app.command()
def demo(
    db: Annotated[str | None, Option("--db", metavar="DB", help=f"A new database. [default: {_DEMO_DB}]")] = None,
    kafka: Annotated[str | None, Option("--kafka", metavar="HOST:PORT", help="Go through these brokers.")] = None,
) -> None:
    """Show a worksheet, an invoice and reserves on an invented book.

    It ignores COMPLEDGER_DB and COMPLEDGER_KAFKA, so that it cannot write to a real ledger.
    """
    from compledger.projections.processing.ratings import tracked_periods
    from compledger.rules.dates import month_end
    from compledger.services.cli.layouts import billing as billing_layouts
    from compledger.services.cli.layouts import experience as experience_layouts
    from compledger.services.cli.layouts import reserving as reserving_layouts
    from compledger.services.demo import book as story

    target = db or leading.get("db") or _fresh_demo_file()
    with opened(target, create=True, kafka="") as ledger:
        story.check_is_free(ledger)
        print("An invented book. Its rates are illustrative stand-ins, not Ohio's.")
        story.load_plans(ledger)
        if kafka:
            _through_kafka(ledger, target, kafka)
        else:
            story.ingest_book(ledger)
        print(
            f"Journaled {ledger.status().events:,} events for {len(ledger.policies())} policies, up to {ledger.today}."
        )
        for month in story.months_to_bill(ledger.today):
            run = ledger.bill(month, invoice_date=month_end(month) + timedelta(1))
            say(f"Billed {month}: {billing_layouts.invoice_count(run.invoices)}")
        year = max(tracked_periods("private", ledger.today))
        sections = {
            "What will this employer's EM be, and why?": experience_layouts.worksheet(
                ledger.worksheet(story.EMPLOYER, year)
            ),
            "An invoice that reaches the stop-loss": billing_layouts.invoice(
                ledger.invoices(policy_id=story.EMPLOYER)[-1]
            ),
            "Reserves for the whole book, by incurred development": reserving_layouts.reserves(
                ledger.reserves("incurred-development")
            ),
        }
        for title, lines in sections.items():
            say("\n".join([f"\n== {title} ==\n", *lines]))
        if ledger.database.is_sqlite:
            ours, where = _command_name(), shlex.quote(target)
            print(f"\nOpen the console on this book, signed in:\n  {ours} serve --db {where} --open")


def _command_name() -> str:
    """As it can be typed now: after `make demo`, the virtual environment is not on the PATH."""
    script = Path(sys.executable).with_name("compledger")
    if shutil.which("compledger") == str(script):
        return "compledger"
    if not script.exists():
        return shlex.join([sys.executable, "-m", "compledger"])
    return shlex.quote(f"./{script.relative_to(Path.cwd())}" if script.is_relative_to(Path.cwd()) else str(script))


def _fresh_demo_file() -> str:
    """The last demo's file is replaced, unless something else has been put in it since."""
    from compledger.services.demo import book as story

    if Path(_DEMO_DB).exists():
        with opened(_DEMO_DB, create=True) as ledger:
            disposable = story.is_untouched_demo(ledger)
        for suffix in ("", "-wal", "-shm") if disposable else ():
            Path(_DEMO_DB + suffix).unlink(missing_ok=True)
    return _DEMO_DB


def _through_kafka(ledger: "Ledger", db: str, kafka: str) -> None:
    from compledger.services.demo import book as story
    from compledger.services.kafka.publisher import Publisher

    # Topics of its own, so that a real worker on the same brokers never sees the invented events.
    prefix = f"compledger-demo-{uuid.uuid4().hex[:8]}"
    with Publisher(settings=settings(kafka=kafka, topic_prefix=prefix)) as publisher:
        publisher.publish_all(story.book(ledger.today))
    say(f"Published the book to the {prefix} topics. Running a worker.")
    given = {"DB": db, "KAFKA": kafka, "TOPIC_PREFIX": prefix, "GROUP": prefix, "METRICS_PORT": ""}
    environment = os.environ | {f"COMPLEDGER_{name}": value for name, value in given.items()}
    if subprocess.run([sys.executable, "-m", "compledger", "worker", "--until-idle"], env=environment).returncode:
        raise LedgerError("The demo's worker failed: its log is above")
