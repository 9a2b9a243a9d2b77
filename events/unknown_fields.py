"""Takes out of a message what no model reads. docs/events.md says what stays."""

from functools import cache
from typing import Any, get_args

from compledger.events import json_text
from compledger.events.envelope import Attributes
from compledger.events.facts import Fact, Record

_ENVELOPE = frozenset([*Attributes.__annotations__, "data"])


def modelled_only(body: str, model: type[Fact]) -> str:
    """An accepted event's text without its unknown fields. With none, it is the text as it was sent."""
    document = json_text.read(body.encode())
    kept = {name: value for name, value in document.items() if name in _ENVELOPE}
    kept["data"] = _modelled(document["data"], model)
    return body if kept == document else json_text.write(kept).decode()


def _modelled(value: Any, model: type[Record] | None) -> Any:
    if model is None or value is None:
        return value
    if isinstance(value, list):
        return [_modelled(item, model) for item in value]
    fields = _fields(model)
    return {name: _modelled(member, fields[name]) for name, member in value.items() if name in fields}


@cache
def _fields(model: type[Record]) -> dict[str, type[Record] | None]:
    """Each of a model's fields, with the model of the records that it holds, if any."""
    return {name: _record_in(field.annotation) for name, field in model.model_fields.items()}


def _record_in(annotation: Any) -> type[Record] | None:
    if isinstance(annotation, type) and issubclass(annotation, Record):
        return annotation
    return next(filter(None, map(_record_in, get_args(annotation))), None)
