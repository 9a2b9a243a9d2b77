"""Keeps the whole book's movements by day, from which triangles are read.

Adding the book up again for each claim would take too long, so these totals move by differences: by exactly the
movements that changed, and in the same transaction.
"""

from collections.abc import Iterable

from sqlalchemy import Connection, delete

from compledger.journal.sql import add_to_rows
from compledger.projections import views
from compledger.projections.processing.rows import DayNumber, MovementRow
from compledger.projections.views import Changes
from compledger.rules.book.claim_value import net_paid_and_outstanding
from compledger.rules.money import Cents


class DevelopmentChanges:
    """The differences to be made to `views.development`, gathered over many claims and then written at once."""

    def __init__(self) -> None:
        # Plain tuples, since every movement passes through here. They are the view's columns:
        # (accident_year, known_from, day) to (movements, net_paid, outstanding).
        self._differences: dict[tuple[int, DayNumber, DayNumber], tuple[int, Cents, Cents]] = {}

    def add(self, changes: Changes[MovementRow]) -> None:
        """Takes out the movements that are gone, and puts in those that came."""
        self._count(changes.gone, sign=-1)
        self._count(changes.came, sign=1)

    def _count(self, movements: Iterable[MovementRow], sign: int) -> None:
        differences = self._differences
        for movement in movements:
            cell = (movement.accident_year, movement.known_from, movement.day)
            count, net_paid, outstanding = differences.get(cell, (0, 0, 0))
            net_paid_moved, outstanding_moved = net_paid_and_outstanding(movement)
            differences[cell] = (count + sign, net_paid + sign * net_paid_moved, outstanding + sign * outstanding_moved)

    def write(self, connection: Connection) -> None:
        """Adds the differences to the view, and deletes the days that have no movements left."""
        if not self._differences:
            return
        rows: list[views.ViewRow] = [cell + difference for cell, difference in sorted(self._differences.items())]
        add_to_rows(connection, views.development, rows)
        if any(count < 0 for count, _net_paid, _outstanding in self._differences.values()):
            connection.execute(delete(views.development).where(views.development.c.movements == 0))
