"""Text as people read and type it."""

import unicodedata
from collections.abc import Sequence


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun: `1 claim`, `1,200 claims`. Give `plural` where adding an s will not do."""
    if number == 1:
        return f"1 {noun}"
    nouns = plural or f"{noun}s"
    return f"{number:,} {nouns}"


def some_of(items: Sequence[object], most: int = 5) -> str:
    """The first few items, and a count of the rest: `A, B and 3 more`."""
    named = ", ".join(str(item) for item in items[:most])
    if len(items) <= most:
        return named
    return f"{named} and {len(items) - most:,} more"


def folded(text: str) -> str:
    """Text without case or accents, so that `cafe` finds Café."""
    if text.isascii():
        return text.lower()
    decomposed = unicodedata.normalize("NFKD", text)
    unaccented = "".join(character for character in decomposed if not unicodedata.combining(character))
    return unaccented.casefold()
