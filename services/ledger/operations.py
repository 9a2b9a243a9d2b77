"""The part of `Ledger` that looks after it: its status, its proof, its views, its copies and its tokens."""

from dataclasses import replace
from functools import partial
from typing import IO

from compledger.journal import archive
from compledger.projections.processing import engine
from compledger.services.ledger.base import LedgerBase
from compledger.services.operations.status import Freshness, Status, read_freshness, read_status
from compledger.services.operations.tokens import Tokens
from compledger.services.operations.verify import Verification, verify

# Kafka's modules are imported where they are used, so that a ledger without brokers does not wait for them.


class OperationsMethods(LedgerBase):
    def status(self, *, with_kafka: bool = False) -> Status:
        """How the ledger is doing. `with_kafka` adds the lag and the topics' faults, or raises BrokerError."""
        with self.database.read() as connection:
            status = read_status(connection)
        if not with_kafka:
            return status
        from compledger.services.kafka.checks import survey

        return survey.with_kafka(status, self._settings, self.database)

    def freshness(self) -> Freshness:
        with self.database.read() as connection:
            return read_freshness(connection, self.today)

    def verify(self, head: str | None = None) -> Verification:
        """Checks the chain, and that it passes through `head` if given; then recomputes every invoice and view.

        With brokers configured it also accounts for every offset of the input topics, and every published invoice.
        """
        own = verify(self.database, head, self._progress)
        if not self._settings.kafka:
            return replace(own, unchecked=[*own.unchecked, "Kafka was not checked: no brokers are configured."])
        if not own.ok:
            return replace(
                own, unchecked=[*own.unchecked, "Kafka was not checked: mend the ledger's own faults first."]
            )
        from compledger.services.kafka.checks.reconciliation import reconcile

        kafka = reconcile(self._settings, self.database, self._progress)
        unchecked = own.unchecked + kafka.unchecked
        return replace(own, ok=not kafka.faults, faults=kafka.faults, unchecked=unchecked, kafka=kafka.account)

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

    @property
    def tokens(self) -> Tokens:
        """The tokens of the HTTP API and the console."""
        return Tokens(self.database)
