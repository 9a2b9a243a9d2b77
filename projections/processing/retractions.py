"""The processor of retractions."""

from collections.abc import Collection

from sqlalchemy import Connection

from compledger.events.models import EventRetracted
from compledger.journal import entries, stale
from compledger.rules.book.step_table import require_steps

require_steps("retraction", [EventRetracted])


def process_retractions(connection: Connection, event_ids: Collection[str]) -> None:
    """Marks the key of each retracted event. An event that arrives after its retraction marks its own."""
    retractions = entries.read_streams(connection, "retraction", event_ids).events()
    # A source can retract only its own events.
    sources_and_ids = {(retraction.source, retraction.data.stream_key()) for retraction in retractions}
    targets = entries.find(connection, sources_and_ids).values()
    stale.mark(connection, ((target.stream, target.key) for target in targets if target.stream != "retraction"))
