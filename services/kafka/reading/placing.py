"""Holds the journal's positions against Kafka's logs as they are now, to find where each partition goes on from."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.journal.positions import Advance, Gap, Partition, Position
from compledger.services.kafka.reading.logs import Astray, Bounds, Fetched, Logs
from compledger.services.kafka.reading.topic_checks import CannotGoOn

_REMEDY = (
    "Have the publishers send those events again (repeats are harmless), then start the worker once with --accept-gap."
)


class MessagesLost(CannotGoOn):
    """Kafka no longer holds messages that the ledger has not journaled."""


def loss_of(gaps: Iterable[Gap]) -> Notice:
    """What was lost, and what to do about it."""
    causes = "; ".join(gap.cause for gap in sorted(gaps))
    return Notice(Code.MESSAGES_LOST, f"Messages are lost. {causes}. {_REMEDY}")


def gap_of_holes(partition: Partition, topic_id: str | None, holes: Collection[range]) -> Gap:
    """One gap that spans all these holes of a partition."""
    first = min(hole.start for hole in holes)
    end = max(hole.stop for hole in holes)
    count = sum(map(len, holes))
    offsets = f"{count:,} of offsets {first} to {end - 1}"
    cause = f"{partition}: {offsets} were compacted away, and are not known to have been read"
    return _gap(partition, topic_id, range(first, end), cause)


def _gap(partition: Partition, topic_id: str | None, offsets: range, cause: str) -> Gap:
    return Gap(
        topic=partition.topic,
        partition=partition.partition,
        topic_id=topic_id,
        first_offset=offsets.start,
        end_offset=offsets.stop,
        cause=cause,
    )


@dataclass(frozen=True)
class Placement:
    """One partition's stored position, and the one to go on from. They are equal while all is well."""

    partition: Partition
    topic_id: str
    bounds: Bounds
    journaled: Position | None
    resume: Position
    # Going on from `resume` leaves this unread for good.
    gap: Gap | None = None
    # The gap is there because the topic is not the one that was read.
    recreated: bool = False
    # Kafka has lost messages that the ledger had read, and their offsets may be given to others.
    cut: bool = False

    @property
    def is_unproven(self) -> bool:
        """Whether the position is one of schema 0001, which could move past unread messages."""
        return self.resume.topic_id is None

    @property
    def is_unmoved(self) -> bool:
        """Whether reading goes on from the stored position, and that position can be trusted."""
        return self.resume == self.journaled and not self.is_unproven

    @property
    def lag(self) -> int:
        return max(self.bounds.end - self.resume.next_offset, 0)

    @property
    def fault(self) -> Notice | None:
        """The gap, as a person is told of it."""
        if self.gap is None:
            return None
        loss = loss_of([self.gap])
        return Notice(Code.TOPIC_RECREATED, loss) if self.recreated else loss

    @property
    def move(self) -> Advance:
        """The move of the stored position to the one to go on from."""
        return Advance(self.partition, start=self.journaled, end=self.resume, gap=self.gap)


def place(
    logs: Logs, partitions: Collection[Partition], journaled: Mapping[Partition, Position]
) -> dict[Partition, Placement]:
    """Each partition's placement, but for those whose leader does not answer.

    The `journaled` positions must have been read before this call.
    """
    logs.topics({partition.topic for partition in partitions})
    placements = {
        partition: _by_bounds(partition, logs.topic_id(partition), bounds, journaled.get(partition))
        for partition, bounds in logs.bounds(partitions).items()
    }
    unmoved = {partition: placement.resume for partition, placement in placements.items() if placement.is_unmoved}
    probed = logs.probe(unmoved)
    still_there = still_holds(logs, unmoved)
    for partition in unmoved:
        answer = probed.get(partition)
        if isinstance(answer, Astray):
            placements[partition] = _after_cut(placements[partition], answer, logs.leader_epoch(partition))
        elif answer is None or partition not in still_there:
            del placements[partition]
        elif not still_there[partition]:
            placements[partition] = _after_cut(placements[partition], Astray(), logs.leader_epoch(partition))
    return placements


def _by_bounds(partition: Partition, topic_id: str, bounds: Bounds, journaled: Position | None) -> Placement:
    """The placement as far as the topic's id and the log's first and last offsets can tell."""
    from_start = Placement(
        partition=partition,
        topic_id=topic_id,
        bounds=bounds,
        journaled=journaled,
        resume=Position(bounds.first, topic_id),
    )
    position = journaled or Position(0, topic_id)
    read_to = position.next_offset
    # Nobody knows how much more a topic held before it was recreated.
    unknown_offsets = range(read_to, read_to)
    if position.topic_id not in (None, topic_id):
        cause = f"{partition} was deleted and recreated: whatever the old one held from offset {read_to} on is gone"
        return replace(from_start, gap=_gap(partition, position.topic_id, unknown_offsets, cause), recreated=True)
    if read_to < bounds.first:
        return replace(from_start, gap=_deleted(partition, topic_id, read_to, bounds.first))
    if position.topic_id is None and read_to > bounds.end:
        cause = f"{partition} ends at offset {bounds.end} and the ledger had read to {read_to}: it was recreated or cut"
        return replace(from_start, gap=_gap(partition, None, unknown_offsets, cause), recreated=True)
    if position.topic_id is None and read_to == bounds.first:
        return from_start
    return replace(from_start, resume=position)


def _deleted(partition: Partition, topic_id: str | None, first: int, end: int) -> Gap:
    cause = f"{partition}: offsets {first} to {end - 1} were deleted before the ledger read them"
    return _gap(partition, topic_id, range(first, end), cause)


def _after_cut(placement: Placement, astray: Astray, leader_epoch: int) -> Placement:
    """Goes on from Kafka's divergent offset, or from the log's start where there is none to trust."""
    position = placement.resume
    first = placement.bounds.first
    from_start = replace(placement, resume=Position(first, position.topic_id), cut=True)
    # A leader that loses a tail starts a new epoch. Without one, the cluster's own record of epochs went back too.
    if astray.divergent_offset is None or position.last_epoch is None or leader_epoch <= position.last_epoch:
        return from_start
    if astray.divergent_offset < first:
        return replace(from_start, gap=_deleted(placement.partition, position.topic_id, astray.divergent_offset, first))
    if astray.divergent_offset == first:
        return from_start
    divergent = Position(astray.divergent_offset, position.topic_id, last_epoch=position.last_epoch)
    return replace(from_start, resume=divergent)


def still_holds(logs: Logs, positions: Mapping[Partition, Position]) -> dict[Partition, bool]:
    """Whether each log still has the last message that was read from it. It is taken to, if retention deleted that.

    This finds what epochs cannot: a cluster put back from a snapshot uses the same epochs again.
    """
    last_messages = {
        partition: Position(position.last_offset, position.topic_id)
        for partition, position in positions.items()
        if position.last_offset is not None
    }
    holds = dict.fromkeys(positions.keys() - last_messages.keys(), True)
    answers = logs.peek(last_messages)
    beyond = [partition for partition, answer in answers.items() if isinstance(answer, Astray)]
    for partition, bounds in logs.bounds(beyond).items():
        holds[partition] = last_messages[partition].next_offset < bounds.first
    for partition, answer in answers.items():
        if not isinstance(answer, Fetched):
            continue
        if answer.stretch.records:
            in_its_place, *_ = answer.stretch.records
            holds[partition] = in_its_place.digest() == positions[partition].last_digest
        elif answer.stretch.end != answer.stretch.start or _ends_before(logs, partition, positions[partition]):
            holds[partition] = False
    return holds


def _ends_before(logs: Logs, partition: Partition, position: Position) -> bool:
    """A log that shows nothing at an offset may only be waiting for its replicas. This asks about the next one."""
    beyond = Position(position.next_offset, position.topic_id)
    return isinstance(logs.probe({partition: beyond}).get(partition), Astray)
