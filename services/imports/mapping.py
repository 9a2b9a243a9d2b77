"""How to read one layout of file. It is kept as TOML, and options add to it."""

import json
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field

from compledger.events.toml_files import TomlModel
from compledger.rules.cells import DateOrder, DecimalMark

_Headers = Annotated[list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]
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
        """With the settings that are not None. `columns` and `constants` are added to."""
        given = {name: value for name, value in settings.items() if value is not None}
        fixed = {name: value for name, value in (constants or {}).items() if value is not None}
        merged = {"constants": self.constants | fixed, "columns": self.columns | given.get("columns", {})}
        return self.of(self.model_dump() | given | merged)

    def toml(self) -> str:
        def lines(table: dict[str, Any], path: str) -> Iterator[str]:
            # A JSON string or array of strings is valid TOML too.
            keys = {key: key if key.isascii() and key.isidentifier() else _quoted(key) for key in table}
            plain = [f"{keys[key]} = {_quoted(value)}" for key, value in table.items() if not isinstance(value, dict)]
            yield from ["", f"[{path[1:]}]", *plain] if path and plain else plain
            for key, value in table.items():
                yield from lines(value, f"{path}.{keys[key]}") if isinstance(value, dict) else ()

        return "\n".join(lines(self.model_dump(exclude_defaults=True), "")).strip() + "\n"


def _quoted(value: str | list[str]) -> str:
    return json.dumps(value[0] if isinstance(value, list) and len(value) == 1 else value, ensure_ascii=False)
