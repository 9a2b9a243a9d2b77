"""How Kafka stands against the ledger, for the home and billing pages."""

import time
from functools import partial
from typing import NamedTuple

from fastapi import Request

from compledger.events.codes import Code
from compledger.events.fields import format_instant
from compledger.events.notices import Notice
from compledger.rules.words import counted
from compledger.services.console.recent import recent_answer
from compledger.services.kafka.broker import BrokerError
from compledger.services.kafka.checks import survey
from compledger.services.kafka.checks.survey import Findings
from compledger.services.ledger import Ledger
from compledger.services.settings import Settings

_GOOD_FOR_SECONDS = 10
# Nothing is checked while nobody looks, so the last check may be days old.
_SHOWN_FOR_SECONDS = 60
# The next check comes soon, so there is no use in waiting out an outage.
_PATIENCE_SECONDS = 5


class KafkaCheck(NamedTuple):
    """One look at the topics. `verdict` is a few words for a card, and `ended_at_ns` is None while it is under way."""

    verdict: str
    findings: Findings
    ended_at_ns: int | None = None

    @property
    def checked_at(self) -> str | None:
        if self.ended_at_ns is None:
            return None
        return format_instant(self.ended_at_ns)

    @property
    def is_amiss(self) -> bool:
        """Whether the ledger may lack events that were published."""
        return bool(self.findings.faults or self.findings.unread)

    def is_recent(self) -> bool:
        if self.ended_at_ns is None:
            return False
        age_seconds = (time.time_ns() - self.ended_at_ns) / 1e9
        return age_seconds < _SHOWN_FOR_SECONDS


def latest_check(request: Request, settings: Settings) -> KafkaCheck:
    """The latest check. It is made in the background, so that brokers that do not answer cannot hold up the page."""
    check = recent_answer(request, "kafka", partial(_check, settings), good_for=_GOOD_FOR_SECONDS).value
    if check is not None and check.is_recent():
        return check
    return KafkaCheck("Checking", Findings(faults=[], unchecked=[]))


def _check(settings: Settings, ledger: Ledger) -> KafkaCheck:
    timeout = min(settings.kafka_timeout, _PATIENCE_SECONDS)
    impatient_settings = settings.model_copy(update={"kafka_timeout": timeout})
    try:
        findings = survey.findings(impatient_settings, ledger.database)
    except BrokerError as error:
        fault = Notice(Code.KAFKA_NOT_CHECKED, f"Kafka could not be checked. {error}")
        return KafkaCheck("Not checked", Findings(faults=[fault], unchecked=[]), ended_at_ns=time.time_ns())
    return KafkaCheck(_verdict(findings), findings, ended_at_ns=time.time_ns())


def _verdict(findings: Findings) -> str:
    if findings.faults:
        return "Needs attention"
    if findings.unread:
        return f"{counted(findings.unread, 'message')} unread"
    if findings.unchecked:
        return "Partly checked"
    return "No fault found"
