"""Proves the ledger from its journal: the hash chain, every invoice, and every view."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from typing import Any

from sqlalchemy import Connection, Table, func, select

from compledger.events.codes import Code
from compledger.events.errors import Refused, UsageError
from compledger.events.notices import Notice, Notices
from compledger.events.own import MonthClosed
from compledger.journal import chain, entries
from compledger.journal.database import Database, NotGranted, ReadOnly
from compledger.journal.tables import batches, journal
from compledger.projections import views
from compledger.projections.processing import engine
from compledger.projections.reads.deductibles import closed_months
from compledger.services.operations.billing import numbers_of
from compledger.services.operations.rebilling import invoice_findings
from compledger.services.operations.scratch import copy_into, scratch_ledger

_MOST_FAULTS = 100
_HEAD = re.compile(r"(?P<position>[0-9]{1,18}):(?P<seal>[0-9a-f]{64})")


@dataclass
class KafkaAccount:
    """What became of every offset of the input topics, and how many of the ledger's invoices are published.

    `offsets` counts all that the input topics ever gave out, and the five figures after it add up to that.
    """

    offsets: int = 0
    # Messages that are in the journal, are repeats of one that is, or are among the rejections.
    journaled: int = 0
    # Not read yet.
    waiting: int = 0
    # Transactions' markers, and the messages of aborted ones.
    transactional: int = 0
    # Removed by retention or compaction.
    deleted: int = 0
    # Behind the ledger's position, and yet not in it.
    skipped: int = 0
    invoices_published: int = 0
    invoices_waiting: int = 0


@dataclass(frozen=True)
class Verification:
    """What `verify` found. It is `ok` if there are no faults.

    `head` vouches for the whole journal so far: keep it elsewhere, and give it to a later `verify`.
    """

    ok: bool
    head: str
    events: int
    invoices: int
    faults: Notices
    # What could not be looked at, and why.
    unchecked: Notices = field(default_factory=list)
    # None unless the topics were read.
    kafka: KafkaAccount | None = None


def verify(database: Database, kept_head: str | None, progress: engine.Progress | None) -> Verification:
    """Verifies one snapshot of the ledger, after bringing the views up to the journal if they are behind."""
    earlier_head = _parse_head(kept_head) if kept_head else None
    caught_up = False
    while True:
        with database.read() as connection:
            state = engine.freshness(connection)
            # The snapshot must be of a moment when the views were done. If there is nothing to catch up on,
            # nothing is written, and a user who may only read can verify.
            if state.position is not None and (caught_up or not _is_behind(connection, state)):
                return _verify_snapshot(connection, state, earlier_head, progress)
        try:
            engine.catch_up(database, None, progress)
        except (ReadOnly, NotGranted):
            # A user who may only read verifies the views at the position that they reflect, and every batch's hash.
            if state.position is None:
                raise Refused(
                    "The views are part of the way through an update, which this connection cannot finish. "
                    "Verify again once a worker or `compledger refresh` has finished it"
                ) from None
        caught_up = True


def _is_behind(connection: Connection, state: engine.Freshness) -> bool:
    return bool(state.stale_keys or chain.unlinked(connection))


def _parse_head(text: str) -> chain.Head:
    match = _HEAD.fullmatch(text.strip().lower())
    if not match:
        raise UsageError("A head is a position, a colon and 64 hexadecimal digits, as `compledger verify` prints it")
    return chain.Head(position=int(match["position"]), seal=bytes.fromhex(match["seal"]))


def _verify_snapshot(
    connection: Connection, state: engine.Freshness, earlier_head: chain.Head | None, progress: engine.Progress | None
) -> Verification:
    faults = _journal_faults(connection, earlier_head)
    # Recomputing from a journal that is known to be damaged would only repeat the news.
    under_earlier_rules: list[Notice] = []
    if not faults:
        faults = list(islice(_recomputing_faults(connection, state, progress, under_earlier_rules), _MOST_FAULTS))
    count_entries = select(func.count()).select_from(journal)
    events = connection.execute(count_entries).scalar_one()
    invoices = connection.execute(count_entries.where(entries.in_streams("invoice"))).scalar_one()
    unchecked = []
    if not faults:
        unchecked = [_not_billed_again(run) for run in closed_months(connection) if run.recovered]
        unchecked += under_earlier_rules
    return Verification(
        ok=not faults,
        head=str(chain.head(connection)),
        events=events,
        invoices=invoices,
        faults=faults,
        unchecked=unchecked,
    )


def _not_billed_again(run: MonthClosed) -> Notice:
    return Notice(
        Code.RECOVERED_MONTH_NOT_VERIFIED,
        f"{run.month} was not billed again: it was recovered, and which events its run covered is not known.",
    )


def _journal_faults(connection: Connection, earlier_head: chain.Head | None) -> list[Notice]:
    """The signs that the journal was edited, cut short or rewritten."""
    damage: list[str] = list(islice(chain.faults(connection), _MOST_FAULTS))
    if earlier_head and chain.head_at(connection, earlier_head.position) != earlier_head:
        damage.append(f"The chain does not pass through {earlier_head}: the journal was cut short or rewritten since")
    return [Notice(Code.JOURNAL_DAMAGED, sign) for sign in damage]


def _recomputing_faults(
    connection: Connection, state: engine.Freshness, progress: engine.Progress | None, under_earlier_rules: list[Notice]
) -> Iterator[Notice]:
    """Replays the journal into a scratch ledger, which bills each closed month in turn and then gives every view.

    A month that today's rules would bill otherwise is no fault, and is added to `under_earlier_rules`.
    """
    assert state.as_of is not None
    set_aside = connection.execute(select(views.failures.c.kind, views.failures.c.key)).all()
    for key_kind, key in set_aside:
        yield Notice(Code.SET_ASIDE, f"The views leave out {key_kind} {key}, which is set aside")
    closed = closed_months(connection)
    copied_to = 0
    with scratch_ledger(state.as_of) as scratch:
        for run in closed:
            newly_covered = entries.read_batches(
                connection, batches.c.position > copied_to, batches.c.position <= run.position
            )
            copy_into(scratch, newly_covered, progress)
            copied_to = run.position
            engine.catch_up(scratch, None, progress, stages=engine.FACTS)
            with scratch.read() as at_closing:
                numbers = numbers_of(connection, closed, run.month)
                for finding in invoice_findings(run, numbers, connection, at_closing):
                    if finding.code == Code.BILLED_UNDER_EARLIER_RULES:
                        under_earlier_rules.append(finding)
                    else:
                        yield finding
        copy_into(scratch, entries.read_batches(connection, batches.c.position > copied_to), progress)
        engine.catch_up(scratch, None, progress)
        with scratch.read() as recomputed:
            for table in views.metadata.sorted_tables:
                yield from _view_faults(table, connection, recomputed)


def _view_faults(table: Table, connection: Connection, recomputed: Connection) -> Iterator[Notice]:
    """The first row at which a stored view differs from the recomputed one, if there is such a row."""
    in_order = select(table).order_by(*table.primary_key).execution_options(yield_per=5000)
    with connection.execute(in_order) as stored_rows, recomputed.execute(in_order) as computed_rows:
        for stored_row, computed_row in zip_longest(stored_rows, computed_rows):
            if stored_row != computed_row:
                place = _first_key(table, [stored_row, computed_row])
                yield Notice(
                    Code.VIEW_DIFFERS_FROM_JOURNAL,
                    f"{table.name} differs from the journal at {place}: rebuild the views",
                )
                return


def _first_key(table: Table, rows: Iterable[Sequence[Any] | None]) -> str:
    """The lowest primary key of these rows, as text. A view's key is its leading columns."""
    key_length = len(table.primary_key)
    keys = [tuple(row[:key_length]) for row in rows if row is not None]
    return ", ".join(map(str, min(keys)))
