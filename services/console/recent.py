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
from compledger.projections.reads.confinement import WHOLE_BOOK, Confinement
from compledger.services.ledger import Ledger
from compledger.services.web.caller import Caller

_Value = TypeVar("_Value")

# How long a page waits for an answer. One that takes longer is slow.
PATIENCE_SECONDS = 1.0
# How long it waits when it has nothing else to show.
_PATIENCE_ALONE_SECONDS = 8.0
_MOST_KEPT = 16
_MOST_COMPUTED_AT_ONCE = 2
# On a ledger that never rests, this keeps the server from spending all its time on one answer.
_REST_FOR_EACH_SECOND = 4
# A page that is waiting asks again well within this. An older failure may have been mended.
_FAILURE_KEPT_SECONDS = 30


class RecentAnswer(NamedTuple, Generic[_Value]):
    """The latest answer to a question, for a page to show."""

    # None until the first is ready.
    value: _Value | None
    # When the answer was begun, if the ledger has changed since.
    outdated_since: str | None = None


def recent_answer(
    request: Request,
    question: Hashable,
    compute: Callable[[Ledger], _Value],
    *,
    alone: bool = False,
    good_for: float = math.inf,
) -> RecentAnswer[_Value]:
    """The latest answer to `question`, which must tell apart everything that `compute` depends on.

    `alone` says that the page has nothing else to show, and so waits longer. An answer that rests on Kafka too is
    `good_for` only so many seconds, since Kafka changes while the ledger does not.
    """
    answers: RecentAnswers = request.app.state.recent
    # A download waits for a current answer, since a file cannot say that it is old.
    is_download = "download" in request.query_params or "workbook" in request.query_params
    return answers.get(request.state.caller, question, compute, insist=is_download, alone=alone, good_for=good_for)


@dataclass
class _Run:
    """One computation of an answer. `ledger_version` is the ledger's freshness when it began."""

    ledger_version: Hashable
    started_at_ns: int = field(default_factory=time.time_ns)
    result: Future[Any] = field(default_factory=Future)
    warnings: list[str] = field(default_factory=list)
    seconds_taken: float = 0
    failed_at: float = -math.inf
    was_shown: bool = False

    @property
    def age_seconds(self) -> float:
        return (time.time_ns() - self.started_at_ns) / 1e9

    def was_slow(self) -> bool:
        return self.seconds_taken > PATIENCE_SECONDS

    def is_resting(self) -> bool:
        """Whether a slow answer is too young to be made again, even though the ledger has changed."""
        return self.was_slow() and self.age_seconds < self.seconds_taken * (1 + _REST_FOR_EACH_SECOND)

    def is_due_again(self, ledger_version: Hashable, *, insist: bool, good_for: float) -> bool:
        if self.age_seconds >= good_for:
            return True
        if self.ledger_version == ledger_version:
            return False
        return insist or not self.is_resting()

    def has_failure_to_show(self) -> bool:
        return not self.was_shown and time.monotonic() - self.failed_at < _FAILURE_KEPT_SECONDS


class _Runs(NamedTuple):
    """One question's last run that succeeded, and the latest that was started. They can be the same run."""

    succeeded: _Run | None
    latest: _Run

    def seconds_to_wait(self, *, alone: bool) -> float:
        if self.succeeded is None and alone:
            return max(PATIENCE_SECONDS, _PATIENCE_ALONE_SECONDS)
        if self.succeeded is not None and self.succeeded.was_slow():
            return 0
        return PATIENCE_SECONDS


class _Key(NamedTuple):
    """An answer is never shown under another confinement, even to the same token after a member has left."""

    confinement: Confinement
    question: Hashable


class RecentAnswers:
    """A server's answers to the last few slow questions, and the threads that make new ones."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._turns = threading.Semaphore(_MOST_COMPUTED_AT_ONCE)
        # In the order last asked for.
        self._runs: dict[_Key, _Runs] = {}

    def get(
        self,
        caller: Caller,
        question: Hashable,
        compute: Callable[[Ledger], _Value],
        *,
        insist: bool,
        alone: bool,
        good_for: float,
    ) -> RecentAnswer[_Value]:
        """As `recent_answer`. With `insist` it waits for as long as the answer takes. It raises what `compute` did."""
        ledger_version = caller.ledger.freshness()
        key = _Key(caller.confinement, question)
        with self._lock:
            runs = self._runs.pop(key, None)
            if runs is None:
                runs = _Runs(succeeded=None, latest=self._start(caller, compute, ledger_version))
            elif runs.latest.result.done() and not runs.latest.has_failure_to_show():
                latest = runs.latest
                succeeded = None if latest.result.exception() else latest
                if succeeded is None or succeeded.is_due_again(ledger_version, insist=insist, good_for=good_for):
                    latest = self._start(caller, compute, ledger_version)
                runs = _Runs(succeeded=succeeded, latest=latest)
            self._keep(key, runs)

        timeout = None if insist else runs.seconds_to_wait(alone=alone)
        wait([runs.latest.result], timeout)
        ready = runs.latest if runs.latest.result.done() else runs.succeeded
        if ready is None:
            return RecentAnswer(None)
        return _shown_to(caller, ready, ledger_version)

    def forget(self, question: Hashable) -> None:
        """Drops an answer about the whole book."""
        with self._lock:
            self._runs.pop(_Key(WHOLE_BOOK, question), None)

    def _keep(self, key: _Key, runs: _Runs) -> None:
        self._runs[key] = runs
        if len(self._runs) > _MOST_KEPT:
            longest_unasked = next(iter(self._runs))
            del self._runs[longest_unasked]

    def _start(self, caller: Caller, compute: Callable[[Ledger], object], ledger_version: Hashable) -> _Run:
        run = _Run(ledger_version)
        # The warnings stay with the run, for every caller that is shown its answer.
        ledger = caller.ledger.acting_as(caller.token.actor, run.warnings.append)
        threading.Thread(target=self._compute, args=[run, compute, ledger], daemon=True).start()
        return run

    def _compute(self, run: _Run, compute: Callable[[Ledger], object], ledger: Ledger) -> None:
        with self._turns:
            started = time.monotonic()
            try:
                value = compute(ledger)
            except Exception as error:
                run.failed_at = time.monotonic()
                run.result.set_exception(error)
            else:
                run.seconds_taken = time.monotonic() - started
                run.result.set_result(value)


def _shown_to(caller: Caller, run: _Run, ledger_version: Hashable) -> RecentAnswer[Any]:
    """A finished run's answer, with its warnings handed to the caller."""
    run.was_shown = True
    caller.warnings.extend(run.warnings)
    value = run.result.result()
    if run.ledger_version == ledger_version:
        return RecentAnswer(value)
    return RecentAnswer(value, outdated_since=format_instant(run.started_at_ns))
