"""JSON logs for the worker and the server. They hold no password and no event's body.

Only the standard library is imported here, so that a broken install can still say what is wrong with it.
"""

import json
import logging
import os
import re
import traceback
from datetime import UTC, datetime
from urllib.parse import unquote

from compledger.events.errors import LedgerError

_HIDDEN = "[hidden]"
_LONGEST_REASON = 500
# What these put in quotes is the name of a module, a type or a file. Any other error may be quoting an event.
_QUOTING_NAMES = (ImportError, AttributeError, NameError, TypeError, SyntaxError, OSError)
_QUOTED = re.compile(r"""(?<!\w)b?(['"])(?:\\.|(?!\1).)*(?:\1|$)""")
_FROM_AN_OBJECT_ON = re.compile(r"\{.*")
_PASSWORD_VARIABLE = re.compile(r"(COMPLEDGER_\w*|PG\w*)PASSWORD")
_PASSWORD_IN_URL = re.compile(r"://[^:/@\s]*:(?P<in_address>\S+)@|password=(?P<in_query>[^&\s]+)")


def reason(error: BaseException) -> str:
    """An error's message, less whatever in it could be a password or part of an event."""
    if isinstance(error, LedgerError):
        return str(error)
    message = str(error).strip()
    for password in _passwords(message):
        message = message.replace(password, _HIDDEN)
    if isinstance(error, ImportError):
        # Libraries explain a broken install over several lines.
        return " ".join(message.split())[:_LONGEST_REASON]
    # Later lines are where pydantic and SQLAlchemy quote their input.
    first_line, _, _ = message.partition("\n")
    message = _FROM_AN_OBJECT_ON.sub(_HIDDEN, first_line)
    if not isinstance(error, _QUOTING_NAMES):
        message = _QUOTED.sub(_HIDDEN, message)
    return message[:_LONGEST_REASON]


def _passwords(message: str) -> list[str]:
    """The passwords in the environment and in any URL of the message, longest first as one may hold another."""
    passwords = {value for name, value in os.environ.items() if _PASSWORD_VARIABLE.fullmatch(name)}
    for text in (message, os.environ.get("COMPLEDGER_DB", "")):
        for match in _PASSWORD_IN_URL.finditer(text):
            password = match["in_address"] or match["in_query"]
            passwords |= {password, unquote(password)}
    return sorted(passwords - {""}, key=len, reverse=True)


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        _, error, stack = record.exc_info or (None, None, None)
        if error is not None:
            entry["error"] = type(error).__name__
            entry["reason"] = reason(error)
            entry["stack"] = [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in traceback.extract_tb(stack)]
        return json.dumps(entry, default=str)


def log_as_json() -> None:
    """Sends every log record and warning of this process to standard error, as one JSON object on a line."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("compledger").setLevel(logging.INFO)
    logging.getLogger("kafka").setLevel(logging.ERROR)


def log_fatal(log: logging.Logger, error: Exception) -> None:
    """Logs the one line that says why a process stops, even if it stops before its log was set up."""
    log_as_json()
    if isinstance(error, LedgerError):
        log.critical("%s", error)
    else:
        log.critical("Stopped by an unexpected %s: %s", type(error).__name__, reason(error), exc_info=error)
