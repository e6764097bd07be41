"""Lists the reader for each file format, and detects the format of a file."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.bad_rows import apply_error_policy
from beam_graphsketch.io.edges.splits import WHOLE, FileSplit, Items, Span
from beam_graphsketch.io.formats import (
    dense_matrix,
    edge_list,
    json_lines,
    konect_mtx_dimacs,
    metis,
    parquet_arrow,
    zeppelin,
)
from beam_graphsketch.io.saved.file_format import MAGIC
from beam_graphsketch.io.text import lines
from beam_graphsketch.io.text.layouts import chunks_from_top, edge_list_layout


class _Reader(NamedTuple):
    spans: Callable[[FileSplit], list[Span]]
    """Divides a whole file into spans that can be read independently."""
    read: Callable[[FileSplit], Items]
    """Reads one of those spans."""


def _edge_list_reader(format: str | None) -> _Reader:
    return _Reader(
        lines.spans_of, partial(edge_list.read, partial(edge_list_layout, format=format))
    )


_READERS = {
    "parquet": _Reader(parquet_arrow.parquet_spans, parquet_arrow.read_parquet),
    "arrow": _Reader(parquet_arrow.arrow_spans, parquet_arrow.read_arrow),
    "text": _edge_list_reader(None),
    "csv": _edge_list_reader("csv"),
    "tsv": _edge_list_reader("tsv"),
    "whitespace": _edge_list_reader("whitespace"),
    "snap": _edge_list_reader("whitespace"),
    "jsonl": _Reader(lines.spans_of, json_lines.read),
    "konect": _Reader(lines.spans_of, partial(edge_list.read, konect_mtx_dimacs.konect)),
    "mtx": _Reader(lines.spans_of, partial(edge_list.read, konect_mtx_dimacs.matrix_market)),
    "dimacs": _Reader(lines.spans_of, partial(edge_list.read, konect_mtx_dimacs.dimacs)),
    "metis": _Reader(lambda _: [WHOLE], metis.read),
    "matrix": _Reader(lambda _: [WHOLE], dense_matrix.read),
    "zeppelin": _Reader(zeppelin.spans_of, zeppelin.read),
}
_BY_FIRST_BYTES = {
    b"PAR1": "parquet",
    parquet_arrow.ARROW_FILE: "arrow",
    parquet_arrow.ARROW_STREAM: "arrow",
}
_EXTENSIONS = {
    "parquet": (".parquet", ".pq"),
    "arrow": (".arrow", ".arrows", ".feather", ".ipc"),
    "csv": (".csv",),
    "tsv": (".tsv",),
    "jsonl": (".jsonl", ".ndjson", ".json"),
    "mtx": (".mtx",),
    "dimacs": (".col", ".clq", ".gr", ".dimacs"),
    "metis": (".graph", ".metis"),
}
_BY_EXTENSION = {
    extension: format for format, extensions in _EXTENSIONS.items() for extension in extensions
}
_BY_FIRST_LINES = {
    re.compile(rb"%%MatrixMarket", re.IGNORECASE): "mtx",
    konect_mtx_dimacs.KONECT_BANNER: "konect",
    re.compile(rb'\{\s*"'): "jsonl",
    re.compile(rb"(?:c(?:\s[^\n]*)?\n\s*)*+p\s+[a-z]+\s+\d+\s+\d+\s*\n"): "dimacs",
}


def format_of(split: FileSplit) -> str:
    """Detects the format by the file's first bytes, extension or first lines, in that order."""
    head = split.file.head()
    if head.startswith(MAGIC):
        raise InputError("this is a saved sketch; in Python, read it with ReadSketch")
    for start, format in _BY_FIRST_BYTES.items():
        if head.startswith(start):
            return format
    if split.file.extension in _BY_EXTENSION:
        return _BY_EXTENSION[split.file.extension]
    top = next((chunk.text.lstrip() for chunk in chunks_from_top(split)), b"")
    for pattern, format in _BY_FIRST_LINES.items():
        if pattern.match(top):
            return format
    return "text"


def spans_of(split: FileSplit, format: str) -> list[Span]:
    """Divides the split's file into spans that can be read independently."""
    return _READERS[format].spans(split)


def read(split: FileSplit, format: str) -> Items:
    """Reads one split, and raises at a bad row unless the split has a dead-letter output."""
    return apply_error_policy(split, _READERS[format].read(split))
