"""Create the journal and the other durable tables."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_KEY = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def _required(**types: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, column_type, nullable=False) for name, column_type in types.items()]


def upgrade() -> None:
    op.create_table(
        "batches",
        sa.Column("batch", _SERIAL, primary_key=True),
        *_required(recorded_at=sa.BigInteger, origin=sa.Text, entries=sa.Integer, digest=sa.LargeBinary),
        sa.Column("position", sa.BigInteger),
        sa.Column("seal", sa.LargeBinary),
    )
    op.create_index("batches_position", "batches", ["position"], unique=True)
    chain_end = op.create_table("chain_end", *_required(position=sa.BigInteger, seal=sa.LargeBinary))
    op.bulk_insert(chain_end, [{"position": 0, "seal": bytes(32)}])
    op.create_table(
        "journal",
        sa.Column("seq", _SERIAL, primary_key=True, autoincrement=False),
        *_required(source=_KEY, id=_KEY, type=_KEY, time=sa.BigInteger, stream=_KEY, key=_KEY),
        *_required(body=sa.Text, checksum=sa.LargeBinary),
    )
    op.create_index("journal_identity", "journal", ["id", "source"], unique=True)
    op.create_index("journal_stream", "journal", ["stream", "key"])
    op.create_table(
        "rejections",
        sa.Column("number", _SERIAL, primary_key=True),
        *_required(fingerprint=_KEY, recorded_at=sa.BigInteger, place=sa.Text, field=sa.Text, reason=sa.Text),
        *_required(size=sa.BigInteger),
        sa.Column("raw", sa.LargeBinary),
        *_required(headers=sa.Text),
    )
    op.create_index("rejections_fingerprint", "rejections", ["fingerprint"], unique=True)
    op.create_table(
        "outbox", sa.Column("number", _SERIAL, primary_key=True), *_required(topic=sa.Text, key=sa.Text, body=sa.Text)
    )
    op.create_table(
        "announcements",
        *_required(policy_id=_KEY, policy_year=sa.Integer, status=sa.Text),
        sa.Column("em", sa.Text),
        sa.PrimaryKeyConstraint("policy_id", "policy_year"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "positions",
        *_required(topic=_KEY, partition=sa.Integer, next_offset=sa.BigInteger),
        sa.PrimaryKeyConstraint("topic", "partition"),
    )
    op.create_table(
        "tokens",
        *_required(id=_KEY, digest=_KEY, name=sa.Text, role=sa.Text),
        sa.Column("policy_id", _KEY),
        sa.Column("group_id", _KEY),
        *_required(created_at=sa.BigInteger),
        sa.Column("revoked_at", sa.BigInteger),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("tokens_digest", "tokens", ["digest"], unique=True)
    op.create_table(
        "sign_ins",
        *_required(digest=_KEY, kind=sa.Text, token_id=_KEY, expires_at=sa.BigInteger),
        sa.PrimaryKeyConstraint("digest"),
    )
    op.create_table(
        "stale",
        *_required(kind=_KEY, key=_KEY, mark=sa.BigInteger),
        sa.PrimaryKeyConstraint("kind", "key", "mark"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "view_state",
        *_required(version=sa.Integer),
        sa.Column("as_of", sa.Integer),
        sa.Column("computed_at", sa.BigInteger),
        sa.Column("position", sa.BigInteger),
    )
    op.execute("INSERT INTO view_state (version) VALUES (0)")
