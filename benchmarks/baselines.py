"""What the ledger is measured against. Each runs in a process of its own: `python -m benchmarks.baselines NAME ...`."""

import asyncio
import os
import sqlite3
import sys
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from decimal import Decimal
from functools import reduce
from itertools import islice
from operator import or_
from typing import Annotated, Any, Literal

from pydantic import AwareDatetime, BaseModel, Field, TypeAdapter, create_model

_EVENTS_IN_A_BATCH = 50_000


class _PayrollLine(BaseModel):
    class_code: str
    payroll: Decimal


_CLAIM: dict[str, Any] = {"claim_id": str}
_POLICY_YEAR: dict[str, Any] = {"policy_id": str, "policy_year": int}
# The simulated book's events in pydantic's own types, with none of the ledger's stricter checks to slow them.
_FIELDS_OF_EVENT_TYPE: dict[str, dict[str, Any]] = {
    "policy.registered": {"policy_id": str, "name": str, "employer_type": str, "effective_on": date},
    "deductible.elected": _POLICY_YEAR | {"per_claim": Decimal, "stop_loss": bool},
    "em.published": _POLICY_YEAR | {"em": Decimal},
    "payroll.reported": {"policy_id": str, "period_start": date, "period_end": date, "lines": list[_PayrollLine]},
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


def validated_batches(book: str) -> Iterator[Iterator[tuple[Any, bytes]]]:
    """A book's events in batches, each event with the line that it was read from."""
    # Typed as Any, because a type checker does not allow a Literal of a variable.
    literal: Any = Literal
    envelope: dict[str, Any] = {"specversion": literal["1.0"], "id": str, "source": str, "time": AwareDatetime}
    models = [
        create_model("Event", type=literal[event_type], data=create_model("Data", **fields), **envelope)
        for event_type, fields in _FIELDS_OF_EVENT_TYPE.items()
    ]
    any_event: Any = Annotated[reduce(or_, models), Field(discriminator="type")]
    validate = TypeAdapter(any_event).validator.validate_json
    with open(book, "rb") as file:
        while lines := list(islice(file, _EVENTS_IN_A_BATCH)):
            yield ((validate(line), line) for line in lines)


_CREATE_EVENTS = "CREATE TABLE events (source text, id text, body text, PRIMARY KEY (source, id))"
# Rows of that table, as bare tuples: the floor must not pay for anything that it could do without.
_Rows = list[tuple[str, str, str]]


def floor(book: str, db: str) -> None:
    """Validates with pydantic and bulk-inserts into one uniquely keyed table, as durably as the ledger does."""
    batches = ([(event.source, event.id, line.decode()) for event, line in batch] for batch in validated_batches(book))
    if "://" in db:
        _insert_into_postgres(db, batches)
    else:
        _insert_into_sqlite(db, batches)


def _insert_into_sqlite(db: str, batches: Iterable[_Rows]) -> None:
    connection = sqlite3.connect(db)
    connection.executescript(
        f"PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -200000; {_CREATE_EVENTS}"
    )
    for rows in batches:
        with connection:
            connection.executemany("INSERT OR IGNORE INTO events VALUES (?, ?, ?)", rows)
    connection.close()


def _insert_into_postgres(db: str, batches: Iterable[_Rows]) -> None:
    import psycopg

    with psycopg.connect(db) as connection, connection.cursor() as cursor:
        cursor.execute(f"{_CREATE_EVENTS}; CREATE TEMPORARY TABLE incoming (LIKE events) ON COMMIT DELETE ROWS")
        for rows in batches:
            with cursor.copy("COPY incoming FROM STDIN") as copy:
                for row in rows:
                    copy.write_row(row)
            cursor.execute("INSERT INTO events SELECT * FROM incoming ON CONFLICT DO NOTHING")
            connection.commit()


def faust_consumer(brokers: str, topics: str, count: str) -> None:
    """A Faust agent on Faust's own Kafka driver that takes `count` raw messages and does nothing with them."""
    import faust

    async def consume() -> None:
        app = faust.App(
            f"baseline-{os.getpid()}", broker=f"kafka://{brokers}", web_enabled=False, topic_disable_leader=True
        )
        done = asyncio.Event()

        async def count_messages(stream: Any) -> None:
            seen = 0
            async for _ in stream:
                seen += 1
                if seen == int(count):
                    done.set()

        topic = app.topic(*topics.split(","), key_serializer="raw", value_serializer="raw")
        app.agent(topic, name="consume")(count_messages)
        await app.start()
        await done.wait()
        # Faust's shutdown is no part of what is timed.
        os._exit(0)

    asyncio.run(consume())


_BASELINES: dict[str, Callable[..., None]] = {"floor": floor, "faust_consumer": faust_consumer}

if __name__ == "__main__":
    _, baseline_name, *arguments = sys.argv
    _BASELINES[baseline_name](*arguments)
