"""Asks a server a question without hanging when the server does.

A hung server keeps its connections open and answers nothing, so no driver reports it.
"""

import logging
import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from compledger.events.errors import LedgerError

log = logging.getLogger(__name__)
_Answer = TypeVar("_Answer")

# Less than a container's health check waits, and far less than Prometheus does.
PATIENCE_SECONDS = 3.0
# A server that takes longer than this is as good as down, however slow it was before.
_SLOWEST_SECONDS = 30.0


class _Attempt(threading.Thread, Generic[_Answer]):
    """One asking of the question, in a thread of its own. `answer` stays None if it fails."""

    def __init__(self, question: Callable[[], _Answer | None]) -> None:
        # A daemon, so that one which hangs cannot keep the process from ending.
        super().__init__(name="probe", daemon=True)
        self._question = question
        self._began = time.monotonic()
        self.answer: _Answer | None = None
        self.seconds_taken = 0.0

    @property
    def age(self) -> float:
        return time.monotonic() - self._began

    def run(self) -> None:
        try:
            self.answer = self._question()
        except LedgerError as error:
            log.warning("%s", error)
        except Exception:
            log.exception("A health check failed")
        self.seconds_taken = self.age


class Probe(Generic[_Answer]):
    """A question that can be put to a server again and again, and is answered or given up on in a few seconds.

    Callers share the attempt that is under way, so a hung server holds one thread and one connection at most.
    """

    def __init__(self, question: Callable[[], _Answer | None]) -> None:
        self._question = question
        self._lock = threading.Lock()
        self._latest: _Attempt[_Answer] | None = None
        self._previous: _Attempt[_Answer] | None = None

    def ask(self) -> Callable[[], _Answer | None]:
        """Puts the question, and returns a function that waits for the answer: None if it fails or is overdue."""
        with self._lock:
            if self._latest is None or not self._latest.is_alive():
                self._previous = self._latest
                self._latest = _Attempt(self._question)
                self._latest.start()
            attempt = self._latest
            previous = self._previous

        def wait() -> _Answer | None:
            attempt.join(max(PATIENCE_SECONDS - attempt.age, 0))
            if not attempt.is_alive():
                return attempt.answer
            # A server that took as long last time, and answered, is slow and not hung.
            if previous is not None and attempt.age < min(2 * previous.seconds_taken, _SLOWEST_SECONDS):
                return previous.answer
            return None

        return wait

    def answer(self) -> _Answer | None:
        """Puts the question, and waits for the answer: None if it fails or is overdue."""
        return self.ask()()
