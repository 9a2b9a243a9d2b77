"""The processor that puts `em.changed` in the outbox when a stored modifier differs from the last one announced."""

from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import Connection, select

from compledger.events.own import EmChanged
from compledger.journal import outbox
from compledger.journal.sql import one_of
from compledger.journal.tables import announcements
from compledger.projections.reads.current_modifiers import CurrentModifier, current_modifiers
from compledger.projections.views import replace_rows


class _Announcement(NamedTuple):
    """A row of the `announcements` table: the last that was said of one policy year."""

    policy_id: str
    policy_year: int
    status: str
    em: str | None


def process_announcements(connection: Connection, policy_ids: Collection[str]) -> None:
    query = select(*announcements.c[_Announcement._fields]).where(one_of(announcements.c.policy_id, policy_ids))
    latest = {(row.policy_id, row.policy_year): _Announcement(*row) for row in connection.execute(query)}
    news = []
    for modifier in current_modifiers(connection, policy_ids):
        em = None if modifier.em is None else str(modifier.em)
        now = _Announcement(modifier.policy_id, modifier.policy_year, modifier.status, em)
        before = latest.get((now.policy_id, now.policy_year))
        if now != before:
            latest[now.policy_id, now.policy_year] = now
            news.append(_em_changed(modifier, before))
    if news:
        replace_rows(connection, announcements, policy_ids, list(latest.values()))
        outbox.announce(connection, news)


def _em_changed(modifier: CurrentModifier, before: _Announcement | None) -> EmChanged:
    return EmChanged(
        policy_id=modifier.policy_id,
        policy_year=modifier.policy_year,
        as_of=modifier.as_of,
        status=modifier.status,
        plan=modifier.plan,
        group_id=modifier.group_id,
        em=modifier.em,
        previous_em=before.em if before else None,
    )
