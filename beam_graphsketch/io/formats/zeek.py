"""Detects the layout of a Zeek log, whose preamble gives the separator and the columns.

Zeek's logs in JSON need no reader of their own: `edges/dialects.py` knows their fields.
"""

import io
import re
from collections.abc import Iterator
from typing import Any

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.splits import FileSplit
from beam_graphsketch.io.text.detection import layout_with_sample
from beam_graphsketch.io.text.fields import unquoted_fields
from beam_graphsketch.io.text.layouts import Layout
from beam_graphsketch.io.text.lines import chunks_from_top

BANNER = re.compile(rb"#separator (?:\\x([0-7][0-9a-fA-F])|([!-~\t]))\n")
_FIELDS = re.compile(rb"^#fields[^\n]([^\n]*)", re.MULTILINE)
_DIRECTIVE = re.compile(rb"^#[^\n]*\n?", re.MULTILINE)


class _ZeekSplitter:
    """Splits rows without regard to quotes, which Zeek does not use, and drops the # lines."""

    delimiter = None

    def __init__(self, separator: bytes, header: bytes) -> None:
        self._separator = separator
        self._header = header

    def rows(self, chunk: bytes) -> Iterator[bytes]:
        return io.BytesIO(chunk)

    def fields(self, chunk: bytes) -> list[Any]:
        if chunk.startswith(b"#") or b"\n#" in chunk:
            if any(header != self._header for header in _FIELDS.findall(chunk)):
                raise InputError("this header has other columns than the first; split the file")
            chunk = _DIRECTIVE.sub(b"", chunk)
        return unquoted_fields(chunk, self._separator, self._header.count(self._separator) + 1)


def layout(split: FileSplit) -> Layout | None:
    """Returns the layout of a Zeek log, or None if the file is empty."""
    chunk = next(chunks_from_top(split), None)
    if chunk is None:
        return None
    banner = BANNER.match(chunk.text)
    fields = _FIELDS.search(chunk.text)
    if banner is None or fields is None:
        raise InputError("a Zeek log starts with '#separator', and has a line '#fields'")
    separator = bytes.fromhex(banner[1].decode()) if banner[1] else banner[2]
    if separator in b"\0\n\r":
        raise InputError(f"{separator!r} cannot separate fields")
    header = [name.decode(errors="replace") for name in fields[1].split(separator)]
    indices = split.columns.role_indices(split.file, header)
    return layout_with_sample(split, chunk, _ZeekSplitter(separator, fields[1]), indices, header)
