"""Text as people read and type it."""

import unicodedata
from collections.abc import Sequence


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {plural or noun + 's'}"


def some_of(items: Sequence[object], most: int = 5) -> str:
    return ", ".join(map(str, items[:most])) + f" and {len(items) - most:,} more" * (len(items) > most)


def folded(text: str) -> str:
    """Without case or accents, so that `cafe` finds Café."""
    if text.isascii():
        return text.lower()
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)).casefold()
