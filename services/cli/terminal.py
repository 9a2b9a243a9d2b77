"""Speaking to the person at the terminal, and how wide that terminal is."""

import os
import sys

from compledger.services.cli.progress import ProgressBar
from compledger.services.output.formats import printable

_USUAL_WIDTH = 80


def say(message: str) -> None:
    """Prints on standard output at once, for a command that tells of its work as it goes."""
    ProgressBar.make_way()
    print(message, flush=True)


def note(message: str) -> None:
    """Prints on standard error, so that standard output holds the report alone."""
    ProgressBar.make_way()
    lines = map(printable, message.split("\n"))
    print("\n".join(lines), file=sys.stderr)


def warn(message: str) -> None:
    note(f"Warning: {message}")


def screen_width() -> int | None:
    """How wide a line of standard output may be: COLUMNS, or else the terminal's width. None is no limit."""
    columns = os.environ.get("COLUMNS", "")
    if columns.isdecimal() and int(columns) > 0:
        return int(columns)
    if not sys.stdout.isatty():
        return None
    try:
        # A terminal that has not been told its size says 0.
        return os.get_terminal_size(sys.stdout.fileno()).columns or _USUAL_WIDTH
    except OSError:
        return _USUAL_WIDTH
