"""A text file as chunks of whole lines: uncompressed, in UTF-8, and ending in line feeds."""

import codecs
import io
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import accumulate, pairwise
from typing import NamedTuple

import pyarrow as pa

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges import splits
from beam_graphsketch.io.edges.bad_rows import sift
from beam_graphsketch.io.edges.splits import WHOLE, FileSplit, Items, Span
from beam_graphsketch.io.filesystem import open_file, open_plain, warn
from beam_graphsketch.runtime.threads import parallel_map

MAX_LINE_BYTES = 2**21
_PEEK_BYTES = 2**16
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LINE_END = re.compile(rb"\r\n|\r|\n")


class Chunk(NamedTuple):
    text: bytes
    line: int
    """The number of its first line in the piece, from 1."""


def spans_of(piece: FileSplit) -> list[Span]:
    """Ranges of bytes that start at rows. Compressed and wide text is not split."""
    file = piece.file
    starts = [0]
    if file.size < 2 * splits.PIECE_BYTES or file.codec():
        return [WHOLE]
    with open_file(file.path) as source:
        encoding = codecs.lookup(_encoding_of(piece, source.read(4)) or "utf-8").name
        if not encoding.startswith(("utf-8", "cp12", "iso8859", "ascii")):
            return [WHOLE]
        for near in range(splits.PIECE_BYTES, file.size - splits.PIECE_BYTES, splits.PIECE_BYTES):
            source.seek(near)
            window = source.read(min(_PEEK_BYTES, splits.PIECE_BYTES))
            _, *lines = _LINE_END.split(window)
            # A quoted field may hold line ends. Then a line near by has an odd number of quotes.
            if len(lines) > 1 and not any(line.count(b'"') % 2 for line in lines[:-1]):
                starts.append(near + next(_LINE_END.finditer(window)).end())
    return list(zip(starts, [*starts[1:], None], strict=True))


def chunks_of(piece: FileSplit, first_line: int = 1) -> Iterator[Chunk]:
    """The piece from that line on."""
    rest = b""
    line = 1
    for block, is_last in _blocks(piece):
        text = rest + block
        if line == 1 and not piece.start and b"\0" in text.partition(b"\n")[0]:
            raise InputError(
                "this is not text, nor a binary format that is known; give its --format"
            )
        if text.find(b"\n", 0, MAX_LINE_BYTES + 1) < 0 and len(text) > MAX_LINE_BYTES:
            where = position_of(piece, line)
            raise InputError(f"{where} is longer than the limit of {MAX_LINE_BYTES} bytes")
        end = len(text) if is_last else _end_of_rows(text)
        chunk = Chunk(_as_utf8(piece, text[:end]), line)
        rest = text[end:]
        line += chunk.text.count(b"\n")
        if chunk.line < first_line:
            *skipped, kept = chunk.text.split(b"\n", first_line - chunk.line)
            chunk = Chunk(kept if chunk.line + len(skipped) == first_line else b"", first_line)
        if chunk.text:
            yield chunk


def parsed(
    piece: FileSplit,
    chunks: Iterable[Chunk],
    parse_text: Callable[[bytes], pa.Table],
    rows_of: Callable[[bytes], Iterable[bytes]] = io.BytesIO,
) -> Items:
    """Parse the chunks on several threads. `rows_of` cuts one that has a bad row."""

    def parse(text: bytes) -> pa.Table:
        if b"\0" in text:  # as a writer that crashed leaves them
            raise InputError("the line holds a zero byte")
        return parse_text(text)

    def attempt(chunk: Chunk) -> tuple[Chunk, pa.Table | None]:
        with suppress(InputError):
            return chunk, parse(chunk.text)
        return chunk, None

    for chunk, table in parallel_map(attempt, chunks):
        yield from (
            _sifted(piece, chunk, parse, list(rows_of(chunk.text))) if table is None else [table]
        )


def position_of(piece: FileSplit, line: int) -> str:
    """Counting the lines before a piece would mean reading them."""
    return f"line {line}" + f" after byte {piece.start}" * bool(piece.start)


def _sifted(
    piece: FileSplit, chunk: Chunk, parse: Callable[[bytes], pa.Table], rows: list[bytes]
) -> Items:
    lines = list(accumulate((row.count(b"\n") for row in rows), initial=chunk.line))

    def describe(at: int) -> tuple[str, str]:
        return position_of(piece, lines[at]), rows[at].rstrip(b"\n").decode(
            errors="backslashreplace"
        )

    return sift(piece, lambda a, b: parse(b"".join(rows[a:b])), describe, range(len(rows)))


def _blocks(piece: FileSplit) -> Iterator[tuple[bytes, bool]]:
    """Blocks with line feeds alone for line ends, and whether each is the last."""
    decoder = None
    after_return = False
    for number, (block, following) in enumerate(pairwise(_raw_blocks(piece))):
        if number == 0 and (encoding := _encoding_of(piece, b"" if piece.start else block)):
            decoder = codecs.getincrementaldecoder(encoding)()
        if decoder:
            try:
                block = decoder.decode(block, final=not following).encode()
            except UnicodeError as error:
                raise InputError(f"the text is not valid {encoding}: {error}") from None
        block, after_return = block.removeprefix(b"\n" * after_return), block.endswith(b"\r")
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield block, not following


def _raw_blocks(piece: FileSplit) -> Iterator[bytes]:
    """The last is empty."""
    with open_plain(piece.file, piece.start) as (stream, source):
        position = piece.start
        block = b"."
        while block:
            left = MAX_LINE_BYTES if piece.stop is None else piece.stop - position
            block = stream.read(min(left, MAX_LINE_BYTES))
            piece.advance(source.tell() - position)
            position = source.tell()
            yield block


def _encoding_of(piece: FileSplit, start: bytes) -> str | None:
    """None stands for UTF-8, or else for Windows-1252."""
    marked = [name for mark, name in _MARKS.items() if start.startswith(mark)]
    if marked or piece.encoding:
        return [*marked, piece.encoding][0]
    zeros = [byte == 0 for byte in start[:4]]
    return {(0, 1, 0, 1): "utf-16-le", (1, 0, 1, 0): "utf-16-be"}.get(tuple(zeros))  # type: ignore[arg-type]


def _as_utf8(piece: FileSplit, text: bytes) -> bytes:
    if text.isascii():
        return text
    # Files that were joined end to end have a mark at the start of each.
    text = text.replace(b"\n" + codecs.BOM_UTF8, b"\n").removeprefix(codecs.BOM_UTF8)
    with suppress(UnicodeError):
        text.decode()
        return text
    # Among lines that are in UTF-8, one that is not is damaged, and will be a bad row.
    if not any(map(_is_wide_utf8, text.splitlines())):
        with suppress(UnicodeError):
            text = text.decode("cp1252").encode()
            warn(piece.file, "it is not UTF-8, and is read as Windows-1252; or give its --encoding")
    return text


def _is_wide_utf8(line: bytes) -> bool:
    return not line.isascii() and "\ufffd" not in line.decode(errors="replace")


def _end_of_rows(text: bytes) -> int:
    """Just past the last line feed outside quotes, or else past the last one of all."""
    last = end = text.rfind(b"\n") + 1
    quotes = text.count(b'"', 0, end) if b'"' in text else 0
    while quotes % 2:
        start = text.rfind(b"\n", 0, text.rfind(b'"', 0, end)) + 1
        quotes = quotes - text.count(b'"', start, end)
        end = start
    return end or last
