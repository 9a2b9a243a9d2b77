"""Words pydantic's validation errors as one field and one reason."""

from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import ValidationError

from compledger.events.errors import InvalidEvent
from compledger.events.fields import GENERAL, ID_PATTERN, SHORTCUT, TEXT_PATTERN, escaped, excerpt

_PATTERN_REASONS = {ID_PATTERN: "must not hold a control character", TEXT_PATTERN: "must not hold a NUL character"}
# Pydantic's own parts of a location, such as its name for one branch of a union. They mean nothing to a user.
_PYDANTIC_PARTS = ("constrained-", "[key]", GENERAL)
_LONGEST_NAME_SHOWN = 60
_MOST_OTHER_FIELDS = 5


def invalid(error: ValidationError, *parent: str) -> InvalidEvent:
    """The first fault of a failed validation. `parent` is the path to what was validated, such as "data"."""
    return first_fault(error.errors(include_url=False), *parent)


def first_fault(errors: Iterable[Mapping[str, Any]], *parent: str) -> InvalidEvent:
    """The first fault by field and reason, with the other faulty fields named after it."""
    # Whatever a value's shortcut refuses goes on to its general parser, which gives the true reason.
    faults = [fault for fault in errors if SHORTCUT not in fault["loc"]]
    paths = [_field_path((*parent, *fault["loc"])) for fault in faults]
    reason = _reason(faults[0])
    field, *other_fields = dict.fromkeys(paths)
    if other_fields:
        also_wrong = ", ".join(other_fields[:_MOST_OTHER_FIELDS])
        reason = f"{reason} (also wrong: {also_wrong})"
    return InvalidEvent(field, reason)


def shown_name(name: str) -> str:
    """A field's or a header's name that a publisher chose, made short and printable."""
    return escaped(name)[:_LONGEST_NAME_SHOWN]


def _field_path(location: Iterable[str | int]) -> str:
    """A location as a user would write it: `data.lines.0.payroll`."""
    names = []
    for part in location:
        if not isinstance(part, str):
            names.append(str(part))
        elif not part.startswith(_PYDANTIC_PARTS):
            names.append(shown_name(part))
    return ".".join(names)


def _reason(fault: Mapping[str, Any]) -> str:
    match fault["type"]:
        case "missing":
            return "is required"
        case "extra_forbidden":
            return "is not a known field"
        case "value_error":
            return str(fault["ctx"]["error"])
        case "string_pattern_mismatch" if fault["ctx"]["pattern"] in _PATTERN_REASONS:
            return _PATTERN_REASONS[fault["ctx"]["pattern"]]
        case "too_long" | "string_too_long":
            return str(fault["msg"])
        case _:
            # Pydantic's own sentence, such as "Input should be a valid string", with the field as its subject.
            expectation = fault["msg"].removeprefix("Input ")
            return f"{expectation}, not {excerpt(fault['input'])}"
