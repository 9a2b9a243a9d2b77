"""Cuts a processor's keys into jobs, which child processes can work on while the parent writes."""

from collections.abc import Collection, Iterator

from sqlalchemy import Connection

from compledger.journal import entries
from compledger.journal.entries import Streams
from compledger.journal.sql import chunks

_KEYS_PER_JOB = 500


def read_jobs(connection: Connection, stream: str, keys: Collection[str]) -> Iterator[Streams]:
    """The journal's entries for these keys of a stream, one job at a time."""
    for keys_of_job in chunks(keys, _KEYS_PER_JOB):
        yield entries.read_streams(connection, stream, keys_of_job)
