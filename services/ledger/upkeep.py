"""The part of `Ledger` that keeps its views current, and copies it out and back in."""

from functools import partial
from typing import IO

from compledger.journal import archive
from compledger.projections.processing import engine
from compledger.services.ledger.base import LedgerBase


class Upkeep(LedgerBase):
    def refresh(self, *, rewind: bool = False) -> None:
        """Brings the views up to the journal and the business date, and tries again what was set aside.

        Only with `rewind` do they go back to an earlier date, or far ahead of the calendar. What changes is announced.
        """
        with self.database.write_views() as connection:
            if rewind:
                engine.rewind(connection, self.today)
            engine.retry_set_aside(connection)
        engine.catch_up(self.database, self.today, self._progress)

    def rebuild(self) -> None:
        """Computes every view again from the journal. Readers get the old answers meanwhile."""
        with self.database.write_views() as connection:
            engine.rebuild(connection, self.today, self._progress)

    def export(self, out: IO[bytes]) -> dict[str, int]:
        """Writes all that cannot be recomputed. Returns the number of rows of each table."""
        with self.database.read() as connection:
            return archive.write(connection, out, partial(self._count, "row"))

    def restore(self, export: IO[bytes], name: str = "The export") -> dict[str, int]:
        """Fills this ledger, which must be empty, from an export. It is all or nothing."""
        with self.database.write_views() as connection:
            # An export does not say what date its views were at, and an empty ledger's date means nothing.
            engine.rewind(connection, self.today)
            counts = archive.read_into(connection, export, name, partial(self._count, "row"))
            engine.rebuild(connection, self.today, self._progress)
        return counts
