"""All that a program can depend on, as one line for each name, parameter, field, option, route and setting.

At a release, `python -m tests.support.surface` adds the new lines to the record. It never takes one away.
"""

import dataclasses
import inspect
import re
import typing
from enum import Enum
from pathlib import Path

import pandas
from pydantic import BaseModel
from typer.main import get_command

import compledger
from compledger.events import models
from compledger.services.cli.main import app as command_line
from compledger.services.server.app import ROUTERS, create_app

RECORD = Path(__file__).parents[1] / "fixtures" / "released-surface.txt"


def _is_ours(thing):
    return getattr(thing, "__module__", "").startswith("compledger")


def _hints(thing):
    # Some are imported only for type checkers, so that a command does not wait for them.
    late = {"pd": pandas, "Recovery": getattr(compledger, "Recovery", None)}
    return typing.get_type_hints(thing, localns=late)


def _type_text(hint):
    """A type without its modules, which may move."""
    origin = typing.get_origin(hint)
    arguments = typing.get_args(hint)
    if origin is typing.Literal:
        return "str"
    if origin is None:
        is_text = inspect.isclass(hint) and issubclass(hint, str)
        return "str" if is_text else getattr(hint, "__name__", "...")
    parts = [_type_text(argument) for argument in arguments]
    if origin.__name__ in ("Union", "UnionType"):
        return " | ".join(sorted(set(parts)))
    return f"{origin.__name__}[{', '.join(parts)}]"


def _classes_in(hint):
    for argument in typing.get_args(hint):
        for part in argument if isinstance(argument, list) else [argument]:
            yield from _classes_in(part)
    plain = typing.get_origin(hint) or hint
    if inspect.isclass(plain) and _is_ours(plain):
        yield plain


def methods(cls):
    """The public methods and properties that we wrote, by name, and `__init__` unless fields make it."""
    for name in dir(cls):
        if name.startswith("_") and (name != "__init__" or _field_names(cls)):
            continue
        member = inspect.getattr_static(cls, name, None)
        function = getattr(member, "fget", None) or getattr(member, "func", None) or getattr(member, "__func__", member)
        if inspect.isfunction(function) and _is_ours(function):
            yield name, function


def _field_names(cls):
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls)]
    if issubclass(cls, BaseModel):
        return list(cls.model_fields)
    return list(getattr(cls, "_fields", ()))


def _exported():
    return [getattr(compledger, name) for name in compledger.__all__]


def public_functions():
    return [thing for thing in _exported() if inspect.isfunction(inspect.unwrap(thing))]


def public_classes():
    """The exported classes, and all that their methods and fields take or give."""
    waiting = [thing for thing in _exported() if inspect.isclass(thing)]
    for function in public_functions():
        waiting += [cls for hint in _hints(function).values() for cls in _classes_in(hint)]
    found = set()
    while waiting:
        cls = waiting.pop()
        if cls in found:
            continue
        found.add(cls)
        hints = [_hints(cls)[name] for name in _field_names(cls)]
        hints += [hint for _, function in methods(cls) for hint in _hints(function).values()]
        waiting += [reached for hint in hints for reached in _classes_in(hint)]
    return sorted(found, key=lambda cls: cls.__name__)


def _default_text(value):
    return repr(value) if isinstance(value, str | int | None) else "a value"


def _signature_lines(name, function):
    parameters = [one for one in inspect.signature(function).parameters.values() if one.name not in ("self", "cls")]
    for place, parameter in enumerate(parameters):
        where = "by name" if parameter.kind is parameter.KEYWORD_ONLY else f"at {place}"
        default = "" if parameter.default is parameter.empty else f", default {_default_text(parameter.default)}"
        yield f"python {name} takes {parameter.name} {where}{default}"
    named = [one for one in parameters if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    required = [one.name for one in named if one.default is one.empty]
    yield f"python {name} needs ({', '.join(required)}) and gives {_type_text(_hints(function).get('return'))}"


def _class_lines(cls):
    name = cls.__name__
    if issubclass(cls, BaseException):
        yield from (f"python {name} is caught as {base.__name__}" for base in cls.__mro__[1:-2])
    hints = _hints(cls)
    for place, field in enumerate(_field_names(cls)):
        # A tuple is unpacked, and a dataclass may be built, by position.
        where = "" if issubclass(cls, BaseModel) else f" at {place}"
        yield f"python {name} has {field}{where}: {_type_text(hints[field])}"
    if issubclass(cls, tuple):
        yield f"python {name} unpacks into {len(cls._fields)}"
    if issubclass(cls, BaseModel):
        required = sorted(field for field, about in cls.model_fields.items() if about.is_required())
        yield f"python {name} needs ({', '.join(required)})"
    for method, function in methods(cls):
        yield from _signature_lines(f"{name}.{method}", function)


def _python_lines():
    yield from (f"import compledger {name}" for name in compledger.__all__)
    for function in public_functions():
        yield f"import {function.__module__} {function.__name__}"
        yield from _signature_lines(function.__name__, function)
    for cls in public_classes():
        yield f"import {cls.__module__} {cls.__name__}"
        yield from _class_lines(cls)


def _event_lines():
    for name, model in vars(models).items():
        if inspect.isclass(model) and issubclass(model, BaseModel) and _is_ours(model):
            yield f"import {models.__name__} {name}"
            hints = _hints(model)
            yield from (f"event {name} has {field}: {_type_text(hints[field])}" for field in model.model_fields)
            required = sorted(field for field, about in model.model_fields.items() if about.is_required())
            yield f"event {name} needs ({', '.join(required)})"


def commands(command=None, words=("compledger",)):
    """Each command and group of commands, with the words that call it."""
    command = command or get_command(command_line)
    yield " ".join(words), command
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, (*words, name))


def _choices(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, Enum):
        return [member.value for member in annotation]
    return typing.get_args(annotation) if typing.get_origin(annotation) is typing.Literal else []


def _command_lines():
    for name, command in commands():
        arguments = [one for one in command.params if one.param_type_name == "argument"]
        options = [one for one in command.params if one.param_type_name == "option"]
        yield from (f"command {name} takes an argument at {place}" for place in range(len(arguments)))
        for option in options:
            kind = "flag" if option.is_flag else "option"
            for spelling in (*option.opts, *option.secondary_opts):
                yield f"command {name} takes {kind} {spelling}"
            for choice in _choices(option.type_descriptor.annotation):
                yield f"command {name} takes {option.opts[0]} {choice}"
        required = sorted(option.opts[0] for option in options if option.required)
        yield f"command {name} needs {sum(one.required for one in arguments)} arguments and ({', '.join(required)})"


def _route_lines():
    for route in (route for router in ROUTERS for route in router.routes):
        path = re.sub(r"\{.*?\}", "{}", route.path)
        yield from (f"route {method} {path}" for method in route.methods)
    with compledger.Ledger(":memory:", create=True) as ledger:
        document = create_app(ledger, compledger.Settings.load()).openapi()
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"route {method.upper()} {path}"
            parameters = operation.get("parameters", ())
            yield from (f"{route} takes {parameter['name']}" for parameter in parameters)
            required = sorted(parameter["name"] for parameter in parameters if parameter.get("required"))
            yield f"{route} needs ({', '.join(required)})"


def _setting_lines():
    for name, about in compledger.Settings.model_fields.items():
        yield f"setting COMPLEDGER_{name.upper()}, default {_default_text(about.default)}"


def present():
    return {*_python_lines(), *_event_lines(), *_command_lines(), *_route_lines(), *_setting_lines()}


def released():
    return set(RECORD.read_text().splitlines())


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in sorted(released() | present())))
