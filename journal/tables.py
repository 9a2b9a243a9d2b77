"""The tables that hold what cannot be recomputed. A change here needs a migration."""

from sqlalchemy import BigInteger, Column, Index, Integer, LargeBinary, MetaData, Table, Text

from compledger.journal.sql import Day, Key, Serial

metadata = MetaData()

# One row for each transaction that appended to the journal. `position` and `seal` are its link in the hash chain.
batches = Table(
    "batches",
    metadata,
    Column("batch", Serial, primary_key=True),
    Column("recorded_at", BigInteger, nullable=False),
    Column("origin", Text, nullable=False),
    Column("entries", Integer, nullable=False),
    Column("digest", LargeBinary, nullable=False),
    Column("position", BigInteger),
    Column("seal", LargeBinary),
    Index("batches_position", "position", unique=True),
)

# One row: the chain's last link. Kept apart, so that deleting the newest batches leaves a gap that shows.
chain_end = Table(
    "chain_end",
    metadata,
    Column("position", BigInteger, primary_key=True, autoincrement=False),
    Column("seal", LargeBinary, nullable=False),
)

# Times are nanoseconds since 1970. `body` is the event as it was sent, unknown fields included.
journal = Table(
    "journal",
    metadata,
    Column("seq", Serial, primary_key=True, autoincrement=False),
    Column("source", Key, nullable=False),
    Column("id", Key, nullable=False),
    Column("type", Key, nullable=False),
    Column("time", BigInteger, nullable=False),
    Column("stream", Key, nullable=False),
    Column("key", Key, nullable=False),
    Column("body", Text, nullable=False),
    Column("checksum", LargeBinary, nullable=False),
    # With `source` first, PostgreSQL reads all the events of a source that it believes to be rare.
    Index("journal_identity", "id", "source", unique=True),
    Index("journal_stream", "stream", "key"),
)

# Messages that the door refused. `fingerprint` tells one that is delivered again from a new one.
rejections = Table(
    "rejections",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("fingerprint", Key, nullable=False),
    Column("recorded_at", BigInteger, nullable=False),
    Column("place", Text, nullable=False),
    Column("field", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("size", BigInteger, nullable=False),
    Column("raw", LargeBinary),
    Column("headers", Text, nullable=False),
    # The `Code` of the cause. Null in a row that an earlier version wrote after the upgrade.
    Column("code", Text),
    Index("rejections_fingerprint", "fingerprint", unique=True),
)

# Events waiting to be published, in the order of their numbers.
outbox = Table(
    "outbox",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("topic", Text, nullable=False),
    Column("key", Text, nullable=False),
    Column("body", Text, nullable=False),
)

# What `em.changed` last said. It is not a view, so that a rebuild does not announce everything again.
announcements = Table(
    "announcements",
    metadata,
    Column("policy_id", Key, primary_key=True),
    Column("policy_year", Integer, primary_key=True),
    Column("status", Text, nullable=False),
    Column("em", Text),
    sqlite_with_rowid=False,
)

# How far each Kafka partition is journaled, written in the same transaction as its events.
positions = Table(
    "positions",
    metadata,
    Column("topic", Key, primary_key=True),
    Column("partition", Integer, primary_key=True),
    Column("next_offset", BigInteger, nullable=False),
    # An offset means nothing once Kafka has cut the log or remade the topic. These say which log it was counted in.
    Column("topic_id", Key),
    Column("last_offset", BigInteger),
    Column("last_epoch", Integer),
    Column("last_digest", Key),
)

# Offsets that Kafka no longer held when the ledger came to them, and that an operator chose to go on without.
gaps = Table(
    "gaps",
    metadata,
    Column("topic", Key, primary_key=True),
    Column("partition", Integer, primary_key=True),
    Column("accepted_at", BigInteger, primary_key=True),
    Column("first_offset", BigInteger, primary_key=True),
    Column("end_offset", BigInteger, nullable=False),
    Column("topic_id", Key),
    Column("cause", Text, nullable=False),
)

# Only hashes, so that a copy of the database lets nobody in. A token is confined to at most one policy or group.
tokens = Table(
    "tokens",
    metadata,
    Column("id", Key, primary_key=True),
    Column("digest", Key, nullable=False),
    Column("name", Text, nullable=False),
    Column("role", Text, nullable=False),
    Column("policy_id", Key),
    Column("group_id", Key),
    Column("created_at", BigInteger, nullable=False),
    Column("revoked_at", BigInteger),
    Index("tokens_digest", "digest", unique=True),
)

# Sign-ins to the console, and the links that start one. Each has its token's rights, and ends when that is revoked.
sign_ins = Table(
    "sign_ins",
    metadata,
    Column("digest", Key, primary_key=True),
    # Whether it is a sign-in itself, or a link.
    Column("kind", Text, nullable=False),
    Column("token_id", Key, nullable=False),
    Column("expires_at", BigInteger, nullable=False),
)

# Keys whose views must be computed again. `kind` is the processor's name, and `mark` tells writers' marks apart.
stale = Table(
    "stale",
    metadata,
    Column("kind", Key, primary_key=True),
    Column("key", Key, primary_key=True),
    Column("mark", BigInteger, primary_key=True),
    sqlite_with_rowid=False,
)

# One row. Whoever writes views locks this table first.
view_state = Table(
    "view_state",
    metadata,
    Column("version", Integer, primary_key=True, autoincrement=False),
    Column("as_of", Day),
    Column("computed_at", BigInteger),
    # The chain position that the views reflect exactly; null while they are part of the way to it.
    Column("position", BigInteger),
)
