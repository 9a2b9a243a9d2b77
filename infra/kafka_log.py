"""Cuts a partition's files on the disk of a Kafka broker that is not running."""

import os
import struct
from pathlib import Path

# Each batch of records starts with its first offset, and the number of bytes that follow these two fields.
_BATCH_HEAD = struct.Struct(">qi")


def _batch_starts(segment: Path) -> dict[int, int]:
    """The first offset of each batch in a segment file, with the byte at which the batch starts."""
    content = segment.read_bytes()
    starts = {}
    position = 0
    while position + _BATCH_HEAD.size <= len(content):
        first_offset, length = _BATCH_HEAD.unpack_from(content, position)
        starts[first_offset] = position
        position += _BATCH_HEAD.size + length
    return starts


def cut_log(partition_folder: Path, from_offset: int) -> None:
    """Removes the batch that starts at `from_offset`, and all after it. The broker mends its indexes as it starts."""
    # A segment is named after its first offset, padded with zeros. Only the newest one can be unflushed.
    segment = max(partition_folder.glob("*.log"))
    starts = _batch_starts(segment)
    if from_offset not in starts:
        raise ValueError(f"No batch of {segment} starts at offset {from_offset}. They start at {sorted(starts)}")
    os.truncate(segment, starts[from_offset])
