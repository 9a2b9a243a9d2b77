"""The date that the views are kept at. Every process shares it, so one with a wrong business date must not move it."""

from datetime import date, timedelta

from sqlalchemy import Connection, select

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.journal import stamps
from compledger.journal.database import warn_once
from compledger.journal.tables import announcements, view_state

FURTHEST_AHEAD = timedelta(days=62)

_AS_OF = select(view_state.c.as_of)
_ANY_ANNOUNCEMENT = select(announcements.c.policy_year).limit(1)


def working_date(connection: Connection, today: date) -> date:
    """The date for a process whose business date is `today` to keep the views at. It warns if that is another."""
    as_of: date | None = connection.execute(_AS_OF).scalar_one()
    if as_of is None or as_of == today:
        return today
    reason = _reason_to_stay(connection, as_of, today)
    if reason is None:
        return today
    warning = Notice(
        Code.VIEWS_DATE_HELD,
        f"The views stay as of {as_of}, although the business date here is {today}: {reason}. Correct "
        f"COMPLEDGER_TODAY or this machine's clock. If {today} is right, run `compledger refresh --rewind`.",
    )
    warn_once(connection, warning)
    return as_of


def _reason_to_stay(connection: Connection, as_of: date, today: date) -> str | None:
    """Why the views may not move from `as_of` to `today`, if they may not."""
    # Until the first modifier is announced, nobody can have relied on the date.
    if connection.scalar(_ANY_ANNOUNCEMENT) is None:
        return None
    if today < as_of:
        return "they never go back by themselves"
    furthest_day = stamps.today(connection) + FURTHEST_AHEAD
    # Views that were put beyond that day on purpose go on from there.
    if as_of <= furthest_day < today:
        return f"that is more than {FURTHEST_AHEAD.days} days ahead of the calendar"
    return None
