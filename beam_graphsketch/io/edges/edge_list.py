"""Reads lists of edges, one on each line, in any layout."""

from collections.abc import Callable

import pyarrow as pa

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.splits import WHOLE, FileSplit, Items
from beam_graphsketch.io.text.layouts import Layout
from beam_graphsketch.io.text.lines import chunks_of, parsed


def read(layout_of: Callable[[FileSplit], Layout | None], piece: FileSplit) -> Items:
    if (layout := layout_of(piece)) is None:
        return
    chunks = chunks_of(piece, 1 if piece.start else layout.first_line)
    rows = 0
    for item in parsed(piece, chunks, layout.parse, layout.splitter.rows):
        rows += len(item) if isinstance(item, pa.Table) else 1
        yield item
    if (piece.start, piece.stop) == WHOLE and layout.entries and rows not in layout.entries:
        raise InputError(f"it says that it has {layout.entries[0]} entries, but it has {rows}")
    if piece.start == 0:
        yield from layout.declared()
