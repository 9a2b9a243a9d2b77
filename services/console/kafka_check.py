"""How Kafka stands against the ledger, for the home page."""

import time
from functools import partial
from typing import NamedTuple

from fastapi import Request

from compledger.events.fields import format_instant
from compledger.services.broker import BrokerError
from compledger.services.console.recent import recent
from compledger.services.ledger import Ledger
from compledger.services.settings import Settings
from compledger.services.survey import findings

_GOOD_FOR_SECONDS = 10


class KafkaCheck(NamedTuple):
    verdict: str
    faults: list[str]
    unchecked: list[str]
    checked_at: str | None


def latest_check(request: Request, settings: Settings) -> KafkaCheck:
    """It is made in the background, so that brokers that do not answer cannot hold up the page."""
    found = recent(request, "kafka", partial(_check, settings), good_for=_GOOD_FOR_SECONDS)
    return found.value or KafkaCheck("Checking", [], [], None)


def _check(settings: Settings, ledger: Ledger) -> KafkaCheck:
    now = format_instant(time.time_ns())
    try:
        faults, unchecked = findings(settings, ledger.database)
    except BrokerError as error:
        return KafkaCheck("Not checked", [f"Kafka could not be checked. {error}"], [], now)
    verdict = "Needs attention" if faults else "Partly checked" if unchecked else "No fault found"
    return KafkaCheck(verdict, faults, unchecked, now)
