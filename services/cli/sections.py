"""Lists commands in the help under a heading for each job, and suggests a command for a mistyped one."""

import inspect
import textwrap
from collections.abc import Iterator
from difflib import get_close_matches
from typing import TYPE_CHECKING

from typer import Typer
from typer.core import TyperGroup

if TYPE_CHECKING:
    # Typer gives no public names to the classes that its own methods take.
    from typer._click import Command, Context, HelpFormatter

# Where a command is listed if it was added without `add_section`. A test sees that none is.
NO_SECTION = "Other commands"
_GAP = 2
# With less room than this beside a command's name, its summary goes under the name.
_NARROWEST_SUMMARY = 30
_MOST_SUGGESTED = 3


def add_section(parent: Typer, heading: str, section: Typer) -> None:
    """Makes all of a section's commands the parent's own, listed together under a heading in its help."""
    for command in section.registered_commands:
        command.rich_help_panel = heading
    for group in section.registered_groups:
        group.rich_help_panel = heading
    parent.add_typer(section)


def summary_of(command: "Command") -> str:
    """The first paragraph of a command's docstring, as one line."""
    first_paragraph, _, _ = inspect.cleandoc(command.help or "").partition("\n\n")
    return " ".join(first_paragraph.split())


class SectionedGroup(TyperGroup):
    """A command whose sub-commands are listed by section, each with its whole summary. Typer's own list cuts them."""

    def sections(self) -> dict[str, list[str]]:
        """The names of the commands under each heading, in the order that they were added."""
        sections: dict[str, list[str]] = {}
        for name, command in self.commands.items():
            heading = getattr(command, "rich_help_panel", None) or NO_SECTION
            sections.setdefault(heading, []).append(name)
        return sections

    def format_commands(self, ctx: "Context", formatter: "HelpFormatter") -> None:
        name_width = max(map(len, self.commands)) + _GAP
        for heading, names in self.sections().items():
            with formatter.section(heading):
                indent = " " * formatter.current_indent
                for name in names:
                    summary = summary_of(self.commands[name])
                    for line in _entry(name, summary, name_width, formatter.width - len(indent)):
                        formatter.write(f"{indent}{line}\n")

    def resolve_command(self, ctx: "Context", args: list[str]) -> tuple[str | None, "Command | None", list[str]]:
        typed, *_ = args
        is_unknown = typed not in self.commands and not typed.startswith("-")
        if is_unknown and (near_names := self._near_names(typed.lower())):
            ctx.fail(f"No such command {typed!r}. Did you mean {', '.join(map(repr, near_names))}?")
        return super().resolve_command(ctx, args)

    def _near_names(self, typed: str) -> list[str]:
        """The same letters in another case or order; else a sub-command without its parent; else a like spelling."""
        if reordered := [name for name in self.commands if sorted(name) == sorted(typed)]:
            return reordered
        nested = [
            f"{name} {typed}"
            for name, command in self.commands.items()
            if isinstance(command, TyperGroup) and typed in command.commands
        ]
        return nested or get_close_matches(typed, self.commands, n=_MOST_SUGGESTED)


def _entry(name: str, summary: str, name_width: int, width: int) -> Iterator[str]:
    """A command's lines in the list."""
    if width - name_width >= _NARROWEST_SUMMARY:
        first_indent = name.ljust(name_width)
    else:
        yield name
        first_indent = " " * _GAP
    yield from textwrap.wrap(
        summary,
        width,
        initial_indent=first_indent,
        subsequent_indent=" " * len(first_indent),
        break_long_words=False,
        break_on_hyphens=False,
    )
