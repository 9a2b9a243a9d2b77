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

_ENVELOPE_FIELDS: dict[str, Any] = {name: (annotation, ...) for name, annotation in Attributes.__annotations__.items()}
_Envelope = create_model("_Envelope", __base__=Record, data=(dict[str, Any], ...), **_ENVELOPE_FIELDS)
# How alike two names must be, from 0 to 1, for one to pass as a misspelling of the other.
_ALIKE = 0.8
# Comparing names takes time that grows with the square of their length.
_LONGEST_NAME_COMPARED = 100
_SHORTEST_ABBREVIATION = 3


def modelled_only(body: str, model: type[Fact]) -> str:
    """An accepted event's text without its unknown fields. With none, it is the text as it was sent."""
    document = json_text.read(body.encode())
    kept = _modelled(document, _Envelope)
    kept["data"] = _modelled(document["data"], model)
    if kept == document:
        return body
    return json_text.write(kept).decode()


def _modelled(value: Any, model: type[Record] | None) -> Any:
    """A valid value with only the fields that `model` reads. The model is None for a field that holds no records."""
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
    known_headers = {f"ce_{name}" for name in _meant_fields(attributes, _Envelope) if name != "data"}
    known_headers.add("content-type")
    return [(name, value if name.lower() in known_headers else None) for name, value in headers]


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
        kept = _blanked_document(document, attributes)
        if kept == document:
            return body
        return json_text.write(kept)
    except RecursionError:
        return b""


def _blanked_document(document: Any, attributes: dict[str, str]) -> Any:
    if attributes:
        # In binary mode the document is only the event's data.
        return _blanked_data(document, attributes.get("type"))
    return _blanked_event(document)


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
            inner_data = json_text.read(json_text.to_bytes(data))
            kept = _blanked_data(inner_data, event_type)
            return json_text.write(kept).decode(errors="surrogateescape")
    return _blanked(data, _likely_model(event_type, data))


def _likely_model(event_type: Any, data: Any) -> type[Record]:
    """The model of the type, or of the one that a wrong type stands for. With no such model, no field is known."""
    type_name = str(event_type)[:_LONGEST_NAME_COMPARED]
    if type_name in INPUT_MODELS:
        return INPUT_MODELS[type_name]
    fitting_models = [model for model in INPUT_MODELS.values() if _fits(data, model)]
    if fitting_models:
        return max(fitting_models, key=lambda model: _count_known_fields(data, model))
    if near_types := get_close_matches(type_name, INPUT_MODELS, n=1, cutoff=_ALIKE):
        [nearest] = near_types
        return INPUT_MODELS[nearest]
    return Record


def _fits(data: Any, model: type[Record]) -> bool:
    return isinstance(data, dict) and not _missing_fields(data, model)


def _count_known_fields(data: dict[str, Any], model: type[Record]) -> int:
    return len(_fields(model).keys() & data.keys())


def _blanked(value: Any, model: type[Record] | None) -> Any:
    """A value with null for all that `model` does not read. The model is None for a field that holds no records."""
    if isinstance(value, list):
        return [_blanked(item, model) for item in value]
    if model is None:
        return _blanked_plain_value(value)
    if not isinstance(value, dict):
        return None
    kept = dict.fromkeys(value)
    inner_models = _fields(model)
    for name, field in _meant_fields(value, model).items():
        kept[name] = _blanked(value[name], inner_models[field])
    return kept


def _blanked_plain_value(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    # The only objects without a model are amounts by category.
    return {category: amount if _is_amount(amount) else None for category, amount in value.items()}


def _meant_fields(record: dict[str, Any], model: type[Record]) -> dict[str, str]:
    """For each name in a record that is a model's field, or a misspelling of a missing one: that field."""
    missing = _missing_fields(record, model)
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


def _missing_fields(record: dict[str, Any], model: type[Record]) -> list[str]:
    return [name for name, field in model.model_fields.items() if field.is_required() and name not in record]


def _is_misspelling(name: str, field: str) -> bool:
    """Whether a name passes for a field's, as `paidOn`, `ammount`, `knid` and `amt` do."""
    letters = re.sub(r"[\W_]", "", name[:_LONGEST_NAME_COMPARED].lower())
    field_letters = field.replace("_", "")
    is_abbreviation = len(letters) >= _SHORTEST_ABBREVIATION and re.match(".*".join(letters), field_letters)
    is_jumbled = sorted(letters) == sorted(field_letters)
    if is_abbreviation or is_jumbled:
        return True
    return SequenceMatcher(None, letters, field_letters).ratio() >= _ALIKE


def _would_do_for(field: str, value: Any, model: type[Record]) -> bool:
    """Whether a value is valid for a field, so that `injury: "lumbar strain"` does not pass for `injury_date`."""
    try:
        model.model_validate({field: json_text.parse(json_text.write(value))})
    except InvalidEvent:
        return False
    except ValidationError as error:
        return not any(field in fault["loc"] for fault in error.errors())
    return True


def _is_amount(value: Any) -> bool:
    if isinstance(value, json_text.Number):
        value = value.text
    try:
        parse_amount(value)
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
    for argument in get_args(annotation):
        if model := _record_in(argument):
            return model
    return None
