"""Say which log each Kafka position is in, keep the gaps that were accepted, and give every table a key."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_KEY = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.add_column("positions", sa.Column("topic_id", _KEY))
    op.add_column("positions", sa.Column("last_offset", sa.BigInteger))
    op.add_column("positions", sa.Column("last_epoch", sa.Integer))
    op.add_column("positions", sa.Column("last_digest", _KEY))
    op.create_table(
        "gaps",
        sa.Column("topic", _KEY, nullable=False),
        sa.Column("partition", sa.Integer, nullable=False),
        sa.Column("accepted_at", sa.BigInteger, nullable=False),
        sa.Column("first_offset", sa.BigInteger, nullable=False),
        sa.Column("end_offset", sa.BigInteger, nullable=False),
        sa.Column("topic_id", _KEY),
        sa.Column("cause", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("topic", "partition", "accepted_at", "first_offset"),
    )
    # PostgreSQL refuses to update a table without a key once it is in a publication.
    for table, column in (("chain_end", "position"), ("view_state", "version")):
        with op.batch_alter_table(table) as altered:
            altered.create_primary_key(f"{table}_pkey", [column])
