"""A small settings file that a person writes."""

import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from compledger.events.envelope import invalid
from compledger.events.errors import UsageError
from compledger.events.jsonl import sniff_encoding

MAX_BYTES = 200_000


class TomlModel(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    @classmethod
    def read(cls, path: str | Path) -> Self:
        with open(path, "rb") as file:
            return cls.parse(file.read(MAX_BYTES + 1), str(path))

    @classmethod
    def parse(cls, raw: bytes, name: str = "The file") -> Self:
        if len(raw) > MAX_BYTES:
            raise UsageError(f"{name} is larger than {MAX_BYTES:,} bytes, so it is not a file of settings")
        try:
            text = raw.decode(sniff_encoding(raw)).lstrip("\ufeff")
            return cls.of(tomllib.loads(text, parse_float=Decimal), f"{name}, ")
        except UnicodeDecodeError:
            raise UsageError(f"{name} is not text in UTF-8. Save it as that") from None
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise UsageError(f"{name} is not valid TOML: {error}") from None

    @classmethod
    def of(cls, settings: dict[str, Any], place: str = "") -> Self:
        try:
            return cls.model_validate(settings)
        except ValidationError as error:
            raise UsageError(f"{place}{invalid(error)}") from None
