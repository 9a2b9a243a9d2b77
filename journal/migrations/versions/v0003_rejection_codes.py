"""Store the code of each rejection's cause, so that its remedy does not depend on the words of its reason."""

import sqlalchemy as sa
from alembic import op

from compledger.journal.migrations import uncoded_rejections

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    # It may be null, so that a worker of an earlier version that is still running can go on keeping what it rejects.
    op.add_column("rejections", sa.Column("code", sa.Text))
    uncoded_rejections.give_codes(op.get_bind())
