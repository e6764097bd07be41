"""Reads a JSON array of objects, without holding the whole file.

Each element is cut out as one line, so that it is read exactly like a row of JSON Lines.
"""

import codecs
import json
import re
from collections.abc import Iterator

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.splits import FileSplit, Items, RejectedRow
from beam_graphsketch.io.formats import json_lines
from beam_graphsketch.io.text import lines
from beam_graphsketch.io.text.lines import Chunk

START = re.compile(rb"\[\s*(?:\{\s*[\"}]|\]\s*\Z)")
"""Matches the top of such a file."""
_AFTER_ELEMENT = re.compile(r"\s*([,\]])\s*")


def read(split: FileSplit) -> Items:
    for item in json_lines.read_chunks(split, _chunks(split)):
        if isinstance(item, RejectedRow):
            item = item._replace(position=item.position.replace("line", "element"))
        yield item


def _chunks(split: FileSplit) -> Iterator[Chunk]:
    """Yields the elements as lines. The number of a line is that of its element."""
    rest = ""
    number = 1
    is_open = False
    is_closed = False
    for new_text, is_last in _texts(split):
        text = (rest + new_text).lstrip()
        if text and not is_open:
            if not text.startswith("["):
                raise InputError("this is not a JSON array; for one object per line, use jsonl")
            text = text[1:].lstrip()
            is_open = True
        if not is_closed and number == 1 and text.startswith("]"):
            text = text[1:]
            is_closed = True
        if not is_closed:
            elements, text, is_closed = _whole_elements(text)
            if elements:
                yield Chunk("".join(elements).encode(), number)
            number += len(elements)
        rest = text.lstrip()
        if is_closed and rest:
            raise InputError(f"text follows the end of the array: {rest!r:.100}")
        if len(rest) > lines.MAX_LINE_BYTES or (is_last and is_open and not is_closed):
            raise InputError(
                f"element {number} is cut off, is not JSON, or is longer than the limit of"
                f" {lines.MAX_LINE_BYTES} bytes: {rest!r:.100}"
            )


def _whole_elements(text: str) -> tuple[list[str], str, bool]:
    """Returns the elements that are complete as lines, the rest, and whether the array ended."""
    decode = json.JSONDecoder().raw_decode
    elements: list[str] = []
    start = 0
    while True:
        try:
            _, end = decode(text, start)
        except (ValueError, RecursionError):
            return elements, text[start:], False
        after = _AFTER_ELEMENT.match(text, end)
        if after is None:
            return elements, text[start:], False
        # JSON has no line end inside a string, so this changes only the space between values.
        elements.append(text[start:end].replace("\n", " ") + "\n")
        start = after.end()
        if after[1] == "]":
            return elements, text[start:], True


def _texts(split: FileSplit) -> Iterator[tuple[str, bool]]:
    """Yields the file's text in parts, each with whether it is the last."""
    decoder = codecs.getincrementaldecoder("utf-8-sig")()
    filler = lines.FillerLimit()
    for buffer, is_last in lines.buffers(split):
        filler.add(buffer)
        try:
            yield decoder.decode(buffer, is_last), is_last
        except UnicodeError:
            raise InputError("the text is not UTF-8; give the file's --encoding") from None
