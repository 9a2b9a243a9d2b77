"""The events that an import sends, and their ids.

An event's id is its import's number, hashes of its scope and identity, and a count of the times that it has been sent
again. That is how a correction finds what to retract, and an undoing what to bring back.
"""

import json

from sqlalchemy import ColumnElement, and_

from compledger.events.envelope import Message
from compledger.events.fields import format_instant
from compledger.events.models import INPUT_MODELS
from compledger.journal.entries import Entry
from compledger.journal.tables import journal

SOURCE = "urn:compledger:import"


def event_id_of(number: int, scope: str, identity: str, copy: int) -> str:
    """The id of an event of import `number`."""
    return f"{number:06d}/{scope}/{identity}/{copy}"


def is_of_import(event_source: str, event_id: str, number: int) -> bool:
    """Whether import `number` sent an event."""
    return event_source == SOURCE and event_id.startswith(f"{number:06d}/")


def entry_is_of_import(number: int) -> ColumnElement[bool]:
    """`is_of_import` as a condition on the journal. It is a range, which an index can serve: "0" comes after "/"."""
    return and_(journal.c.id > f"{number:06d}/", journal.c.id < f"{number:06d}0", journal.c.source == SOURCE)


def import_message(event_id: str, event_type: str, time: int, data_json: str, row: int | None = None) -> Message:
    """An event as the door takes it. `row` is where the file states it."""
    attributes = (
        f'"specversion":"1.0","id":"{event_id}","source":"{SOURCE}","type":"{event_type}",'
        f'"time":"{format_instant(time)}"'
    )
    if row is not None:
        attributes += f',"importrow":{row}'
    place = f"row {row}" if row else event_id
    return Message(place, f'{{{attributes},"data":{data_json}}}'.encode())


def retraction_of(entry: Entry) -> Message:
    """The event that retracts an import's event."""
    key_field = INPUT_MODELS[entry.type].key_field
    data = {"event_id": entry.id, key_field: json.loads(entry.body)["data"][key_field]}
    return import_message(f"retract:{entry.id}", "event.retracted", entry.time, json.dumps(data))


def next_copy_of(entry: Entry) -> Message:
    """A retracted event again, under a new id, since a retraction cannot be retracted."""
    id_without_copy, _, copy = entry.id.rpartition("/")
    event_id = f"{id_without_copy}/{int(copy) + 1}"
    body = json.loads(entry.body)
    return import_message(event_id, entry.type, entry.time, json.dumps(body["data"]), body.get("importrow"))
