"""Works out the code of a rejection that was stored without one.

Such a row comes from a schema before 0003, from an export before version 3, or from a process of an earlier version
that outlived the upgrade. It says its cause only in those versions' words, so this is the one place that reads a
reason's text. Migration 0003 runs it: the words and the codes here are frozen, whatever reasons say in later versions.
"""

from sqlalchemy import ColumnElement, Connection, FromClause, Text, case, column, func, table, update

_rejections = table("rejections", column("field", Text), column("reason", Text), column("code", Text))


def code_from_wording(rejections: FromClause) -> ColumnElement[str]:
    """The code that a row's field and reason imply, as SQL."""

    def reason_starts_with(words: str) -> ColumnElement[bool]:
        # Not LIKE, which ignores case on SQLite.
        return func.substr(rejections.c.reason, 1, len(words)) == words

    return case(
        (reason_starts_with("conflict:"), "rejected_conflict"),
        (reason_starts_with("not JSON but"), "rejected_foreign_format"),
        (rejections.c.field != "", "rejected_field"),
        else_="rejected_unreadable",
    )


def give_codes(connection: Connection) -> None:
    """Stores a code for every rejection that has none."""
    uncoded = update(_rejections).where(_rejections.c.code.is_(None))
    connection.execute(uncoded.values(code=code_from_wording(_rejections)))
