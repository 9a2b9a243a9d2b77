"""What the `experience` topic last said of each EM, held against what the ledger remembers having said.

A database that goes back forgets what it announced. It would then stay silent about an EM that the topic has wrong.
"""

import json
from typing import NamedTuple

from pydantic import ValidationError
from sqlalchemy import Connection, select

from compledger.events.fields import parse_instant
from compledger.events.notices import Notice
from compledger.events.own import LEDGER_SOURCE, EmChanged
from compledger.events.topics import topic_name
from compledger.journal import stale
from compledger.journal.sql import insert_into
from compledger.journal.tables import announcements, outbox
from compledger.services.kafka.reading.logs import Logs
from compledger.services.kafka.reading.topic_checks import check_topics


class Announcement(NamedTuple):
    """What was last said of one policy's EM for one year. Its fields are the `announcements` table's columns."""

    policy_id: str
    policy_year: int
    status: str
    em: str | None

    @property
    def subject(self) -> tuple[str, int]:
        return self.policy_id, self.policy_year


class _Heard(NamedTuple):
    """An announcement, with the partition that it was read from and the time at which it was made."""

    announcement: Announcement
    partition: int
    time: int


def _heard(body: bytes | str, partition: int) -> _Heard | None:
    """None for a message that is not an announcement as the ledger publishes one."""
    try:
        event = json.loads(body)
        if (event["source"], event["type"]) != (LEDGER_SOURCE, EmChanged.event_type):
            return None
        news = EmChanged.model_validate(event["data"])
        em = None if news.em is None else str(news.em)
        announcement = Announcement(policy_id=news.policy_id, policy_year=news.policy_year, status=news.status, em=em)
        return _Heard(announcement, partition, parse_instant(event["time"]))
    except (ValueError, ValidationError, KeyError, TypeError, RecursionError):
        return None


def last_announcements(logs: Logs, warnings: list[Notice]) -> list[Announcement]:
    """The topic's last word on each policy and year. If the topic cannot be read, it adds the reason to `warnings`."""
    topic = check_topics(logs, [topic_name(logs.settings.topic_prefix, EmChanged.topic)])
    if not topic.partitions:
        warnings += [fault.reworded(f"The announced EMs were not checked. {fault}") for fault in topic.faults]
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
    """The topic's announcements that the ledger remembers otherwise, and has nothing in the outbox to follow."""
    remembered = {
        Announcement(policy_id=row.policy_id, policy_year=row.policy_year, status=row.status, em=row.em)
        for row in connection.execute(select(announcements))
    }
    in_outbox = set()
    for body in connection.scalars(select(outbox.c.body).where(outbox.c.topic == EmChanged.topic)):
        if waiting := _heard(body, partition=0):
            in_outbox.add(waiting.announcement.subject)
    return [
        announcement
        for announcement in on_topic
        if announcement not in remembered and announcement.subject not in in_outbox
    ]


def remember(connection: Connection, on_topic: list[Announcement]) -> None:
    """Stores these as what the ledger last announced. The views then announce each EM that is not what they say."""
    if not on_topic:
        return
    statement = insert_into(connection, announcements)
    as_on_topic = {"status": statement.excluded.status, "em": statement.excluded.em}
    upsert = statement.on_conflict_do_update(index_elements=announcements.primary_key, set_=as_on_topic)
    connection.execute(upsert, [announcement._asdict() for announcement in on_topic])
    stale.mark(connection, (("announcement", announcement.policy_id) for announcement in on_topic))
