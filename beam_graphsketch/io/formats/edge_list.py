"""Reads the text formats that have one edge per line: CSV, TSV, KONECT, DIMACS and others."""

from collections.abc import Callable

import pyarrow as pa

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.splits import WHOLE, FileSplit, Items
from beam_graphsketch.io.text.layouts import Layout
from beam_graphsketch.io.text.lines import chunks_of, parse_chunks


def read(layout_of: Callable[[FileSplit], Layout | None], split: FileSplit) -> Items:
    """Reads a split by the layout that `layout_of` detects, which is None for an empty file."""
    layout = layout_of(split)
    if layout is None:
        return
    chunks = chunks_of(split, 1 if split.start else layout.first_line)
    rows = 0
    for item in parse_chunks(split, chunks, layout.parse, layout.splitter.rows):
        rows += len(item) if isinstance(item, pa.Table) else 1
        yield item
    # The declared number of rows can be checked only if one worker has read them all.
    is_whole_file = (split.start, split.stop) == WHOLE
    expected = layout.declared_row_counts
    if is_whole_file and expected and rows not in expected:
        raise InputError(f"it says that it has {expected[0]} entries, but it has {rows}")
    if split.start == 0:
        yield from layout.declared_vertices()
