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

from benchmarks.baselines import validated
from compledger.journal.sql import chunks


class Claim(Aggregate):
    def __init__(self, claim_id: str) -> None:
        self.paid, self.reserve = Decimal(), Decimal()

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
    def note(self, kind: str) -> None:
        pass


def main(book: str, db: str) -> None:
    environment = {
        "AGGREGATE_CACHE_MAXSIZE": "200000",
        "AGGREGATE_CACHE_FASTFORWARD": "n",
        "DEEPCOPY_FROM_AGGREGATE_CACHE": "n",
    }
    if "://" in db:
        url = make_url(db)
        parts = {
            "DBNAME": url.database,
            "HOST": url.host,
            "PORT": url.port,
            "USER": url.username,
            "PASSWORD": url.password,
        }
        environment |= {"PERSISTENCE_MODULE": "eventsourcing.postgres"} | {
            f"POSTGRES_{k}": str(v) for k, v in parts.items()
        }
    else:
        environment |= {"PERSISTENCE_MODULE": "eventsourcing.sqlite", "SQLITE_DBNAME": db}
    application: Any = Application(environment)
    for some in validated(book):
        touched: dict[str, Any] = {}
        # Events of policies and rosters are validated and then dropped, which flatters it.
        for one, _ in some:
            if claim_id := getattr(one.data, "claim_id", None):
                if claim_id not in touched:
                    try:
                        touched[claim_id] = application.repository.get(Claim.create_id(claim_id))
                    except AggregateNotFoundError:
                        touched[claim_id] = Claim(claim_id)
                if one.type == "payment.made":
                    touched[claim_id].pay(one.data.amount)
                elif one.type == "reserve.changed":
                    touched[claim_id].set_reserve(one.data.outstanding)
                else:
                    touched[claim_id].note(one.type)
        # On PostgreSQL, a save of tens of thousands of events never returned.
        for aggregates in chunks(touched.values(), 500 if "://" in db else len(touched) or 1):
            application.save(*aggregates)
    application.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
