"""The hash chain. Each writer hashes its own batch; batches are linked afterwards, so writers never queue."""

from collections.abc import Iterator, Sequence
from hashlib import sha256
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, bindparam, func, select, update

from compledger.journal.entries import BATCH_SPAN, CHECKSUM_BYTES, ENTRY_COLUMNS, batch_of_entry, entry_hash, in_batch
from compledger.journal.tables import batches, chain_end, journal


class Head(NamedTuple):
    """The end of the chain. It vouches for every entry up to its position."""

    position: int
    seal: bytes

    def __str__(self) -> str:
        return f"{self.position}:{self.seal.hex()}"

    def extended(self, batch: Row[*tuple[Any, ...]]) -> "Head":
        link = f"{batch.batch}\0{batch.recorded_at}\0{batch.origin}\0{batch.entries}\0".encode()
        return Head(self.position + 1, sha256(self.seal + link + batch.digest).digest())


START = Head(0, bytes(32))


def head(connection: Connection) -> Head:
    return Head(*connection.execute(select(chain_end)).first() or START)


def unlinked(connection: Connection) -> Sequence[Row[*tuple[Any, ...]]]:
    return connection.execute(select(batches).where(batches.c.position.is_(None))).all()


def seal(connection: Connection) -> int:
    """Links every batch that has committed since the last call, and says how many. Needs the views' lock."""
    waiting = unlinked(connection)
    if waiting:
        end, links = head(connection), []
        for batch in sorted(waiting, key=lambda row: row.batch):
            end = end.extended(batch)
            links.append({"number": batch.batch, "position": end.position, "seal": end.seal})
        connection.execute(update(batches).where(batches.c.batch == bindparam("number")), links)
        connection.execute(update(chain_end).values(end._asdict()))
    return len(waiting)


def head_at(connection: Connection, position: int) -> Head | None:
    found = connection.scalar(select(batches.c.seal).where(batches.c.position == position))
    return START if position == 0 else None if found is None else Head(position, found)


def faults(connection: Connection) -> Iterator[str]:
    """Every sign that a journal row or a batch was edited, deleted or inserted."""
    end = START
    counted = 0
    in_order = select(batches).order_by(batches.c.position.nulls_last(), batches.c.batch)
    for batch in connection.execute(in_order.execution_options(yield_per=1000)):
        if batch.position is not None:
            if batch.position != end.position + 1:
                yield f"The chain jumps from position {end.position} to {batch.position}: a batch was deleted"
            elif end.extended(batch).seal != batch.seal:
                yield f"Batch {batch.batch}, at position {batch.position}, does not match its seal: it was edited"
            end = Head(batch.position, batch.seal or b"")
        rows = connection.execute(
            select(journal.c.seq, journal.c.checksum, *ENTRY_COLUMNS)
            .where(in_batch(batch.batch))
            .order_by(journal.c.seq)
        ).all()
        counted += len(rows)
        yield from _faults_in(batch, rows)
    if end != head(connection):
        yield f"The chain ends at {end}, and was sealed up to {head(connection)}: its last batches were deleted"
    if counted != connection.scalar(select(func.count()).select_from(journal)):
        strays = select(journal.c.seq, journal.c.source, journal.c.id).where(
            batch_of_entry.not_in(select(batches.c.batch)) | (journal.c.seq < 0)
        )
        for row in connection.execute(strays):
            yield f"{_name(row)} belongs to no batch: it was inserted"


def _name(row: Row[*tuple[Any, ...]]) -> str:
    return f"Journal row {row.seq} (event {row.id!r} of source {row.source!r})"


def _faults_in(batch: Row[*tuple[Any, ...]], rows: Any) -> Iterator[str]:
    expected = range(batch.batch * BATCH_SPAN, batch.batch * BATCH_SPAN + batch.entries)
    digest, found = sha256(), []
    for row in rows:
        digest.update(row_hash := entry_hash(row[2:]))
        if row.seq not in expected:
            found.append(f"{_name(row)} is not one that batch {batch.batch} wrote: it was inserted")
        elif row_hash[:CHECKSUM_BYTES] != row.checksum:
            found.append(f"{_name(row)} does not match its checksum: it was edited")
    present = {row.seq for row in rows}
    found += [f"Journal row {seq} of batch {batch.batch} was deleted" for seq in expected if seq not in present]
    if not found and digest.digest() != batch.digest:
        found.append(f"The rows of batch {batch.batch} do not match its digest: one was edited or moved")
    yield from found
