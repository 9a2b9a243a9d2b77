"""Reads JSON Lines as messages, whatever editor or shell wrote the file."""

import codecs
import io
from collections import deque
from collections.abc import Iterator
from itertools import count
from typing import IO

from compledger.events.envelope import Message
from compledger.events.limits import MAX_EVENT_BYTES
from compledger.events.named_rows import from_fields
from compledger.events.wrappers import PREFIX_BYTES, without_prefix

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Text that starts in ASCII shows its encoding by where the zero bytes fall.
_ENCODING_BY_ZEROS: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_WIDEST_CHARACTER_BYTES = 4
# One character, and enough of the next to tell UTF-32 from Schema Registry's prefix.
_SNIFFED_BYTES = 6
_BUFFER_BYTES = 1 << 20
_BLANK = " \t\r\n\ufeff\x1a"


def sniff_encoding(start: bytes) -> str:
    """The encoding that a file's first bytes show, or else UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    zeros = tuple(byte == 0 for byte in start[:_WIDEST_CHARACTER_BYTES])
    encoding = _ENCODING_BY_ZEROS.get(zeros, "utf-8")
    # Schema Registry's prefix can start with three zeros too, but the next character's two do not follow it.
    if encoding == "utf-32-be" and any(start[_WIDEST_CHARACTER_BYTES:_SNIFFED_BYTES]):
        return "utf-8"
    return encoding


def _keep_bytes(error: UnicodeError) -> tuple[str, int]:
    """Like `surrogateescape`, for any byte: a damaged line must reach the rejections, not end the file."""
    assert isinstance(error, UnicodeDecodeError)
    undecodable = error.object[error.start : error.end]
    surrogates = "".join(chr(0xDC00 + byte) for byte in undecodable)
    return surrogates, error.end


codecs.register_error("compledger.keep", _keep_bytes)


class _Rejoined(io.RawIOBase):
    """A stream with the bytes that were read to sniff it put back, since a pipe cannot seek."""

    def __init__(self, start: bytes, rest: IO[bytes]) -> None:
        self._start = start
        self._read = getattr(rest, "read1", rest.read)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "memoryview") -> int:  # type: ignore[override]
        chunk = self._start or self._read(len(buffer))
        self._start = b""
        buffer[: len(chunk)] = chunk
        return len(chunk)


def read_lines(
    stream: IO[bytes], name: str, longest: int = MAX_EVENT_BYTES, *, whole: tuple[str, ...] = ()
) -> Iterator[Message]:
    """A message for each line that is not blank. Memory is bounded, except by a line that starts as one of `whole`."""
    text = _as_text(stream)
    encoding = text.encoding
    # Room for a byte-order mark and the line's end, which are not part of the event.
    most_characters = longest + 2
    read_ahead: deque[str] = deque()
    message_from_fields = from_fields(Message)
    for line_number in count(1):
        line = read_ahead.popleft() if read_ahead else text.readline(most_characters)
        if not line:
            return
        place = f"{name}:{line_number}"
        if len(line) <= PREFIX_BYTES and line.startswith("\0"):
            line = _joined_across_prefix(line, text, read_ahead, most_characters)
        is_cut = len(line) >= most_characters and not line.endswith("\n")
        if is_cut:
            if not line.startswith(whole):
                yield _cut_message(place, line, text, most_characters)
                continue
            line += text.readline()
        line = line.strip(_BLANK)
        if line:
            value, fault = _to_bytes(line, encoding)
            # The blanks are the headers and the size.
            yield message_from_fields((place, value, (), None, fault))


def _as_text(stream: IO[bytes]) -> io.TextIOWrapper:
    """A stream as text in the encoding that it shows. Bytes that cannot be read become surrogates."""
    start = stream.read(_SNIFFED_BYTES)
    encoding = sniff_encoding(start)
    # The built-in handler is far quicker on a file of garbage, and is enough for UTF-8.
    errors = "surrogateescape" if encoding == "utf-8" else "compledger.keep"
    buffered = io.BufferedReader(_Rejoined(start, stream), _BUFFER_BYTES)
    return io.TextIOWrapper(buffered, encoding, errors)


def _cut_message(place: str, line_start: str, text: io.TextIOWrapper, most_characters: int) -> Message:
    """The start of a line that is too long, with the whole line's size. The rest is read and dropped."""
    kept_bytes, _ = _to_bytes(line_start, text.encoding)
    size = len(kept_bytes)
    while piece := text.readline(most_characters):
        dropped_bytes, _ = _to_bytes(piece.removesuffix("\n"), text.encoding)
        size += len(dropped_bytes)
        if piece.endswith("\n"):
            break
    return Message(place, kept_bytes, size=size)


def _joined_across_prefix(line: str, text: io.TextIOWrapper, read_ahead: deque[str], most_characters: int) -> str:
    """A short line with those after it, if together they are one event behind Schema Registry's prefix.

    A schema id such as 10, 13 or 2570 puts line ends inside the prefix. If the lines are not one event, the short line
    is returned alone and the others wait in `read_ahead`.
    """
    lines = line + "".join(read_ahead)
    while len(lines) <= PREFIX_BYTES:
        next_line = text.readline(most_characters)
        if not next_line:
            break
        read_ahead.append(next_line)
        lines += next_line
    event_line = _prefixed_event(lines, text.encoding, text.newlines)
    if event_line is None:
        return line
    read_ahead.clear()
    return event_line


def _prefixed_event(lines: str, encoding: str, line_ends: str | tuple[str, ...] | None) -> str | None:
    """The lines as one, if they are a prefix and the JSON behind it. `line_ends` are those that the file has had."""
    readings = [lines]
    if "\r\n" in (line_ends or ()):
        # Those two bytes in a prefix have been read as one.
        prefix = lines[:PREFIX_BYTES].replace("\n", "\r\n", 1)
        readings.append(prefix + lines[PREFIX_BYTES:])
    for reading in readings:
        body, _ = _to_bytes(reading, encoding)
        if without_prefix(body) != body:
            return reading
    return None


def _to_bytes(line: str, encoding: str) -> tuple[bytes, str | None]:
    """A line in UTF-8, and its fault if it has one that those bytes cannot show."""
    try:
        return line.encode(), None
    except UnicodeEncodeError:
        if encoding == "utf-8":
            return line.encode(errors="surrogateescape"), None
        return line.encode(errors="surrogatepass"), f"not {encoding.upper()}: the line holds bytes that cannot be read"
