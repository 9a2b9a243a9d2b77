"""How a simulated book's events reach the ledger: mostly on their day, some late, and some twice."""

import json
import random
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import date, timedelta
from typing import IO, Any

# Events are sent in the ten hours from 08:00.
_FIRST_SECOND = 28_800
_SECONDS_IN_WORKING_DAY = 36_000
_SHARE_SENT_TWICE = 0.01
_SHARE_TWICE_OR_LATE = 0.04


def money(amount: float) -> str:
    """An amount as an event has it."""
    return f"{amount:.2f}"


class Arrivals:
    """Takes events in any order, and gives them back in order of arrival.

    They wait in a file for each month, so that memory is bounded by one month of a book of any size.
    """

    def __init__(self, rng: random.Random, until: date, open_files: ExitStack) -> None:
        self._rng = rng
        self._until = until
        self._open_files = open_files
        self._events_sent = 0
        self._spools: dict[tuple[int, int], IO[str]] = {}

    def send(self, source: str, event_type: str, day: date, **data: Any) -> str | None:
        """Sends an event, and gives its id. One that is after the book's last day is dropped, and gives None."""
        if day > self._until:
            return None
        self._events_sent += 1
        second = _FIRST_SECOND + int(self._rng.random() * _SECONDS_IN_WORKING_DAY)
        clock = f"{second // 3600:02d}:{second // 60 % 60:02d}:{second % 60:02d}"
        event_id = f"{day.toordinal():x}{second:05x}-{self._events_sent:x}"
        data_json = json.dumps(data, separators=(",", ":"), default=str)
        line = (
            f'{{"specversion":"1.0","id":"{event_id}","source":"{source}","type":"{event_type}",'
            f'"time":"{day}T{clock}Z","data":{data_json}}}\n'
        )
        for delay in self._days_of_delay():
            arrives = min(day + timedelta(delay), self._until)
            # The moment of arrival goes first, to sort by.
            self._spool_for(arrives).write(f"{arrives.isoformat()}{clock} {line}")
        return event_id

    def _days_of_delay(self) -> list[int]:
        """A delay for each time that an event arrives."""
        luck = self._rng.random()
        if luck < _SHARE_SENT_TWICE:
            return [0, self._rng.randint(0, 3)]
        if luck < _SHARE_TWICE_OR_LATE:
            return [self._rng.randint(1, 90)]
        return [0]

    def _spool_for(self, day: date) -> IO[str]:
        month = (day.year, day.month)
        if month not in self._spools:
            self._spools[month] = self._open_files.enter_context(tempfile.TemporaryFile("w+"))  # noqa: SIM115
        return self._spools[month]

    def lines(self) -> Iterator[str]:
        """Each event as a line of JSON, in order of arrival."""
        for month in sorted(self._spools):
            spool = self._spools[month]
            spool.seek(0)
            for spooled in sorted(spool):
                _, _, line = spooled.partition(" ")
                yield line
