"""Turns the batches that a broker sends into messages, and accounts for each offset that they span."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Any, NamedTuple

from kafka.errors import CorruptRecordError
from kafka.record import MemoryRecords

from compledger.journal.positions import Partition, Position


class Record(NamedTuple):
    """One message as Kafka's log holds it."""

    topic: str
    partition: int
    offset: int
    timestamp: int
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]]

    def digest(self) -> str:
        """Tells this message from another that was later written at the same offset."""
        return sha256(b"%d\0%b" % (self.timestamp, self.value or b"")).hexdigest()[:32]


@dataclass
class Stretch:
    """A run of one partition's offsets. Each is a record, in a hole, or else a transaction's marker or aborted."""

    partition: Partition
    start: Position
    end: Position
    records: list[Record] = field(default_factory=list)
    # Offsets that the log once had and has no more, which is what compaction leaves.
    holes: list[range] = field(default_factory=list)
    size: int = 0


class _AbortedTransactions:
    """Tells which batches a reader of committed messages must pass over. It must be shown each batch in turn."""

    def __init__(self, aborted: Sequence[Any]) -> None:
        self._coming = deque(sorted(aborted, key=lambda transaction: transaction.first_offset))
        self._producers: set[int] = set()

    def hides(self, batch: Any) -> bool:
        while self._coming and self._coming[0].first_offset <= batch.last_offset:
            begun = self._coming.popleft()
            self._producers.add(begun.producer_id)
        if batch.is_control_batch:
            if any(marker.abort for marker in batch):
                self._producers.discard(batch.producer_id)
            return True
        return bool(batch.is_transactional and batch.producer_id in self._producers)


class _AnyHeaderName(bytearray):
    """A batch's bytes, in which a header's name that is not UTF-8 is decoded with escapes instead of failing."""

    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        return _AnyHeaderName(part) if isinstance(index, slice) else part

    def decode(self, encoding: str = "utf-8", errors: str = "backslashreplace") -> str:
        return super().decode(encoding, errors)


def _contents(batch: Any) -> Iterator[Any]:
    try:
        yield from batch
    except CorruptRecordError:
        # Brokers take any bytes as a header's name, and kafka-python does not. It goes on from the record that failed.
        batch._buffer = _AnyHeaderName(batch._buffer)
        yield from batch


def read_stretch(
    partition: Partition, start: Position, batches: bytes, aborted: Sequence[Any], most_records: int, most_bytes: int
) -> Stretch:
    """The whole batches from `start` on, until either limit is passed. Raises CorruptRecordError."""
    stretch = Stretch(partition, start=start, end=start)
    topic, number = partition
    transactions = _AbortedTransactions(aborted)
    next_offset = start.next_offset
    epoch = start.last_epoch

    def note_hole_before(offset: int) -> None:
        if offset > next_offset:
            stretch.holes.append(range(next_offset, offset))

    for batch in MemoryRecords(batches):
        if len(stretch.records) >= most_records or stretch.size >= most_bytes:
            break
        if batch.magic < 2 or not batch.validate_crc():
            raise CorruptRecordError(f"the batch at offset {next_offset} is damaged, or from before Kafka 0.11")
        if transactions.hides(batch):
            note_hole_before(batch.base_offset)
        else:
            for stored in _contents(batch):
                # A broker sends the whole of the batch that holds the offset asked for.
                if stored.offset >= next_offset:
                    note_hole_before(stored.offset)
                    next_offset = stored.offset + 1
                    stretch.size += stored.size_in_bytes
                    # By position, since keywords would slow the reading of every message.
                    record = Record(topic, number, stored.offset, stored.timestamp, stored.value, stored.headers)
                    stretch.records.append(record)
            note_hole_before(batch.next_offset)
        next_offset = max(next_offset, batch.next_offset)
        epoch = batch.leader_epoch if batch.leader_epoch >= 0 else None
    stretch.end = start._replace(next_offset=next_offset, last_epoch=epoch)
    if stretch.records:
        last = stretch.records[-1]
        stretch.end = stretch.end._replace(last_offset=last.offset, last_digest=last.digest())
    return stretch
