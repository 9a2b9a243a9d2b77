"""The date that the views are kept at. Every process shares it, so one with a wrong business date must not move it."""

from datetime import date, timedelta

from sqlalchemy import Connection, select

from compledger.journal import stamps
from compledger.journal.database import warn_once
from compledger.journal.tables import announcements, view_state

FURTHEST_AHEAD = timedelta(days=62)

_AS_OF = select(view_state.c.as_of)
_ANY_ANNOUNCEMENT = select(announcements.c.policy_year).limit(1)


def working_date(connection: Connection, today: date) -> date:
    """The date for a process whose business date is `today` to keep the views at. It warns if that is another."""
    as_of: date | None = connection.execute(_AS_OF).scalar_one()
    # Until the first modifier is announced, nobody can have relied on the date.
    if as_of is None or as_of == today or connection.scalar(_ANY_ANNOUNCEMENT) is None:
        return today
    if today < as_of:
        reason = "they never go back by themselves"
    # Views that were put far ahead on purpose go on from there.
    elif as_of <= stamps.today(connection) + FURTHEST_AHEAD < today:
        reason = f"that is more than {FURTHEST_AHEAD.days} days ahead of the calendar"
    else:
        return today
    warn_once(
        connection,
        f"The views stay as of {as_of}, although the business date here is {today}: {reason}. Correct "
        f"COMPLEDGER_TODAY or this machine's clock. If {today} is right, run `compledger refresh --rewind`.",
    )
    return as_of
