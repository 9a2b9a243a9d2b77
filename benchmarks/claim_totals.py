"""The baseline on the `eventsourcing` library: an aggregate for each claim that keeps only its totals.

As its documentation advises for speed, the aggregate cache is on and events are saved in batches.
"""

import sys
from decimal import Decimal
from typing import Any
from uuid import NAMESPACE_URL, UUID, uuid5

from eventsourcing.application import AggregateNotFoundError, Application
from eventsourcing.domain import Aggregate, event
from sqlalchemy import make_url

from benchmarks.baselines import validated_batches
from compledger.journal.sql import chunks

# On PostgreSQL, a save of tens of thousands of events does not return.
_CLAIMS_IN_A_POSTGRES_SAVE = 500


class Claim(Aggregate):
    """A claim's paid and its reserve."""

    def __init__(self, claim_id: str) -> None:
        self.paid = Decimal()
        self.reserve = Decimal()

    @staticmethod
    def create_id(claim_id: str) -> UUID:
        return uuid5(NAMESPACE_URL, claim_id)

    @event("Paid")
    def pay(self, amount: Decimal) -> None:
        self.paid += amount

    @event("Reserved")
    def set_reserve(self, amount: Decimal) -> None:
        self.reserve = amount

    @event("Noted")
    def note(self, event_type: str) -> None:
        pass


def _environment(db: str) -> dict[str, str]:
    """The library's settings for this database."""
    cache = {
        "AGGREGATE_CACHE_MAXSIZE": "200000",
        "AGGREGATE_CACHE_FASTFORWARD": "n",
        "DEEPCOPY_FROM_AGGREGATE_CACHE": "n",
    }
    if "://" not in db:
        return cache | {"PERSISTENCE_MODULE": "eventsourcing.sqlite", "SQLITE_DBNAME": db}
    url = make_url(db)
    return cache | {
        "PERSISTENCE_MODULE": "eventsourcing.postgres",
        "POSTGRES_DBNAME": str(url.database),
        "POSTGRES_HOST": str(url.host),
        "POSTGRES_PORT": str(url.port),
        "POSTGRES_USER": str(url.username),
        "POSTGRES_PASSWORD": str(url.password),
    }


def _stored_or_new(application: Any, claim_id: str) -> Any:
    try:
        return application.repository.get(Claim.create_id(claim_id))
    except AggregateNotFoundError:
        return Claim(claim_id)


def _apply(claim: Claim, book_event: Any) -> None:
    if book_event.type == "payment.made":
        claim.pay(book_event.data.amount)
    elif book_event.type == "reserve.changed":
        claim.set_reserve(book_event.data.outstanding)
    else:
        claim.note(book_event.type)


def main(book: str, db: str) -> None:
    application: Any = Application(_environment(db))
    for batch in validated_batches(book):
        changed_claims: dict[str, Claim] = {}
        for book_event, _ in batch:
            claim_id = getattr(book_event.data, "claim_id", None)
            if not claim_id:
                # Events of policies and rosters are validated and then dropped, which flatters this baseline.
                continue
            if claim_id not in changed_claims:
                changed_claims[claim_id] = _stored_or_new(application, claim_id)
            _apply(changed_claims[claim_id], book_event)
        if "://" in db:
            for claims in chunks(changed_claims.values(), _CLAIMS_IN_A_POSTGRES_SAVE):
                application.save(*claims)
        elif changed_claims:
            application.save(*changed_claims.values())
    application.close()


if __name__ == "__main__":
    _, book_path, database = sys.argv
    main(book_path, database)
