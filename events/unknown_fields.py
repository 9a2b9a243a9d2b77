"""Takes out of a message what no model reads. docs/events.md says what stays."""

import re
from contextlib import suppress
from difflib import SequenceMatcher, get_close_matches
from functools import cache
from typing import Any, get_args

from pydantic import ValidationError, create_model

from compledger.events import json_text
from compledger.events.envelope import Attributes, Message
from compledger.events.errors import InvalidEvent
from compledger.events.facts import Fact, Record
from compledger.events.fields import parse_amount
from compledger.events.headers import Headers, attribute_texts
from compledger.events.limits import MAX_KEPT_BYTES
from compledger.events.models import INPUT_MODELS
from compledger.events.wrappers import unwrapped, without_prefix

_ENVELOPE_FIELDS: dict[str, Any] = {name: (kind, ...) for name, kind in Attributes.__annotations__.items()}
_Envelope = create_model("_Envelope", __base__=Record, data=(dict[str, Any], ...), **_ENVELOPE_FIELDS)
# How alike two names must be, from 0 to 1, for one to pass as a misspelling of the other.
_ALIKE = 0.8


def modelled_only(body: str, model: type[Fact]) -> str:
    """An accepted event's text without its unknown fields. With none, it is the text as it was sent."""
    document = json_text.read(body.encode())
    kept = _modelled(document, _Envelope)
    kept["data"] = _modelled(document["data"], model)
    return body if kept == document else json_text.write(kept).decode()


def _modelled(value: Any, model: type[Record] | None) -> Any:
    if model is None or value is None:
        return value
    if isinstance(value, list):
        return [_modelled(item, model) for item in value]
    fields = _fields(model)
    return {name: _modelled(member, fields[name]) for name, member in value.items() if name in fields}


def blanked(message: Message) -> Message:
    """A refused message with null for the value of each unknown field. Their names stay, to help whoever repairs it."""
    attributes = attribute_texts(message.headers)
    headers = _blanked_headers(message.headers, attributes)
    return message._replace(value=_blanked_value(message, attributes), headers=headers)


def _blanked_headers(headers: Headers, attributes: dict[str, str]) -> Headers:
    kept = {f"ce_{name}" for name in _meant_fields(attributes, _Envelope) if name != "data"} | {"content-type"}
    return [(name, value if name.lower() in kept else None) for name, value in headers]


def _blanked_value(message: Message, attributes: dict[str, str]) -> bytes | None:
    if not message.value:
        return message.value
    if message.size or len(message.value) > MAX_KEPT_BYTES:
        # Only its start could be kept, which can be neither sorted into fields nor repaired.
        return b""
    body = without_prefix(message.value)
    with suppress(InvalidEvent):
        body = unwrapped(body, binary=bool(attributes))
    try:
        document = json_text.read(body)
    except (ValueError, RecursionError):
        return message.value
    try:
        kept = _blanked_data(document, attributes.get("type")) if attributes else _blanked_event(document)
        return body if kept == document else json_text.write(kept)
    except RecursionError:
        return b""


def _blanked_event(event: Any) -> Any:
    if isinstance(event, list):
        return [_blanked_event(item) for item in event]
    if not isinstance(event, dict):
        return None
    kept = _blanked(event, _Envelope)
    for name, field in _meant_fields(event, _Envelope).items():
        if field == "data":
            kept[name] = _blanked_data(event[name], event.get("type"))
    return kept


def _blanked_data(data: Any, event_type: Any) -> Any:
    if isinstance(data, str):
        # A producer has encoded its JSON twice.
        with suppress(ValueError):
            inner = _blanked_data(json_text.read(json_text.to_bytes(data)), event_type)
            return json_text.write(inner).decode(errors="surrogateescape")
    return _blanked(data, _likely_model(event_type, data))


def _likely_model(event_type: Any, data: Any) -> type[Record]:
    """The model of the type, or of the one that a wrong type stands for. With no such model, no field is known."""
    written = str(event_type)[:100]
    if written in INPUT_MODELS:
        return INPUT_MODELS[written]
    if fitting := [model for model in INPUT_MODELS.values() if _fits(data, model)]:
        return max(fitting, key=lambda model: len(_fields(model).keys() & data.keys()))
    near = get_close_matches(written, INPUT_MODELS, n=1, cutoff=_ALIKE)
    return INPUT_MODELS[near[0]] if near else Record


def _fits(data: Any, model: type[Record]) -> bool:
    return isinstance(data, dict) and not _missing(data, model)


def _blanked(value: Any, model: type[Record] | None) -> Any:
    if isinstance(value, list):
        return [_blanked(item, model) for item in value]
    if not isinstance(value, dict):
        return value if model is None else None
    if model is None:
        # The only objects without a model are amounts by category.
        return {name: member if _is_amount(member) else None for name, member in value.items()}
    kept = dict.fromkeys(value)
    for name, field in _meant_fields(value, model).items():
        kept[name] = _blanked(value[name], _fields(model)[field])
    return kept


def _meant_fields(record: dict[str, Any], model: type[Record]) -> dict[str, str]:
    """For each name in a record that is a model's field, or a misspelling of a missing one: that field."""
    missing = _missing(record, model)
    meant = {}
    for name, value in record.items():
        # A repeated key equals no other until it is made plain text.
        written = str(name)
        if written in _fields(model):
            meant[name] = written
            continue
        for field in missing:
            if _is_misspelling(written, field) and _would_do_for(field, value, model):
                meant[name] = field
    return meant


def _missing(record: dict[str, Any], model: type[Record]) -> list[str]:
    return [name for name, field in model.model_fields.items() if field.is_required() and name not in record]


def _is_misspelling(name: str, field: str) -> bool:
    """True of `paidOn`, `ammount`, `knid` and `amt`."""
    letters = re.sub(r"[\W_]", "", name[:100].lower())
    wanted = field.replace("_", "")
    is_abbreviation = len(letters) > 2 and re.match(".*".join(letters), wanted) is not None
    is_jumbled = sorted(letters) == sorted(wanted)
    return is_abbreviation or is_jumbled or SequenceMatcher(None, letters, wanted).ratio() >= _ALIKE


def _would_do_for(field: str, value: Any, model: type[Record]) -> bool:
    """So that `injury: "lumbar strain"` does not pass for a missing `injury_date`."""
    try:
        model.model_validate({field: json_text.parse(json_text.write(value))})
    except InvalidEvent:
        return False
    except ValidationError as error:
        return not any(field in fault["loc"] for fault in error.errors())
    return True


def _is_amount(value: Any) -> bool:
    try:
        parse_amount(value.text if isinstance(value, json_text.Number) else value)
    except ValueError:
        return False
    return True


@cache
def _fields(model: type[Record]) -> dict[str, type[Record] | None]:
    """Each of a model's fields, with the model of the records that it holds, if any."""
    return {name: _record_in(field.annotation) for name, field in model.model_fields.items()}


def _record_in(annotation: Any) -> type[Record] | None:
    if isinstance(annotation, type) and issubclass(annotation, Record):
        return annotation
    return next(filter(None, map(_record_in, get_args(annotation))), None)
