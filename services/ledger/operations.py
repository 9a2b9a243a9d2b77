"""The part of `Ledger` that looks after it: its status, its proof, its views, its copies and its tokens."""

from dataclasses import replace
from functools import partial
from typing import IO

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.journal import archive
from compledger.projections.processing import engine
from compledger.services.ledger.base import LedgerBase
from compledger.services.operations.status import Freshness, Status, read_freshness, read_status
from compledger.services.operations.tokens import Tokens
from compledger.services.operations.verify import Verification, verify

# Kafka's modules are imported where they are used, so that a ledger without brokers does not wait for them.

_NO_BROKERS = Notice(Code.KAFKA_NOT_CONFIGURED, "Kafka was not checked: no brokers are configured.")
_OWN_FAULTS_FIRST = Notice(Code.KAFKA_NOT_CHECKED, "Kafka was not checked: mend the ledger's own faults first.")


class OperationsMethods(LedgerBase):
    """What an operator or an auditor asks of a ledger."""

    def status(self, *, with_kafka: bool = False) -> Status:
        """How the ledger is doing: its events, the work that waits, its rejections and the last month billed.

        `with_kafka` adds each partition's lag and the topics' faults. It raises BrokerError if Kafka cannot be asked.
        """
        with self.database.read() as connection:
            status = read_status(connection)
        if not with_kafka:
            return status
        from compledger.services.kafka.checks import survey

        return survey.with_kafka(status, self._settings, self.database)

    def freshness(self) -> Freshness:
        """When the views were last computed, and whether they hold every event as of the business date."""
        with self.database.read() as connection:
            return read_freshness(connection, self.today)

    def verify(self, head: str | None = None) -> Verification:
        """Checks the journal's hash chain, then recomputes every invoice and view and compares them with those stored.

        `head` is the head of an earlier `Verification`. The chain must pass through it, which shows that the journal
        was not cut short or rewritten since. With brokers configured, every offset of the input topics and every
        published invoice is accounted for too. A fault is not raised: look at the result's `ok` and `faults`.
        """
        verification = verify(self.database, head, self._progress)
        if not self._settings.kafka:
            return replace(verification, unchecked=[*verification.unchecked, _NO_BROKERS])
        if not verification.ok:
            return replace(verification, unchecked=[*verification.unchecked, _OWN_FAULTS_FIRST])
        from compledger.services.kafka.checks.reconciliation import reconcile

        reconciliation = reconcile(self._settings, self.database, self._progress)
        return replace(
            verification,
            ok=not reconciliation.faults,
            faults=reconciliation.faults,
            unchecked=verification.unchecked + reconciliation.unchecked,
            kafka=reconciliation.account,
        )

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
        """Writes one snapshot of all that cannot be recomputed to a binary file, as JSON Lines, for `restore`.

        Returns the number of rows of each table.
        """
        with self.database.read() as connection:
            return archive.write(connection, out, partial(self._count, "row"))

    def restore(self, export: IO[bytes], name: str = "The export") -> dict[str, int]:
        """Fills this ledger, which must be empty, from a file that `export` wrote. It is all or nothing.

        `name` is what an error calls the file. Returns the number of rows of each table.
        """
        with self.database.write_views() as connection:
            # An export does not say what date its views were at, and an empty ledger's date means nothing.
            engine.rewind(connection, self.today)
            counts = archive.read_into(connection, export, name, partial(self._count, "row"))
            engine.rebuild(connection, self.today, self._progress)
        return counts

    @property
    def tokens(self) -> Tokens:
        """The tokens of the HTTP API and the console: `create` one, list `all`, or `revoke` one."""
        return Tokens(self.database)
