"""Wraps text by its width on a terminal, where a Chinese or Japanese character takes two cells.

A line breaks between words. Only a word that is wider than a whole line is broken, and never inside a run with a digit
in it, which may be a number, a date or an id: half a figure is a wrong figure.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from rich.cells import cell_len, chop_cells

_SPACES_AND_WORD = re.compile(r"( *)([^ ]+)")
# The Chinese, Japanese and Korean scripts, and their full-width punctuation.
_EAST_ASIAN = "\u2e80-\u3098\u309b-\ua4cf\uac00-\ud7a3\uf900-\ufaff\uff01-\uff0b\U00020000-\U0003ffff"
# Left for `re` to compile when it is first used, since that takes milliseconds and few commands need it.
_BREAK_IN_A_WORD = rf"""(?x)
    (?=[{_EAST_ASIAN}])             # before a character of a script that has no spaces
    | (?<=[{_EAST_ASIAN}])(?=[!-~]) # where such a script gives way to ASCII
    | (?<=,)(?=\D)                  # after a comma that is not in a number, as in JSON
    | (?=\\)                        # before an escape, as in the bytes of a binary message
"""


class _Piece(NamedTuple):
    """A run of text that stays on one line, and the spaces before it."""

    spaces: str
    text: str


def wrapped(text: str, width: int, indent: str = "") -> list[str]:
    """The text as one or more lines, the later ones starting with `indent`. Only spaces are lost."""
    if cell_len(text) <= width:
        return [text]
    lines = []
    line = ""
    for piece in _pieces(text, width - len(indent)):
        longer_line = line + piece.spaces + piece.text
        if not line or cell_len(longer_line) <= width:
            line = longer_line
        else:
            lines.append(line)
            line = indented(piece.text, indent, width)
    lines.append(line)
    return lines


def indented(text: str, indent: str, width: int) -> str:
    """The text after an indent, or without one if that would push it past the edge."""
    if len(indent) + cell_len(text) > width:
        return text
    return indent + text


def narrowest_width(text: str) -> int:
    """The least width that the text wraps to without a word being chopped."""
    parts = (part for word in text.split(" ") for part in re.split(_BREAK_IN_A_WORD, word))
    return max(map(cell_len, parts))


def _pieces(text: str, width: int) -> Iterator[_Piece]:
    for spaces, word in _SPACES_AND_WORD.findall(text):
        first_part, *later_parts = _parts_of_word(word, width)
        yield _Piece(spaces, first_part)
        for part in later_parts:
            yield _Piece("", part)


def _parts_of_word(word: str, width: int) -> Iterator[str]:
    if cell_len(word) <= width:
        yield word
        return
    for part in filter(None, re.split(_BREAK_IN_A_WORD, word)):
        if any(character.isdigit() for character in part):
            yield part
        else:
            # A wide character needs two cells, however narrow the line.
            yield from chop_cells(part, max(width, 2))
