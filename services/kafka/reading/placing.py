"""Holds the journal's positions against Kafka's logs as they are now, to find where each partition goes on from."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

from compledger.journal.positions import Advance, Gap, Partition, Position
from compledger.services.kafka.reading.logs import Astray, Bounds, Fetched, Logs
from compledger.services.kafka.reading.topic_checks import CannotGoOn, Fault, FaultKind

_REMEDY = (
    "Have the publishers send those events again (repeats are harmless), then start the worker once with --accept-gap."
)


class MessagesLost(CannotGoOn):
    """Kafka no longer holds messages that the ledger has not journaled."""


def loss_of(gaps: Iterable[Gap]) -> str:
    """What was lost, and what to do about it."""
    return f"Messages are lost. {'; '.join(gap.cause for gap in sorted(gaps))}. {_REMEDY}"


def gap_of_holes(partition: Partition, topic_id: str | None, holes: Collection[range]) -> Gap:
    first = min(hole.start for hole in holes)
    end = max(hole.stop for hole in holes)
    count = sum(map(len, holes))
    offsets = f"{count:,} of offsets {first} to {end - 1}"
    cause = f"{partition}: {offsets} were compacted away, and are not known to have been read"
    return Gap(*partition, topic_id, first, end, cause)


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
    gap_kind: FaultKind = "lost"
    # Kafka has lost messages that the ledger had read, and their offsets may be given to others.
    cut: bool = False

    @property
    def is_unproven(self) -> bool:
        """Whether the position is one of schema 0001, which could move past unread messages."""
        return self.resume.topic_id is None

    @property
    def lag(self) -> int:
        return max(self.bounds.end - self.resume.next_offset, 0)

    @property
    def fault(self) -> Fault | None:
        return self.gap and Fault(self.gap_kind, loss_of([self.gap]))

    @property
    def move(self) -> Advance:
        return Advance(self.partition, self.journaled, self.resume, self.gap)


def place(
    logs: Logs, partitions: Collection[Partition], journaled: Mapping[Partition, Position]
) -> dict[Partition, Placement]:
    """Leaves out a partition whose leader does not answer. The positions must have been read before this call."""
    logs.topics({partition.topic for partition in partitions})
    placements = {
        partition: _by_bounds(partition, logs.topic_id(partition), bounds, journaled.get(partition))
        for partition, bounds in logs.bounds(partitions).items()
    }
    unmoved = {
        key: one.resume for key, one in placements.items() if one.resume == one.journaled and not one.is_unproven
    }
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
    from_start = Placement(partition, topic_id, bounds, journaled, Position(bounds.first, topic_id))
    position = journaled or Position(0, topic_id)
    had = position.next_offset
    if position.topic_id not in (None, topic_id):
        cause = f"{partition} was deleted and recreated: whatever the old one held from offset {had} on is gone"
        return replace(from_start, gap=Gap(*partition, position.topic_id, had, had, cause), gap_kind="recreated")
    if had < bounds.first:
        return replace(from_start, gap=_deleted(partition, topic_id, had, bounds.first))
    if position.topic_id is None and had > bounds.end:
        cause = f"{partition} ends at offset {bounds.end} and the ledger had read to {had}: it was recreated or cut"
        return replace(from_start, gap=Gap(*partition, None, had, had, cause), gap_kind="recreated")
    if position.topic_id is None and had == bounds.first:
        return from_start
    return replace(from_start, resume=position)


def _deleted(partition: Partition, topic_id: str | None, first: int, end: int) -> Gap:
    cause = f"{partition}: offsets {first} to {end - 1} were deleted before the ledger read them"
    return Gap(*partition, topic_id, first, end, cause)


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
    divergent = Position(astray.divergent_offset, position.topic_id, last_epoch=position.last_epoch)
    return from_start if divergent.next_offset == first else replace(from_start, resume=divergent)


def still_holds(logs: Logs, positions: Mapping[Partition, Position]) -> dict[Partition, bool]:
    """Whether each log still has the last message that was read from it. It is taken to, if retention deleted that.

    This finds what epochs cannot: a cluster put back from a snapshot uses the same epochs again.
    """
    lasts = {
        partition: Position(position.last_offset, position.topic_id)
        for partition, position in positions.items()
        if position.last_offset is not None
    }
    holds = dict.fromkeys(positions.keys() - lasts.keys(), True)
    answers = logs.peek(lasts)
    beyond = [partition for partition, answer in answers.items() if isinstance(answer, Astray)]
    for partition, bounds in logs.bounds(beyond).items():
        holds[partition] = lasts[partition].next_offset < bounds.first
    for partition, answer in answers.items():
        if not isinstance(answer, Fetched):
            continue
        if answer.stretch.records:
            holds[partition] = answer.stretch.records[0].digest() == positions[partition].last_digest
        elif answer.stretch.end != answer.stretch.start or _ends_before(logs, partition, positions[partition]):
            holds[partition] = False
    return holds


def _ends_before(logs: Logs, partition: Partition, position: Position) -> bool:
    """A log that shows nothing at an offset may only be waiting for its replicas. This asks about the next one."""
    beyond = Position(position.next_offset, position.topic_id)
    return isinstance(logs.probe({partition: beyond}).get(partition), Astray)
