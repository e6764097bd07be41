"""Reads a text file as chunks of whole lines, and parses the chunks in parallel.

Whatever the file's compression, encoding and line ends, a chunk is uncompressed UTF-8 whose lines
end in line feeds.
"""

import codecs
import io
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import pyarrow as pa

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges import splits
from beam_graphsketch.io.edges.bad_rows import bisect_bad_rows
from beam_graphsketch.io.edges.splits import WHOLE, FileSplit, Items, Span
from beam_graphsketch.io.filesystem import open_decompressed, open_file, warn
from beam_graphsketch.runtime.threads import parallel_map

# Both the size of one read and the limit on a line. A larger value spreads the fixed cost of an
# Arrow call over more rows, but every parsing thread holds a chunk of this size.
MAX_LINE_BYTES = 2**21
# How much is read at a possible split point, to find a line end that is outside quotes.
_PEEK_BYTES = 2**16
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Which of the first four bytes are zero, if UTF-16 text has no mark and starts with ASCII.
_UTF16_BY_ZERO_BYTES: dict[tuple[bool, ...], str] = {
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
# The start of a line that is neither blank nor a comment such as "# note".
_CONTENT = re.compile(rb"^(?![#%]+(?:[ \t]|$))[ \t,;]*+[^\s,;]", re.MULTILINE)
# A small compressed file can hold gigabytes of blank lines, and no real log has this much of them.
_MAX_FILLER_BYTES = 2**24
_LINE_END = re.compile(rb"\r\n|\r|\n")


class Chunk(NamedTuple):
    """Consecutive whole lines of a file, in UTF-8."""

    text: bytes
    line: int
    """The number of the chunk's first line, counted from 1 at the start of the split."""


class FillerLimit:
    """Refuses a file that goes on for too long with only blank lines and comments."""

    def __init__(self) -> None:
        self._bytes = 0

    def add(self, buffer: bytes) -> None:
        # The first line may be the end of a comment that began in the previous buffer.
        has_content = not buffer.isspace() and _CONTENT.search(buffer, buffer.find(b"\n") + 1)
        self._bytes = 0 if has_content else self._bytes + len(buffer)
        if self._bytes > _MAX_FILLER_BYTES:
            raise InputError(
                f"its blank lines and comments go on past the limit of {_MAX_FILLER_BYTES} bytes"
            )


def spans_of(split: FileSplit) -> list[Span]:
    """Divides a file into byte ranges of about `SPLIT_BYTES`, each starting at a row.

    A file stays whole if it is compressed, or if its encoding is not known to store a line end as a
    single byte.
    """
    file = split.file
    starts = [0]
    if file.size < 2 * splits.SPLIT_BYTES or file.codec():
        return [WHOLE]
    with open_file(file.path) as source:
        encoding = codecs.lookup(_encoding_of(split, source.read(4)) or "utf-8").name
        if not encoding.startswith(("utf-8", "cp12", "iso8859", "ascii")):
            return [WHOLE]
        for offset in range(splits.SPLIT_BYTES, file.size - splits.SPLIT_BYTES, splits.SPLIT_BYTES):
            source.seek(offset)
            sample = source.read(min(_PEEK_BYTES, splits.SPLIT_BYTES))
            _, *lines = _LINE_END.split(sample)
            # A quoted field may contain line ends. If one does, a nearby line has an odd number of
            # quotes, and the file is not split here.
            if len(lines) > 1 and not any(line.count(b'"') % 2 for line in lines[:-1]):
                starts.append(offset + next(_LINE_END.finditer(sample)).end())
    return list(zip(starts, [*starts[1:], None], strict=True))


def chunks_of(split: FileSplit, first_line: int = 1) -> Iterator[Chunk]:
    """Yields the split's text in chunks, skipping the lines before `first_line`."""
    rest = b""
    line = 1
    filler = FillerLimit()
    for buffer, is_last in buffers(split):
        filler.add(buffer)
        text = rest + buffer
        if line == 1 and not split.start and b"\0" in text.partition(b"\n")[0]:
            raise InputError(
                "this is not text, nor a binary format that is known; give its --format"
            )
        if text.find(b"\n", 0, MAX_LINE_BYTES + 1) < 0 and len(text) > MAX_LINE_BYTES:
            where = position_of(split, line)
            raise InputError(f"{where} is longer than the limit of {MAX_LINE_BYTES} bytes")
        end = len(text) if is_last else _end_of_rows(text)
        chunk = Chunk(_as_utf8(split, text[:end]), line)
        rest = text[end:]
        line += chunk.text.count(b"\n")
        if chunk.line < first_line:
            *skipped, kept = chunk.text.split(b"\n", first_line - chunk.line)
            chunk = Chunk(kept if chunk.line + len(skipped) == first_line else b"", first_line)
        if chunk.text:
            yield chunk


def chunks_from_top(split: FileSplit, first_line: int = 1) -> Iterator[Chunk]:
    """Yields chunks from the top of the file, wherever the split starts, reporting no progress."""
    return chunks_of(_from_top(split), first_line)


def top_of(split: FileSplit) -> bytes:
    """Returns the start of the file's text, which may end anywhere, without leading space."""
    buffer, _ = next(buffers(_from_top(split)), (b"", True))
    return buffer.removeprefix(codecs.BOM_UTF8).lstrip()


def _from_top(split: FileSplit) -> FileSplit:
    return replace(split, start=0, stop=None, report_progress=lambda _: None)


def parse_chunks(
    split: FileSplit,
    chunks: Iterable[Chunk],
    parse_text: Callable[[bytes], pa.Table],
    rows_of: Callable[[bytes], Iterable[bytes]] = io.BytesIO,
) -> Items:
    """Parses the chunks on several threads, and yields tables and rejected rows in file order.

    If `parse_text` refuses a chunk, `rows_of` cuts it into rows, among which the bad ones are found
    by bisection.
    """

    def parse(text: bytes) -> pa.Table:
        if b"\0" in text:  # A writer that crashed can leave zero bytes behind.
            raise InputError("the line holds a zero byte")
        return parse_text(text)

    def attempt(chunk: Chunk) -> tuple[Chunk, pa.Table | None]:
        with suppress(InputError):
            return chunk, parse(chunk.text)
        return chunk, None

    for chunk, table in parallel_map(attempt, chunks):
        if table is None:
            yield from _bisect_chunk(split, chunk, parse, list(rows_of(chunk.text)))
        else:
            yield table


def position_of(split: FileSplit, line: int) -> str:
    """Describes where a line is, for an error message.

    In a later split the line is counted from the split's first byte, because its number in the file
    is unknown without reading everything before it.
    """
    if split.start:
        return f"line {line} after byte {split.start}"
    return f"line {line}"


def _bisect_chunk(
    split: FileSplit, chunk: Chunk, parse: Callable[[bytes], pa.Table], rows: list[bytes]
) -> Items:
    """Yields the good rows of a chunk that failed to parse, and rejects the bad ones."""
    lines = list(accumulate((row.count(b"\n") for row in rows), initial=chunk.line))

    def describe(index: int) -> tuple[str, str]:
        text = rows[index].rstrip(b"\n").decode(errors="backslashreplace")
        return position_of(split, lines[index]), text

    def parse_range(start: int, stop: int) -> pa.Table:
        return parse(b"".join(rows[start:stop]))

    return bisect_bad_rows(split, parse_range, describe, range(len(rows)))


def buffers(split: FileSplit) -> Iterator[tuple[bytes, bool]]:
    """Yields buffers whose line ends are all line feeds, each with whether it is the last.

    Text whose encoding is known is converted to UTF-8 here. A buffer may end in the middle of a
    line.
    """
    decoder = None
    after_return = False
    for number, (buffer, following) in enumerate(pairwise(_raw_buffers(split))):
        if number == 0:
            encoding = _encoding_of(split, b"" if split.start else buffer)
            if encoding:
                decoder = codecs.getincrementaldecoder(encoding)()
        if decoder:
            try:
                buffer = decoder.decode(buffer, final=not following).encode()
            except UnicodeError as error:
                raise InputError(f"the text is not valid {encoding}: {error}") from None
        # A CR LF pair that straddles two buffers is still one line end.
        ends_in_return = buffer.endswith(b"\r")
        if after_return:
            buffer = buffer.removeprefix(b"\n")
        after_return = ends_in_return
        if b"\r" in buffer:
            buffer = buffer.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield buffer, not following


def _raw_buffers(split: FileSplit) -> Iterator[bytes]:
    """Yields the split's decompressed bytes in buffers, followed by one empty buffer."""
    with open_decompressed(split.file, split.start) as (stream, source):
        position = split.start
        while True:
            left = MAX_LINE_BYTES if split.stop is None else split.stop - position
            buffer = stream.read(min(left, MAX_LINE_BYTES))
            split.report_progress(source.tell() - position)
            position = source.tell()
            yield buffer
            if not buffer:
                return


def _encoding_of(split: FileSplit, start: bytes) -> str | None:
    """Returns the encoding by the byte-order mark, the user's choice or the zero bytes at `start`.

    None means that none of them decides, and `_as_utf8` tries UTF-8 and then Windows-1252.
    """
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if split.encoding:
        return split.encoding
    return _UTF16_BY_ZERO_BYTES.get(tuple(byte == 0 for byte in start[:4]))


def _as_utf8(split: FileSplit, text: bytes) -> bytes:
    """Removes UTF-8 byte-order marks, and converts text that appears to be Windows-1252."""
    if text.isascii():
        return text
    # Concatenated files have a byte-order mark at the start of each original file.
    text = text.replace(b"\n" + codecs.BOM_UTF8, b"\n").removeprefix(codecs.BOM_UTF8)
    with suppress(UnicodeError):
        text.decode()
        return text
    # If some lines are multibyte UTF-8, the invalid ones are damaged and will become bad rows.
    if not any(map(_is_multibyte_utf8, text.splitlines())):
        with suppress(UnicodeError):
            text = text.decode("cp1252").encode()
            warn(split.file, "it is not UTF-8, and is read as Windows-1252; or give its --encoding")
    return text


def _is_multibyte_utf8(line: bytes) -> bool:
    return not line.isascii() and "\ufffd" not in line.decode(errors="replace")


def _end_of_rows(text: bytes) -> int:
    """Returns the offset after the last line feed outside quotes, or else after the last one."""
    last = text.rfind(b"\n") + 1
    end = last
    quotes = text.count(b'"', 0, end) if b'"' in text else 0
    while quotes % 2:
        start = text.rfind(b"\n", 0, text.rfind(b'"', 0, end)) + 1
        quotes -= text.count(b'"', start, end)
        end = start
    return end or last
