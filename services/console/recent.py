"""Answers about a whole book can take seconds. A page shows the last, and says so, while the next is made."""

import math
import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from fastapi import Request

from compledger.events.fields import format_instant
from compledger.projections.reads.confinement import WHOLE_BOOK
from compledger.services.ledger import Ledger
from compledger.services.web.caller import Caller

_T = TypeVar("_T")
PATIENCE_SECONDS = 1.0
_PATIENCE_ALONE = 8.0
_MOST_KEPT = 16
# On a ledger that never rests, this keeps the server from spending all its time on one answer.
_REST_FOR_EACH_SECOND = 4
# A page that is waiting asks again well within this. An older failure may have been mended.
_FAILURE_KEPT_SECONDS = 30


class RecentAnswer(NamedTuple, Generic[_T]):
    """`value` is None until the first is ready. `outdated_since` is set if the ledger has changed since it was made."""

    value: _T | None
    outdated_since: str | None = None


@dataclass
class _Run:
    version: Hashable
    started_at: int = field(default_factory=time.time_ns)
    result: Future[Any] = field(default_factory=Future)
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0
    failed_at: float = -math.inf
    was_shown: bool = False

    @property
    def age(self) -> float:
        return (time.time_ns() - self.started_at) / 1e9

    def is_resting(self) -> bool:
        return self.seconds > PATIENCE_SECONDS and self.age < self.seconds * (1 + _REST_FOR_EACH_SECOND)

    def is_due_again(self, version: Hashable, *, insist: bool, good_for: float) -> bool:
        if self.age >= good_for:
            return True
        return self.version != version and (insist or not self.is_resting())

    def has_failure_to_show(self) -> bool:
        return not self.was_shown and time.monotonic() - self.failed_at < _FAILURE_KEPT_SECONDS


class RecentAnswers:
    def __init__(self) -> None:
        self._lock, self._turns = threading.Lock(), threading.Semaphore(2)
        # For each question, the last run that succeeded and the latest that was started.
        self._runs: dict[Hashable, tuple[_Run | None, _Run]] = {}

    def get(
        self,
        caller: Caller,
        key: Hashable,
        compute: Callable[[Ledger], _T],
        *,
        insist: bool,
        alone: bool,
        good_for: float = math.inf,
    ) -> RecentAnswer[_T]:
        version = caller.ledger.freshness()
        # An answer is never shown under another confinement, even to the same token after a member has left.
        key = caller.confinement, key
        with self._lock:
            last, run = self._runs.pop(key, (None, None))
            if run is None or (run.result.done() and not run.has_failure_to_show()):
                last = None if run is None or run.result.exception() else run
                if last is None or last.is_due_again(version, insist=insist, good_for=good_for):
                    run = _Run(version)
                    ledger = caller.ledger.acting_as(caller.token.actor, run.warnings.append)
                    threading.Thread(target=self._compute, args=[run, compute, ledger], daemon=True).start()
            assert run is not None
            self._runs[key] = last, run
            if len(self._runs) > _MOST_KEPT:
                del self._runs[next(iter(self._runs))]
        slow = last is not None and last.seconds > PATIENCE_SECONDS
        patience = max(PATIENCE_SECONDS, _PATIENCE_ALONE * (alone and last is None))
        wait([run.result], None if insist else 0 if slow else patience)
        ready = run if run.result.done() else last
        if ready is None:
            return RecentAnswer(None)
        ready.was_shown = True
        caller.warnings += ready.warnings
        return RecentAnswer(
            ready.result.result(), None if ready.version == version else format_instant(ready.started_at)
        )

    def forget(self, key: Hashable) -> None:
        """Drops an answer about the whole book."""
        with self._lock:
            self._runs.pop((WHOLE_BOOK, key), None)

    def _compute(self, run: _Run, compute: Callable[[Ledger], object], ledger: Ledger) -> None:
        with self._turns:
            started = time.monotonic()
            try:
                value = compute(ledger)
            except Exception as error:
                run.failed_at = time.monotonic()
                run.result.set_exception(error)
            else:
                run.seconds = time.monotonic() - started
                run.result.set_result(value)


def recent_answer(
    request: Request, key: Hashable, compute: Callable[[Ledger], _T], *, alone: bool = False, good_for: float = math.inf
) -> RecentAnswer[_T]:
    """A download waits for a current answer, since a file cannot say that it is old.

    `alone` says that the page has nothing else to show, and so waits longer. An answer that rests on Kafka too is
    `good_for` only so many seconds, since Kafka changes while the ledger does not.
    """
    kept: RecentAnswers = request.app.state.recent
    return kept.get(
        request.state.caller,
        key,
        compute,
        alone=alone,
        good_for=good_for,
        insist=bool({"download", "workbook"} & set(request.query_params)),
    )
