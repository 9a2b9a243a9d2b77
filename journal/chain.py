"""The hash chain. Each writer hashes its own batch; batches are linked afterwards, so writers never queue."""

from collections.abc import Iterator, Sequence
from hashlib import sha256
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, bindparam, func, select, update

from compledger.journal.entries import BATCH_SPAN, CHECKSUM_BYTES, ENTRY_COLUMNS, batch_of_entry, entry_hash, in_batch
from compledger.journal.tables import batches, chain_end, journal

# Rows of the tables `batches` and `journal`, whose columns are read by name.
_BatchRow = Row[*tuple[Any, ...]]
_JournalRow = Row[*tuple[Any, ...]]


class Head(NamedTuple):
    """The end of the chain. It vouches for every entry up to its position."""

    position: int
    seal: bytes

    def __str__(self) -> str:
        return f"{self.position}:{self.seal.hex()}"

    def extended(self, batch: _BatchRow) -> "Head":
        """The end of the chain once a batch is linked to it."""
        link = f"{batch.batch}\0{batch.recorded_at}\0{batch.origin}\0{batch.entries}\0".encode()
        next_seal = sha256(self.seal + link + batch.digest).digest()
        return Head(self.position + 1, next_seal)


START = Head(position=0, seal=bytes(32))


def head(connection: Connection) -> Head:
    """The end of the chain, as it was last sealed."""
    end = connection.execute(select(chain_end)).first()
    if end is None:
        return START
    return Head(end.position, end.seal)


def unlinked(connection: Connection) -> Sequence[_BatchRow]:
    """The batches that have committed and are not yet in the chain."""
    return connection.execute(select(batches).where(batches.c.position.is_(None))).all()


def seal(connection: Connection) -> int:
    """Links every batch that has committed since the last call, and says how many. Needs the views' lock."""
    waiting = unlinked(connection)
    if not waiting:
        return 0
    end = head(connection)
    links = []
    for batch in sorted(waiting, key=lambda row: row.batch):
        end = end.extended(batch)
        links.append({"number": batch.batch, "position": end.position, "seal": end.seal})
    connection.execute(update(batches).where(batches.c.batch == bindparam("number")), links)
    connection.execute(update(chain_end).values(position=end.position, seal=end.seal))
    return len(waiting)


def head_at(connection: Connection, position: int) -> Head | None:
    """What the end of the chain was at a position, or None if the chain has no such position."""
    if position == START.position:
        return START
    stored_seal = connection.scalar(select(batches.c.seal).where(batches.c.position == position))
    if stored_seal is None:
        return None
    return Head(position, stored_seal)


def faults(connection: Connection) -> Iterator[str]:
    """Every sign that a journal row or a batch was edited, deleted or inserted."""
    end = START
    rows_in_batches = 0
    in_chain_order = select(batches).order_by(batches.c.position.nulls_last(), batches.c.batch)
    for batch in connection.execute(in_chain_order.execution_options(yield_per=1000)):
        if batch.position is not None:
            yield from _faults_of_link(end, batch)
            end = Head(batch.position, batch.seal or b"")
        rows = _rows_of_batch(connection, batch.batch)
        rows_in_batches += len(rows)
        yield from _faults_of_rows(batch, rows)
    sealed_end = head(connection)
    if end != sealed_end:
        yield f"The chain ends at {end}, and was sealed up to {sealed_end}: its last batches were deleted"
    if rows_in_batches != connection.scalar(select(func.count()).select_from(journal)):
        yield from _faults_of_stray_rows(connection)


def _faults_of_link(previous_end: Head, batch: _BatchRow) -> Iterator[str]:
    if batch.position != previous_end.position + 1:
        yield f"The chain jumps from position {previous_end.position} to {batch.position}: a batch was deleted"
    elif previous_end.extended(batch).seal != batch.seal:
        yield f"Batch {batch.batch}, at position {batch.position}, does not match its seal: it was edited"


def _rows_of_batch(connection: Connection, batch_number: int) -> Sequence[_JournalRow]:
    query = select(journal.c.seq, journal.c.checksum, *ENTRY_COLUMNS).where(in_batch(batch_number))
    return connection.execute(query.order_by(journal.c.seq)).all()


def _faults_of_rows(batch: _BatchRow, rows: Sequence[_JournalRow]) -> list[str]:
    first_seq = batch.batch * BATCH_SPAN
    written_seqs = range(first_seq, first_seq + batch.entries)
    present_seqs = set()
    digest = sha256()
    row_faults = []
    for row in rows:
        seq, checksum, *entry = row
        present_seqs.add(seq)
        row_hash = entry_hash(entry)
        digest.update(row_hash)
        if seq not in written_seqs:
            row_faults.append(f"{_row_name(row)} is not one that batch {batch.batch} wrote: it was inserted")
        elif row_hash[:CHECKSUM_BYTES] != checksum:
            row_faults.append(f"{_row_name(row)} does not match its checksum: it was edited")
    for seq in written_seqs:
        if seq not in present_seqs:
            row_faults.append(f"Journal row {seq} of batch {batch.batch} was deleted")
    if not row_faults and digest.digest() != batch.digest:
        row_faults.append(f"The rows of batch {batch.batch} do not match its digest: one was edited or moved")
    return row_faults


def _faults_of_stray_rows(connection: Connection) -> Iterator[str]:
    is_stray = batch_of_entry.not_in(select(batches.c.batch)) | (journal.c.seq < 0)
    for row in connection.execute(select(journal.c.seq, journal.c.source, journal.c.id).where(is_stray)):
        yield f"{_row_name(row)} belongs to no batch: it was inserted"


def _row_name(row: _JournalRow) -> str:
    return f"Journal row {row.seq} (event {row.id!r} of source {row.source!r})"
