"""How to read one layout of file. It is kept as TOML, and options add to it."""

import json
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field

from compledger.events.toml_files import TomlModel
from compledger.rules.cells import DateOrder, DecimalMark


def _as_list(headers: object) -> object:
    return [headers] if isinstance(headers, str) else headers


_Headers = Annotated[list[str], BeforeValidator(_as_list)]
_Scalar = Annotated[str, BeforeValidator(str)]


class ImportMapping(TomlModel):
    """docs/imports.md explains each setting. A field that `columns` does not name is found by its usual headers."""

    sheet: str | None = None
    encoding: str | None = None
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    repeated_rows: Literal["add"] | None = None
    reserve_means: Literal["outstanding", "incurred"] | None = None
    empty_amounts: Literal["zero"] | None = None
    ignore: _Headers = []
    columns: dict[str, Annotated[_Headers, Field(min_length=1)]] = {}
    constants: dict[str, _Scalar] = {}
    values: dict[str, dict[str, _Scalar]] = {}

    def changed(self, constants: dict[str, object] | None = None, **settings: Any) -> Self:
        """A copy of the mapping with the settings that are not None. `columns` and `constants` are added to."""
        new_settings = _without_none(settings)
        merged = self.model_dump() | new_settings
        merged["constants"] = self.constants | _without_none(constants or {})
        merged["columns"] = self.columns | new_settings.get("columns", {})
        return self.of(merged)

    def toml(self) -> str:
        """The mapping as the text of a TOML file, without the settings that are at their defaults."""
        lines = _toml_lines(self.model_dump(exclude_defaults=True), path=[])
        return "\n".join(lines).strip() + "\n"


def _without_none(settings: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None}


def _toml_lines(table: dict[str, Any], path: list[str]) -> Iterator[str]:
    """A table's own values under its heading, and then the tables inside it."""
    own_values = {key: value for key, value in table.items() if not isinstance(value, dict)}
    if path and own_values:
        yield ""
        yield f"[{'.'.join(path)}]"
    for key, value in own_values.items():
        yield f"{_toml_key(key)} = {_toml_value(value)}"
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _toml_lines(value, [*path, _toml_key(key)])


def _toml_key(key: str) -> str:
    if key.isascii() and key.isidentifier():
        return key
    return _toml_value(key)


def _toml_value(value: str | list[str]) -> str:
    if isinstance(value, list) and len(value) == 1:
        [value] = value
    # A JSON string or array of strings is valid TOML too.
    return json.dumps(value, ensure_ascii=False)
