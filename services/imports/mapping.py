"""How to read one layout of file. It is kept as TOML, and options add to it."""

import json
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from compledger.events.envelope import invalid
from compledger.events.errors import UsageError
from compledger.events.jsonl import sniff_encoding
from compledger.rules.sheets.cells import DateOrder, DecimalMark

MAX_BYTES = 200_000

_Headers = Annotated[list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]
_Scalar = Annotated[str, BeforeValidator(str)]


class ImportMapping(BaseModel):
    """docs/imports.md explains each setting. A field that `columns` does not name is found by its usual headers."""

    model_config = ConfigDict(frozen=True, extra="forbid")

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

    @classmethod
    def read(cls, path: str | Path) -> Self:
        with open(path, "rb") as file:
            return cls.parse(file.read(MAX_BYTES + 1), str(path))

    @classmethod
    def parse(cls, raw: bytes, name: str = "The mapping") -> Self:
        if len(raw) > MAX_BYTES:
            raise UsageError(f"{name} is larger than {MAX_BYTES:,} bytes, so it is not a mapping")
        try:
            return cls._checked(tomllib.loads(raw.decode(sniff_encoding(raw)).lstrip("\ufeff")), f"{name}, ")
        except UnicodeDecodeError:
            raise UsageError(f"{name} is not text in UTF-8. Save it as that") from None
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise UsageError(f"{name} is not valid TOML: {error}") from None

    def changed(self, constants: dict[str, object] | None = None, **settings: Any) -> Self:
        """With the settings that are not None. `columns` and `constants` are added to."""
        given = {name: value for name, value in settings.items() if value is not None}
        fixed = {name: value for name, value in (constants or {}).items() if value is not None}
        merged = {"constants": self.constants | fixed, "columns": self.columns | given.get("columns", {})}
        return self._checked(self.model_dump() | given | merged)

    @classmethod
    def _checked(cls, settings: dict[str, Any], place: str = "") -> Self:
        try:
            return cls.model_validate(settings)
        except ValidationError as error:
            raise UsageError(f"{place}{invalid(error)}") from None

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
