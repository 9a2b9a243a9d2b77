"""What every measurement needs: books, databases, timed processes, and a place for the figures."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Literal, NamedTuple

from compledger import Ledger, bundled_plan
from compledger.services.demo.simulate import PLANS
from infra.local_servers import drop_database, new_database

TODAY = date(2026, 12, 21)
# The first year that is still projected for a private employer on that day.
YEAR = 2027
LARGEST_GROUP = "G001"
COMPLEDGER = [sys.executable, "-m", "compledger"]
REPOSITORY = Path(__file__).parent.parent
_LOG_TAIL_LENGTH = 3000

DatabaseType = Literal["sqlite", "postgres"]


class Run(NamedTuple):
    """How long a process took, and the most memory that it and its children held."""

    seconds: float
    megabytes: int


class BookFile(NamedTuple):
    """A simulated book, with one event to a line."""

    path: Path
    events: int


def label_of(database_type: DatabaseType, policies: int) -> str:
    """What the names of one ledger's figures start with."""
    return f"{database_type}, {policies:,} policies:"


def resident_megabytes(pid: int) -> float:
    """The memory of a process and all of its children together, or 0 if it has ended."""
    process = Path(f"/proc/{pid}")
    try:
        _, resident_pages, *_ = (process / "statm").read_text().split()
        children = []
        for task in (process / "task").iterdir():
            children += (task / "children").read_text().split()
    except OSError:
        return 0
    own_megabytes = int(resident_pages) * os.sysconf("SC_PAGE_SIZE") / 1e6
    return own_megabytes + sum(resident_megabytes(int(child)) for child in children)


def percentile(values: Sequence[float], share: float) -> float:
    """The value that `share` of the values are below."""
    rank = min(int(len(values) * share), len(values) - 1)
    return sorted(values)[rank]


@dataclass
class Bench:
    """One run of the benchmarks: its folder, and its servers' addresses."""

    folder: Path
    postgres: str = ""
    kafka: str = ""
    # Events a second, by database type and number of policies. Later measurements are set against them.
    ingest_rates: dict[tuple[DatabaseType, int], float] = field(default_factory=dict)

    def record(self, name: str, value: float) -> None:
        """Prints a figure."""
        decimals = 0 if abs(value) >= 100 else 3
        print(f"{name:<84}{value:>14,.{decimals}f}", flush=True)

    def environment(self, **settings: str) -> dict[str, str]:
        """A child process's environment, with these settings of the ledger's and none of the user's."""
        environment = {name: value for name, value in os.environ.items() if not name.startswith("COMPLEDGER_")}
        environment["PYTHONPATH"] = str(REPOSITORY)
        environment["COMPLEDGER_TODAY"] = str(TODAY)
        for name, value in settings.items():
            environment[f"COMPLEDGER_{name.upper()}"] = value
        return environment

    def timed(self, command: Sequence[object], **settings: str) -> Run:
        """Runs a command, and measures it from the start of its process to its end, imports and all."""
        log = self.folder / "last-command.log"
        peak_megabytes = 0.0
        started = time.perf_counter()
        with log.open("w") as errors:
            process = subprocess.Popen(
                [str(argument) for argument in command],
                env=self.environment(**settings),
                stdout=subprocess.DEVNULL,
                stderr=errors,
                cwd=self.folder,
            )
            while process.poll() is None:
                peak_megabytes = max(peak_megabytes, resident_megabytes(process.pid))
                # A short command is timed finely. A long one is left to have the cores.
                is_short = time.perf_counter() - started < 2
                time.sleep(0.005 if is_short else 0.1)
        if process.returncode:
            raise RuntimeError(f"{command} failed:\n{log.read_text()[-_LOG_TAIL_LENGTH:]}")
        return Run(seconds=time.perf_counter() - started, megabytes=round(peak_megabytes))

    def baseline(self, module: str, *arguments: object) -> Run:
        """Runs and measures one of this package's modules."""
        return self.timed([sys.executable, "-m", f"benchmarks.{module}", *arguments])

    def book(self, policies: int) -> BookFile:
        """A simulated book of this size. Its file is kept for the next run."""
        path = self.folder / f"book-{policies}.jsonl"
        if not path.exists():
            self.timed([*COMPLEDGER, "simulate", "--policies", policies, "--output", path])
        with path.open("rb") as file:
            return BookFile(path, events=sum(1 for _ in file))

    def empty_database(self, database_type: DatabaseType, name: str) -> str:
        """The URL or path of a database with nothing in it."""
        if database_type == "postgres":
            return new_database(self.postgres)
        db = str(self.folder / f"{name}.db")
        self.drop(db)
        return db

    def new_ledger(self, database_type: DatabaseType, name: str) -> str:
        """The URL or path of a ledger that holds only the simulated book's plans."""
        db = self.empty_database(database_type, name)
        with Ledger(db, create=True, today=TODAY) as ledger:
            for plan_name in PLANS:
                ledger.load_plan(bundled_plan(plan_name))
        return db

    def drop(self, db: str) -> None:
        """Deletes a database."""
        if "://" in db:
            drop_database(self.postgres, db)
            return
        for suffix in ("", "-wal", "-shm"):
            Path(db + suffix).unlink(missing_ok=True)
