import io
import tracemalloc

import pytest

from compledger.events.jsonl import read_lines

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
