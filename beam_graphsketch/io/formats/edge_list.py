"""Reads the text formats that have one edge per line: CSV, TSV, KONECT, DIMACS and others."""

from collections.abc import Callable

import pyarrow as pa

from beam_graphsketch.io.edges.splits import WHOLE, FileSplit, Items, Span
from beam_graphsketch.io.text import lines
from beam_graphsketch.io.text.layouts import Layout

LayoutOf = Callable[[FileSplit], Layout | None]
"""Detects the layout of a split's file, which is None if the file is empty."""


def counted_spans(layout_of: LayoutOf, split: FileSplit) -> list[Span]:
    """Divides a file that may declare its number of rows, and checks that number.

    No reader of a part of the file could. So a file of several splits is read once more, here.
    """
    spans = lines.spans_of(split)
    layout = layout_of(split) if len(spans) > 1 else None
    if layout is not None and layout.declared_row_counts:
        chunks = lines.chunks_from_top(split, layout.first_line)

        def first_column(text: bytes) -> pa.Table:
            return pa.table(layout.splitter.fields(text)[:1] or [pa.array([])], names=["field"])

        items = lines.parse_chunks(split, chunks, first_column, layout.splitter.rows)
        layout.check_row_count(sum(map(_rows_of, items)))
    return spans


def read(layout_of: LayoutOf, split: FileSplit) -> Items:
    layout = layout_of(split)
    if layout is None:
        return
    chunks = lines.chunks_of(split, 1 if split.start else layout.first_line)
    rows = 0
    for item in lines.parse_chunks(split, chunks, layout.parse, layout.splitter.rows):
        rows += _rows_of(item)
        yield item
    if (split.start, split.stop) == WHOLE:
        layout.check_row_count(rows)
    if split.start == 0:
        yield from layout.declared_vertices()


def _rows_of(item: object) -> int:
    """Returns the number of rows in a table, and 1 for a rejected row."""
    return len(item) if isinstance(item, pa.Table) else 1
