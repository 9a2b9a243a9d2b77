"""Takes partitions into the journal without a gap, whatever happens to the database or to Kafka's logs."""

import logging
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from sqlalchemy import Connection

from compledger.events.envelope import Message
from compledger.journal import door, positions
from compledger.journal.database import Database
from compledger.journal.positions import Advance, Partition, Position
from compledger.services.kafka import broker
from compledger.services.kafka.reading.logs import Astray, Fetched, Logs
from compledger.services.kafka.reading.placing import MessagesLost, Placement, gap_of_holes, loss_of, place, still_holds
from compledger.services.kafka.reading.stretches import Stretch
from compledger.services.settings import Settings

log = logging.getLogger(__name__)

RereadCause = Literal["database_went_back", "log_truncated"]

_LOOK_AT_JOURNAL_SECONDS = 2.0
# No broker restarts in less, so a log that answered this recently is still the same log.
_SAME_LOG_SECONDS = 2.0
# An election takes less.
_LONGEST_SILENCE_SECONDS = 10.0
_IDLE_WAIT_MS = 100


@dataclass
class _Cursor:
    """One unbroken reading of a partition. When anything is amiss it is dropped, and the partition placed again."""

    reading: Position
    # The stored position once all deliveries are journaled. It is ahead of `reading` while a log is being reread.
    expected: Position
    # The stored position after the last delivery that was journaled. None until its placing has been stored.
    journaled: Position | None
    stable_end: int
    answered_at: float = field(default_factory=time.monotonic)
    broken: bool = False
    # Holes that were accepted, and wait for the next move of the stored position.
    holes: list[range] = field(default_factory=list)


class _CursorMove(NamedTuple):
    """A move of a stored position, and the cursor to tell whether it was made."""

    cursor: _Cursor
    move: Advance


@dataclass
class Delivery:
    """The messages of one poll, and the moves of the stored positions that must be journaled with them."""

    messages: list[Message] = field(default_factory=list)
    # Where each partition goes on from. That can move with no message, past a transaction's marker.
    offsets: dict[Partition, int] = field(default_factory=dict)
    advances: list[_CursorMove] = field(default_factory=list)


class Follower:
    """Reads partitions on from their stored positions, and moves each position as its messages are journaled.

    One thread at a time calls `poll`. Any one thread calls `journal`, with each delivery in turn.
    """

    def __init__(
        self,
        settings: Settings,
        database: Database,
        *,
        accept_gap: bool = False,
        on_reread: Callable[[RereadCause], None] = lambda cause: None,
    ) -> None:
        self._settings = settings
        self._database = database
        self._accept_gap = accept_gap
        self._on_reread = on_reread
        self._cursors: dict[Partition, _Cursor] = {}
        self._heard_at: dict[Partition, float] = {}
        self._looked_at = 0.0
        # The next offset of every partition, followed here or not, when the database last answered.
        self.journaled: dict[Partition, int] | None = None

    @property
    def lag(self) -> dict[Partition, int]:
        """What each followed partition has yet to deliver."""
        cursors = dict(self._cursors)
        return {
            partition: max(cursor.stable_end - cursor.reading.next_offset, 0) for partition, cursor in cursors.items()
        }

    def read_to(self, partition: Partition) -> int:
        """The offset up to which a partition is known to be journaled, in the log as it is now. -1 if not known."""
        cursor = self._cursors.get(partition)
        if cursor is None or cursor.broken or cursor.journaled is None or cursor.journaled.topic_id is None:
            return -1
        return cursor.journaled.next_offset

    def poll(
        self, logs: Logs, partitions: Collection[Partition], reread_from: Callable[[], Mapping[Partition, int]] | None
    ) -> Delivery:
        """What comes next in these partitions. `reread_from` can start a new one earlier than the journal needs."""
        now = time.monotonic()
        self._cursors = {partition: cursor for partition, cursor in self._cursors.items() if partition in partitions}
        self._heard_at = {partition: self._heard_at.get(partition, now) for partition in partitions}
        if now - self._looked_at > _LOOK_AT_JOURNAL_SECONDS:
            self.look_at_journal()
        unplaced = [partition for partition in partitions if not self._is_placed(partition)]
        if unplaced:
            placing = self._place(logs, unplaced, reread_from)
            if placing.offsets:
                return placing
        delivery = Delivery()
        wanted = self._fit_to_fetch(logs)
        is_behind = any(self.lag.values())
        answers = logs.fetch(wanted, wait_ms=0 if is_behind else _IDLE_WAIT_MS)
        self._refuse_holes(answers)
        for partition, answer in answers.items():
            self._take(self._cursors[partition], answer, delivery)
            self._heard_at[partition] = time.monotonic()
        if not delivery.offsets:
            self._rest(logs, answered=bool(answers) and len(answers) == len(partitions))
        return delivery

    def _is_placed(self, partition: Partition) -> bool:
        return partition in self._cursors and not self._cursors[partition].broken

    def _rest(self, logs: Logs, *, answered: bool) -> None:
        """Pauses after a poll that brought nothing. Raises BrokerError if a partition has been silent too long."""
        long_ago = time.monotonic() - min(_LONGEST_SILENCE_SECONDS, self._settings.kafka_timeout)
        silent = [partition for partition, heard_at in self._heard_at.items() if heard_at < long_ago]
        if silent:
            raise logs.silence(silent)
        if not answered:
            time.sleep(_IDLE_WAIT_MS / 1000)

    def look_at_journal(self) -> dict[Partition, Position]:
        """Reads the stored positions. A database can go back while no message comes to show it."""
        settled = {
            partition: cursor for partition, cursor in self._cursors.items() if cursor.expected == cursor.journaled
        }
        with self._database.read() as connection:
            stored = positions.read(connection)
        for partition, cursor in settled.items():
            cursor.broken |= stored.get(partition) != cursor.journaled
        self.journaled = {partition: position.next_offset for partition, position in stored.items()}
        self._looked_at = time.monotonic()
        return stored

    def _place(
        self, logs: Logs, partitions: list[Partition], reread_from: Callable[[], Mapping[Partition, int]] | None
    ) -> Delivery:
        """Starts these partitions afresh. The delivery has no messages, only the positions that must move first."""
        delivery = Delivery()
        placements = place(logs, partitions, self.look_at_journal())
        gaps = [placement.gap for placement in placements.values() if placement.gap]
        if gaps and not self._accept_gap:
            # Another reader may have moved on since the positions were read, and retention after it.
            stored = self.look_at_journal()
            if all(stored.get(partition) == placement.journaled for partition, placement in placements.items()):
                raise MessagesLost(loss_of(gaps))
            return delivery
        new_partitions = placements.keys() - self._cursors.keys()
        earlier_starts = {}
        if reread_from and new_partitions:
            asked_for = reread_from()
            earlier_starts = {partition: asked_for.get(partition, 0) for partition in new_partitions}
        went_back = self._gone_back(logs, placements)
        for partition, placement in placements.items():
            self._tell_of(placement, went_back.get(partition))
            reading = _start(placement, earlier_starts.get(partition))
            cursor = _Cursor(
                reading=reading,
                expected=placement.resume,
                journaled=placement.journaled,
                stable_end=placement.bounds.stable_end,
            )
            if placement.resume != placement.journaled:
                cursor.journaled = None
                delivery.advances.append(_CursorMove(cursor, placement.move))
            self._cursors[partition] = cursor
            delivery.offsets[partition] = reading.next_offset
        return delivery

    def _gone_back(self, logs: Logs, placements: Mapping[Partition, Placement]) -> dict[Partition, int]:
        """The offsets that this follower had journaled and the database has forgotten, though the log is the same."""
        forgotten = {
            partition: cursor.journaled
            for partition, cursor in self._cursors.items()
            if partition in placements
            and cursor.journaled
            and cursor.journaled.next_offset > placements[partition].resume.next_offset
        }
        is_same_log = still_holds(logs, forgotten)
        return {partition: forgotten[partition].next_offset for partition in is_same_log if is_same_log[partition]}

    def _tell_of(self, placement: Placement, forgotten_offset: int | None) -> None:
        """Logs, and counts, a start that is not simply where the partition's reading left off."""
        partition = placement.partition
        offset = placement.resume.next_offset
        if placement.gap:
            log.error("Going on past lost messages, as asked. %s", placement.gap.cause)
        elif placement.cut:
            self._on_reread("log_truncated")
            log.warning(
                "Kafka has lost the end of %s. Reading it again from offset %d. Events that Kafka confirmed and lost "
                "before they were read are in neither: have the publishers send recent events again",
                partition,
                offset,
            )
        elif forgotten_offset is not None:
            self._on_reread("database_went_back")
            log.warning(
                "The database has gone back: it had %s up to offset %d, and now up to %d. Reading it again from there",
                partition,
                forgotten_offset,
                offset,
            )

    def _fit_to_fetch(self, logs: Logs) -> dict[Partition, Position]:
        """Where to fetch from, in the logs that are known to be the ones that were being read."""
        cursors = {partition: cursor for partition, cursor in self._cursors.items() if not cursor.broken}
        long_ago = time.monotonic() - _SAME_LOG_SECONDS
        in_doubt = {partition: cursor.reading for partition, cursor in cursors.items() if cursor.answered_at < long_ago}
        holds = still_holds(logs, in_doubt)
        for partition, is_same in holds.items():
            cursors[partition].broken |= not is_same
        return {
            partition: cursor.reading
            for partition, cursor in cursors.items()
            if partition not in in_doubt or holds.get(partition)
        }

    def _refuse_holes(self, answers: Mapping[Partition, Fetched | Astray]) -> None:
        """Raises MessagesLost if compaction has removed offsets that were not read, unless gaps are accepted."""
        stretches = [answer.stretch for answer in answers.values() if isinstance(answer, Fetched)]
        gaps = []
        for stretch in stretches:
            if holes := _unread_holes(stretch, self._cursors[stretch.partition]):
                gaps.append(gap_of_holes(stretch.partition, stretch.end.topic_id, holes))
        if gaps and not self._accept_gap:
            raise MessagesLost(loss_of(gaps))
        for gap in gaps:
            log.error("Going on past lost messages, as asked. %s", gap.cause)

    def _take(self, cursor: _Cursor, answer: Fetched | Astray, delivery: Delivery) -> None:
        """Adds one partition's answer to the delivery, and moves its cursor on."""
        if isinstance(answer, Astray):
            cursor.broken = True
            return
        stretch = answer.stretch
        cursor.answered_at = time.monotonic()
        cursor.stable_end = answer.stable_end
        if stretch.end == cursor.reading:
            return
        cursor.reading = stretch.end
        delivery.messages += map(broker.message_of, stretch.records)
        delivery.offsets[stretch.partition] = stretch.end.next_offset
        cursor.holes += _unread_holes(stretch, cursor)
        if stretch.end.next_offset >= cursor.expected.next_offset:
            gap = None
            if cursor.holes:
                gap = gap_of_holes(stretch.partition, stretch.end.topic_id, cursor.holes)
            move = Advance(stretch.partition, start=cursor.expected, end=stretch.end, gap=gap)
            cursor.holes = []
            delivery.advances.append(_CursorMove(cursor, move))
            cursor.expected = stretch.end

    def journal(self, delivery: Delivery, origin: str) -> door.Receipt:
        """Stores a delivery's messages, and in the same transaction each position that it follows on from."""
        refused: set[Partition] = set()

        def advance(connection: Connection) -> None:
            nonlocal refused
            refused = positions.advance(connection, [move for _, move in delivery.advances])

        drop_unknown = self._settings.drop_unknown_fields
        receipt = door.admit(self._database, delivery.messages, origin, advance, drop_unknown=drop_unknown)
        for cursor, move in delivery.advances:
            if move.partition in refused:
                cursor.broken = True
            else:
                cursor.journaled = move.end
                self.journaled = (self.journaled or {}) | {move.partition: move.end.next_offset}
        return receipt

    def has_journaled(self, logs: Logs, ends: Mapping[Partition, int]) -> bool:
        """Whether the journal holds each partition up to its end, or as far as a log that was cut since now goes."""
        for partition, cursor in self._cursors.items():
            end = min(ends.get(partition, 0), cursor.stable_end)
            if min(cursor.reading.next_offset, self.read_to(partition)) < end:
                return False
        placements = place(logs, ends, self.look_at_journal())
        if len(placements) != len(ends):
            return False
        return all(
            placement.is_unmoved and placement.resume.next_offset >= min(ends[partition], placement.bounds.end)
            for partition, placement in placements.items()
        )


def _start(placement: Placement, reread_from: int | None) -> Position:
    """Where to start reading. It is before the position to go on from if that is unproven, or a reread is asked for."""
    if placement.is_unproven:
        return Position(placement.bounds.first, placement.topic_id)
    if reread_from is None:
        return placement.resume
    earlier_offset = max(reread_from, placement.bounds.first)
    if earlier_offset >= placement.resume.next_offset:
        return placement.resume
    return Position(earlier_offset, placement.topic_id)


def _unread_holes(stretch: Stretch, cursor: _Cursor) -> list[range]:
    """The holes that matter. Those behind a proven position were read before they were made."""
    unread_from = 0 if cursor.expected.topic_id is None else cursor.expected.next_offset
    return [range(max(hole.start, unread_from), hole.stop) for hole in stretch.holes if hole.stop > unread_from]
