"""Writes a command's files, so that none is left half written and no database or input is written over."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from compledger.events.errors import UsageError

_SQLITE_HEADER = b"SQLite format 3\0"
_OWNER_ONLY = 0o600


def check_writable(path: Path | None) -> None:
    """Refuses a path that cannot or must not be written. None is standard output."""
    if path is None:
        return
    if path.is_dir():
        raise UsageError(f"{path} cannot be written: it is a folder")
    if not path.parent.is_dir():
        raise UsageError(f"{path} cannot be written: its folder does not exist")
    if path.is_file():
        with path.open("rb") as file:
            if file.read(len(_SQLITE_HEADER)) == _SQLITE_HEADER:
                raise UsageError(f"{path} is a database, and writing there would destroy it")


def check_is_not_input(path: Path | None, input_file: str | Path) -> None:
    """Refuses to write an answer over a file that the command is about to read."""
    if path is not None and path.is_file() and Path(input_file).is_file() and path.samefile(input_file):
        raise UsageError(f"{path} is what this command reads, and writing there would destroy it")


@contextmanager
def whole_file(path: Path | None, *, secret: bool = False) -> Iterator[IO[bytes]]:
    """Standard output, or a file that appears only once it is complete and on disk.

    A file that exists keeps its owner and mode. A new one that will hold a `secret` is for its owner alone.
    """
    if path is None:
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    elif path.exists() and not path.is_file():
        with path.open("wb") as device:
            yield device
    else:
        target = path.resolve()
        partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
        try:
            with _replacement(partial, target, secret=secret) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def _replacement(partial: Path, target: Path, *, secret: bool) -> Iterator[IO[bytes]]:
    """Opens the file that will replace `target`. Nobody can read it who could not read `target`, or a new file."""
    if target.exists():
        replaced = target.stat()
        with open(partial, "wb", opener=_open_for_owner_only) as file:
            _copy_access(replaced, partial)
            yield file
    else:
        opener = _open_for_owner_only if secret else None
        with open(partial, "wb", opener=opener) as file:
            yield file


def _open_for_owner_only(name: str, flags: int) -> int:
    return os.open(name, flags, _OWNER_ONLY)


def _copy_access(replaced: os.stat_result, partial: Path) -> None:
    """Gives a new file the owner, group and mode of the one that it replaces, as far as this user may."""
    if hasattr(os, "chown"):
        # Only root can give a file away, and only a member can give it to a group.
        with suppress(OSError):
            os.chown(partial, -1, replaced.st_gid)
            os.chown(partial, replaced.st_uid, -1)
    mode = stat.S_IMODE(replaced.st_mode)
    if partial.stat().st_gid != replaced.st_gid:
        mode &= ~stat.S_IRWXG
    # Some shared drives keep no modes, and refuse to set one.
    with suppress(PermissionError):
        partial.chmod(mode)
