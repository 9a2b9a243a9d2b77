"""Reads JSON Lines as messages, whatever editor or shell wrote the file."""

import codecs
import io
from collections import deque
from collections.abc import Iterator
from typing import IO

from compledger.events.envelope import Message
from compledger.events.limits import MAX_EVENT_BYTES
from compledger.events.wrappers import PREFIX_BYTES, without_prefix

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Text that starts in ASCII shows its encoding by where the zero bytes fall.
_ZEROS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_BLANK = " \t\r\n\ufeff\x1a"


def sniff_encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    encoding = _ZEROS.get(tuple(byte == 0 for byte in start[:4]), "utf-8")  # type: ignore[arg-type]
    # Schema Registry's prefix can start with three zeros too, but the next character's two do not follow it.
    return "utf-8" if encoding == "utf-32-be" and any(start[4:6]) else encoding


def _keep_bytes(error: UnicodeError) -> tuple[str, int]:
    """Like `surrogateescape`, for any byte: a damaged line must reach the rejections, not end the file."""
    assert isinstance(error, UnicodeDecodeError)
    return "".join(chr(0xDC00 + byte) for byte in error.object[error.start : error.end]), error.end


codecs.register_error("compledger.keep", _keep_bytes)


class _Rejoined(io.RawIOBase):
    """A stream with the bytes that were read to sniff it put back, since a pipe cannot seek."""

    def __init__(self, start: bytes, rest: IO[bytes]) -> None:
        self._start, self._read = start, getattr(rest, "read1", rest.read)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "memoryview") -> int:  # type: ignore[override]
        chunk, self._start = self._start or self._read(len(buffer)), b""
        buffer[: len(chunk)] = chunk
        return len(chunk)


def read_lines(
    stream: IO[bytes], name: str, longest: int = MAX_EVENT_BYTES, *, whole: tuple[str, ...] = ()
) -> Iterator[Message]:
    """A message for each line that is not blank. Memory is bounded, except by a line that starts as one of `whole`."""
    start = stream.read(6)
    encoding = sniff_encoding(start)
    # The built-in handler is far quicker on a file of garbage, and is enough for UTF-8.
    errors = "surrogateescape" if encoding == "utf-8" else "compledger.keep"
    text = io.TextIOWrapper(io.BufferedReader(_Rejoined(start, stream), 1 << 20), encoding, errors)
    # Room for a byte-order mark and the line's end, which are not part of the event.
    most = longest + 2
    number = 0
    read_ahead: deque[str] = deque()
    while line := read_ahead.popleft() if read_ahead else text.readline(most):
        number += 1
        place = f"{name}:{number}"
        if line.startswith("\0") and len(line) <= PREFIX_BYTES:
            # A schema id such as 10, 13 or 2570 puts line ends inside Schema Registry's prefix.
            while len(line) + sum(map(len, read_ahead)) <= PREFIX_BYTES and (more := text.readline(most)):
                read_ahead.append(more)
            if joined := _prefixed_event(line + "".join(read_ahead), encoding, text.newlines):
                line = joined
                read_ahead.clear()
        is_cut = len(line) >= most and not line.endswith("\n")
        if is_cut and line.startswith(whole):
            line += text.readline()
            is_cut = False
        if is_cut:
            head = _to_bytes(line, encoding)[0]
            size = len(head)
            while not line.endswith("\n") and (line := text.readline(most)):
                size += len(_to_bytes(line.removesuffix("\n"), encoding)[0])
            yield Message(place, head, size=size)
        elif line := line.strip(_BLANK):
            value, fault = _to_bytes(line, encoding)
            yield Message(place, value, (), None, fault)


def _prefixed_event(lines: str, encoding: str, line_ends: str | tuple[str, ...] | None) -> str | None:
    """The lines as one, if they are a prefix and the JSON behind it. `line_ends` are those that the file has had."""
    readings = [lines]
    if "\r\n" in (line_ends or ()):
        # Those two bytes in a prefix have been read as one.
        readings.append(lines[:PREFIX_BYTES].replace("\n", "\r\n", 1) + lines[PREFIX_BYTES:])
    for reading in readings:
        body, _ = _to_bytes(reading, encoding)
        if without_prefix(body) != body:
            return reading
    return None


def _to_bytes(line: str, encoding: str) -> tuple[bytes, str | None]:
    try:
        return line.encode(), None
    except UnicodeEncodeError:
        if encoding == "utf-8":
            return line.encode(errors="surrogateescape"), None
        return line.encode(errors="surrogatepass"), f"not {encoding.upper()}: the line holds bytes that cannot be read"
