"""Decides what a worker does about a failure: wait and try again, or stop."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor
from typing import TypeVar

from compledger.events.errors import LedgerError, UsageError
from compledger.services.kafka.reading.topic_checks import CannotGoOn

log = logging.getLogger(__name__)
_T = TypeVar("_T")

# After SIGTERM, how long the views and the outbox may go on. What is left is safe, and waits for the next start.
_GRACE_SECONDS = 10.0
_LONGEST_PAUSE = 3.0


class _Abandoned(Exception):
    """The worker is stopping, and a task that was failing is not tried again."""


def may_pass(error: LedgerError) -> bool:
    """Whether a failure is one that waiting can mend."""
    return not isinstance(error, CannotGoOn | UsageError)


class Supervisor:
    """Runs a worker's tasks. `failing` names those that are being tried again, and `fatal` is what stopped it."""

    def __init__(self, on_retry: Callable[[str], None]) -> None:
        self._on_retry = on_retry
        self._stop_by: float | None = None
        self.failing = {"start"}
        self.fatal: Exception | None = None

    @property
    def stopping(self) -> bool:
        return self._stop_by is not None

    def stop(self) -> None:
        """Starts the time of grace, after which `out_of_time` is true."""
        self._stop_by = self._stop_by or time.monotonic() + _GRACE_SECONDS

    def out_of_time(self) -> bool:
        return self._stop_by is not None and time.monotonic() > self._stop_by

    async def retried(
        self,
        task: str,
        thread: Executor | None,
        attempt: Callable[[], _T],
        worth_waiting: Callable[[LedgerError], bool] = may_pass,
    ) -> _T:
        """Waits out a database or a broker that is down or full, with the work in hand."""
        pause = 0.1
        while True:
            try:
                result = await asyncio.get_running_loop().run_in_executor(thread, attempt)
            except LedgerError as error:
                if not worth_waiting(error):
                    raise
                self.failing.add(task)
                self._on_retry(task)
                log.warning("%s; trying again", error, extra={"fields": {"task": task}})
                if self.stopping:
                    raise _Abandoned from error
                await asyncio.sleep(pause)
                pause = min(pause * 2, _LONGEST_PAUSE)
            else:
                self.failing.discard(task)
                return result

    async def guarded(self, work: Awaitable[object]) -> bool:
        """Does the work, and says whether it was finished.

        A failure stops the worker, because Faust would restart a failed agent and drop what it held.
        """
        try:
            await work
        except _Abandoned:
            return False
        except Exception as error:
            self.fatal = self.fatal or error
            self.stop()
            return False
        return True
