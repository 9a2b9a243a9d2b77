"""Turns a layout's blocks into lines."""

import textwrap
from collections.abc import Iterable, Iterator

from compledger.services.cli.text.blocks import Block, Paragraph, Table, Verbatim
from compledger.services.cli.text.tables import table_lines
from compledger.services.cli.text.wrapping import wrapped

_WIDEST_PARAGRAPH = 110


def render(layout: Iterable[Block], width: int | None) -> Iterator[str]:
    """A layout's lines, fitted to a terminal of that width. With no width, as in a file, only paragraphs wrap."""
    for block in layout:
        if isinstance(block, Table):
            yield from table_lines(block, width)
        elif isinstance(block, Paragraph):
            yield from _paragraph_lines(block, width)
        elif isinstance(block, Verbatim):
            yield block.text
        elif width is None:
            yield block
        else:
            for line in block.split("\n"):
                yield from wrapped(line, width)


def _paragraph_lines(paragraph: Paragraph, width: int | None) -> list[str]:
    if width is None:
        return textwrap.wrap(
            paragraph.text,
            _WIDEST_PARAGRAPH,
            subsequent_indent=paragraph.indent,
            break_on_hyphens=paragraph.breaks_at_hyphens,
        )
    return wrapped(paragraph.text, min(width, _WIDEST_PARAGRAPH), paragraph.indent)
