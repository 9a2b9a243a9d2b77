import io
import tracemalloc

import pytest

from compledger.events.jsonl import read_lines
from compledger.events.wrappers import without_prefix

LINES = ['{"name": "Zoë \u2028 北"}', '{"id": 2}']


def values(raw):
    return [message.value.decode() for message in read_lines(io.BytesIO(raw), "file")]


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\n \n\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_any_encoding_and_line_end_reads_like_a_clean_file(mark, end, encoding):
    assert values((mark + end.join(LINES)).encode(encoding)) == LINES
    assert values((mark + end + end.join(LINES) + end).encode(encoding)) == LINES


def test_places_count_blank_lines():
    assert [m.place for m in read_lines(io.BytesIO(b"a\n\n\r\nb"), "file")] == ["file:1", "file:4"]


def test_a_damaged_line_keeps_its_bytes_and_spoils_no_other():
    assert [m.value for m in read_lines(io.BytesIO(b"a\n\xff\xfe\x00b\xc3\nc\n"), "f")] == [
        b"a",
        b"\xff\xfe\x00b\xc3",
        b"c",
    ]
    damaged = list(read_lines(io.BytesIO("a\n\ud800b\nc\n".encode("utf-16", "surrogatepass")), "f"))
    assert [bool(m.fault) for m in damaged] == [False, True, False]


def test_an_endless_line_is_measured_and_not_held():
    class Endless(io.RawIOBase):
        left = 200

        def read(self, size):
            self.left -= 1
            return b"x" * size if self.left > 0 else b"\nnext\n" if self.left == 0 else b""

    tracemalloc.start()
    huge, after = read_lines(Endless(), "file")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert huge.size > 1_000_000
    assert len(huge.value) < 1_000_010
    assert (after.place, after.value) == ("file:2", b"next")
    assert peak < 20_000_000


@pytest.mark.parametrize("schema_id", [0x0A0A, 0x0D0A, 0x0A0D, 0x0D0D, 0x0A0A0A, 0x0A01])
def test_line_ends_inside_a_registry_prefix_split_no_event(schema_id):
    line = b"\0" + schema_id.to_bytes(4) + b'{"a":1}\n'
    messages = list(read_lines(io.BytesIO(line * 2), "file"))
    assert [message.place for message in messages] == ["file:1", "file:2"]
    assert [without_prefix(message.value) for message in messages] == [b'{"a":1}'] * 2


def test_short_lines_of_zeros_that_are_no_prefix_stay_lines_of_their_own():
    messages = read_lines(io.BytesIO(b"{}\n{}\n\0\n\nx\nabc\n\0"), "file")
    assert [(message.place, message.value) for message in messages][2:] == [
        ("file:3", b"\0"),
        ("file:5", b"x"),
        ("file:6", b"abc"),
        ("file:7", b"\0"),
    ]
