"""What the ledger is measured against. Each runs in a process of its own: `python -m benchmarks.baselines NAME ...`."""

import asyncio
import os
import sqlite3
import sys
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from functools import reduce
from itertools import islice
from operator import or_
from typing import Annotated, Any, Literal

from pydantic import AwareDatetime, BaseModel, Field, TypeAdapter, create_model

_BATCH = 50_000


class _Line(BaseModel):
    class_code: str
    payroll: Decimal


_CLAIM: dict[str, Any] = {"claim_id": str}
_POLICY_YEAR: dict[str, Any] = {"policy_id": str, "policy_year": int}
# The simulated book's events in pydantic's own types, with none of the ledger's stricter checks to slow them.
_DATA: dict[str, dict[str, Any]] = {
    "policy.registered": {"policy_id": str, "name": str, "employer_type": str, "effective_on": date},
    "deductible.elected": _POLICY_YEAR | {"per_claim": Decimal, "stop_loss": bool},
    "em.published": _POLICY_YEAR | {"em": Decimal},
    "payroll.reported": {"policy_id": str, "period_start": date, "period_end": date, "lines": list[_Line]},
    "claim.reported": _CLAIM | {"policy_id": str, "injury_date": date, "kind": str, "reported_on": date},
    "claim.status_changed": _CLAIM | {"effective_on": date, "status": str},
    "payment.made": _CLAIM | {"payment_id": str, "paid_on": date, "category": str, "amount": Decimal},
    "payment.voided": _CLAIM | {"payment_id": str, "voided_on": date},
    "recovery.received": _CLAIM | {"recovery_id": str, "received_on": date, "amount": Decimal},
    "reserve.changed": _CLAIM | {"effective_on": date, "category": str, "outstanding": Decimal},
    "roster.filed": {"group_id": str, "policy_year": int, "members": list[str], "name": str},
    "roster.member_removed": _POLICY_YEAR | {"group_id": str},
    "event.retracted": _CLAIM | {"event_id": str},
}


def validated(book: str) -> Iterator[Iterator[tuple[Any, bytes]]]:
    literal: Any = Literal
    envelope: dict[str, Any] = {"specversion": literal["1.0"], "id": str, "source": str, "time": AwareDatetime}
    models = tuple(
        create_model("Event", type=literal[name], data=create_model("Data", **fields), **envelope)
        for name, fields in _DATA.items()
    )
    any_event: Any = Annotated[reduce(or_, models), Field(discriminator="type")]
    validate = TypeAdapter(any_event).validator.validate_json
    with open(book, "rb") as file:
        while lines := list(islice(file, _BATCH)):
            yield ((validate(line), line) for line in lines)


def floor(book: str, db: str) -> None:
    """Validates with pydantic and bulk-inserts into one uniquely keyed table, as durably as the ledger does."""
    create = "CREATE TABLE events (source text, id text, body text, PRIMARY KEY (source, id))"
    batches = ([(event.source, event.id, line.decode()) for event, line in some] for some in validated(book))
    if "://" not in db:
        sqlite = sqlite3.connect(db)
        sqlite.executescript(
            f"PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -200000; {create}"
        )
        for rows in batches:
            with sqlite:
                sqlite.executemany("INSERT OR IGNORE INTO events VALUES (?, ?, ?)", rows)
        sqlite.close()
        return
    import psycopg

    with psycopg.connect(db) as postgres, postgres.cursor() as cursor:
        cursor.execute(f"{create}; CREATE TEMPORARY TABLE incoming (LIKE events) ON COMMIT DELETE ROWS")
        for rows in batches:
            with cursor.copy("COPY incoming FROM STDIN") as copy:
                for row in rows:
                    copy.write_row(row)
            cursor.execute("INSERT INTO events SELECT * FROM incoming ON CONFLICT DO NOTHING")
            postgres.commit()


def faust_consumer(brokers: str, topics: str, count: str) -> None:
    """A Faust agent on Faust's own Kafka driver that takes raw messages and does nothing with them."""
    import faust

    async def consume() -> None:
        app = faust.App(
            f"baseline-{os.getpid()}", broker=f"kafka://{brokers}", web_enabled=False, topic_disable_leader=True
        )
        done = asyncio.Event()

        async def agent(stream: Any) -> None:
            seen = 0
            async for _ in stream:
                if (seen := seen + 1) == int(count):
                    done.set()

        app.agent(app.topic(*topics.split(","), key_serializer="raw", value_serializer="raw"), name="consume")(agent)
        await app.start()
        await done.wait()
        os._exit(0)

    asyncio.run(consume())


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
