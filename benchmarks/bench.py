"""What every measurement needs: books, databases, timed processes, and a place for the figures."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import NamedTuple

from compledger import Ledger, bundled_plan
from compledger.services.demo.simulate import PLANS
from infra.local_servers import drop_database, new_database

TODAY = date(2026, 12, 21)
# The first year that is still projected for a private employer on that day.
YEAR = 2027
LARGEST_GROUP = "G001"
COMPLEDGER = [sys.executable, "-m", "compledger"]


class Run(NamedTuple):
    seconds: float
    megabytes: int


def resident_megabytes(pid: int) -> float:
    """Of a process and all of its children together."""
    with suppress(OSError):
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
        children = [
            child for task in Path(f"/proc/{pid}/task").iterdir() for child in (task / "children").read_text().split()
        ]
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6 + sum(resident_megabytes(int(child)) for child in children)
    return 0


def percentile(values: Sequence[float], share: float) -> float:
    return sorted(values)[min(int(len(values) * share), len(values) - 1)]


@dataclass
class Bench:
    folder: Path
    postgres: str = ""
    kafka: str = ""
    figures: dict[str, float] = field(default_factory=dict)

    def record(self, name: str, value: float) -> None:
        self.figures[name] = value
        print(f"{name:<84}{value:>14,.{0 if abs(value) >= 100 else 3}f}", flush=True)

    def environment(self, **settings: str) -> dict[str, str]:
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("COMPLEDGER_")}
        inherited["PYTHONPATH"] = str(Path(__file__).parent.parent)
        return inherited | {f"COMPLEDGER_{k.upper()}": v for k, v in {"today": str(TODAY), **settings}.items()}

    def timed(self, command: Sequence[object], **settings: str) -> Run:
        """From the start of a process to its end, imports and all."""
        log, peak, started = self.folder / "last-command.log", 0.0, time.perf_counter()
        with log.open("w") as errors:
            process = subprocess.Popen(
                list(map(str, command)),
                env=self.environment(**settings),
                stdout=subprocess.DEVNULL,
                stderr=errors,
                cwd=self.folder,
            )
            while process.poll() is None:
                peak = max(peak, resident_megabytes(process.pid))
                time.sleep(0.005 if time.perf_counter() - started < 2 else 0.1)
        if process.returncode:
            raise RuntimeError(f"{command} failed:\n{log.read_text()[-3000:]}")
        return Run(time.perf_counter() - started, round(peak))

    def baseline(self, module: str, *arguments: object) -> Run:
        return self.timed([sys.executable, "-m", f"benchmarks.{module}", *arguments])

    def book(self, policies: int) -> tuple[Path, int]:
        """The file and its number of lines. It is kept for the next run."""
        path = self.folder / f"book-{policies}.jsonl"
        if not path.exists():
            self.timed([*COMPLEDGER, "simulate", "--policies", policies, "--output", path])
        with path.open("rb") as file:
            return path, sum(1 for _ in file)

    def empty_database(self, kind: str, name: str) -> str:
        if kind == "postgres":
            return new_database(self.postgres)
        self.drop(str(path := self.folder / f"{name}.db"))
        return str(path)

    def new_ledger(self, kind: str, name: str) -> str:
        db = self.empty_database(kind, name)
        with Ledger(db, create=True, today=TODAY) as ledger:
            for plan in PLANS:
                ledger.load_plan(bundled_plan(plan))
        return db

    def drop(self, db: str) -> None:
        if "://" in db:
            drop_database(self.postgres, db)
        for suffix in () if "://" in db else ("", "-wal", "-shm"):
            Path(db + suffix).unlink(missing_ok=True)
