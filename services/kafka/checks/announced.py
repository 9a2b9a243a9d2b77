"""What the `experience` topic last said of each EM, held against what the ledger remembers having said.

A database that goes back forgets what it announced. It would then stay silent about an EM that the topic has wrong.
"""

import json
from typing import NamedTuple

from pydantic import ValidationError
from sqlalchemy import Connection, select

from compledger.events.fields import parse_instant
from compledger.events.own import LEDGER_SOURCE, EmChanged
from compledger.events.topics import topic_name
from compledger.journal import stale
from compledger.journal.sql import insert_into
from compledger.journal.tables import announcements, outbox
from compledger.services.kafka.reading.logs import Logs
from compledger.services.kafka.reading.topic_checks import check_topics


class Announcement(NamedTuple):
    """The columns of the `announcements` table."""

    policy_id: str
    policy_year: int
    status: str
    em: str | None

    @property
    def subject(self) -> tuple[str, int]:
        return self.policy_id, self.policy_year


class _Heard(NamedTuple):
    announcement: Announcement
    partition: int
    time: int


def _heard(body: bytes | str, partition: int) -> _Heard | None:
    try:
        event = json.loads(body)
        if (event["source"], event["type"]) != (LEDGER_SOURCE, EmChanged.event_type):
            return None
        news = EmChanged.model_validate(event["data"])
        em = None if news.em is None else str(news.em)
        announcement = Announcement(news.policy_id, news.policy_year, news.status, em)
        return _Heard(announcement, partition, parse_instant(event["time"]))
    except (ValueError, ValidationError, KeyError, TypeError, RecursionError):
        return None


def last_announcements(logs: Logs, warnings: list[str]) -> list[Announcement]:
    """The topic's last word on each policy and year."""
    topic = check_topics(logs, [topic_name(logs.settings.topic_prefix, EmChanged.topic)])
    if not topic.partitions:
        warnings += [f"The announced EMs were not checked. {fault.message}" for fault in topic.faults]
    last: dict[tuple[str, int], _Heard] = {}
    for stretch in logs.read_all(logs.insisting(topic.partitions, logs.bounds)):
        for record in stretch.records:
            if heard := _heard(record.value or b"", record.partition):
                before = last.setdefault(heard.announcement.subject, heard)
                # A policy moves to another partition when partitions are added.
                if heard.partition == before.partition or heard.time > before.time:
                    last[heard.announcement.subject] = heard
    return [heard.announcement for heard in last.values()]


def forgotten(connection: Connection, on_topic: list[Announcement]) -> list[Announcement]:
    """Those that the ledger remembers otherwise, and has nothing in the outbox to follow."""
    remembered = set(map(Announcement._make, connection.execute(select(announcements))))
    bodies = connection.scalars(select(outbox.c.body).where(outbox.c.topic == EmChanged.topic))
    coming = {heard.announcement.subject for body in bodies if (heard := _heard(body, 0))}
    return [one for one in on_topic if one not in remembered and one.subject not in coming]


def remember(connection: Connection, on_topic: list[Announcement]) -> None:
    """The views then announce each of these EMs that is not what the topic says."""
    if not on_topic:
        return
    statement = insert_into(connection, announcements)
    said = {"status": statement.excluded.status, "em": statement.excluded.em}
    upsert = statement.on_conflict_do_update(index_elements=announcements.primary_key, set_=said)
    connection.execute(upsert, [one._asdict() for one in on_topic])
    stale.mark(connection, (("announcement", one.policy_id) for one in on_topic))
