"""How Kafka stands against the ledger, for the home and billing pages."""

import time
from functools import partial
from typing import NamedTuple

from fastapi import Request

from compledger.events.fields import format_instant
from compledger.rules.words import counted
from compledger.services.console.recent import recent_answer
from compledger.services.kafka.broker import BrokerError
from compledger.services.kafka.checks.survey import Findings, findings
from compledger.services.ledger import Ledger
from compledger.services.settings import Settings

_GOOD_FOR_SECONDS = 10
# Nothing is checked while nobody looks, so the last check may be days old.
_SHOWN_FOR_SECONDS = 60
# The next check comes soon, so there is no use in waiting out an outage.
_PATIENCE_SECONDS = 5


class KafkaCheck(NamedTuple):
    verdict: str
    found: Findings
    ended_at_ns: int | None = None

    @property
    def checked_at(self) -> str | None:
        return None if self.ended_at_ns is None else format_instant(self.ended_at_ns)

    def is_recent(self) -> bool:
        return self.ended_at_ns is not None and time.time_ns() - self.ended_at_ns < _SHOWN_FOR_SECONDS * 1e9


def latest_check(request: Request, settings: Settings) -> KafkaCheck:
    """It is made in the background, so that brokers that do not answer cannot hold up the page."""
    last = recent_answer(request, "kafka", partial(_check, settings), good_for=_GOOD_FOR_SECONDS).value
    return last if last and last.is_recent() else KafkaCheck("Checking", Findings([], []))


def _check(settings: Settings, ledger: Ledger) -> KafkaCheck:
    brisk = settings.model_copy(update={"kafka_timeout": min(settings.kafka_timeout, _PATIENCE_SECONDS)})
    try:
        found = findings(brisk, ledger.database)
    except BrokerError as error:
        return KafkaCheck("Not checked", Findings([f"Kafka could not be checked. {error}"], []), time.time_ns())
    return KafkaCheck(_verdict(found), found, time.time_ns())


def _verdict(found: Findings) -> str:
    if found.faults:
        return "Needs attention"
    if found.unread:
        return f"{counted(found.unread, 'message')} unread"
    return "Partly checked" if found.unchecked else "No fault found"
