"""A small settings file that a person writes."""

import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from compledger.events.errors import UsageError
from compledger.events.faults import invalid
from compledger.events.jsonl import sniff_encoding

MAX_BYTES = 200_000


class TomlModel(BaseModel):
    """Settings that are read from TOML. An unknown setting is an error, since it is most likely a typing slip."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """The settings in a file. Raises UsageError, which names the file and the setting at fault."""
        with open(path, "rb") as file:
            return cls.parse(file.read(MAX_BYTES + 1), str(path))

    @classmethod
    def parse(cls, raw: bytes, name: str = "The file") -> Self:
        """The settings in a file's bytes. `name` is what an error calls the file."""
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
        """The settings in a dict. `place` goes in front of an error's message."""
        try:
            return cls.model_validate(settings)
        except ValidationError as error:
            raise UsageError(f"{place}{invalid(error)}") from None
