"""The formats of logs, and how a file's own is found."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges import (
    dense_matrix,
    json_lines,
    konect_mtx_dimacs,
    metis,
    parquet_arrow,
    zeppelin,
)
from beam_graphsketch.io.edges import edge_list as text
from beam_graphsketch.io.edges.bad_rows import judged
from beam_graphsketch.io.edges.splits import WHOLE, FileSplit, Items, Span
from beam_graphsketch.io.saved.file_format import MAGIC
from beam_graphsketch.io.text import lines
from beam_graphsketch.io.text.layouts import edge_list, top_of


class _Reader(NamedTuple):
    spans: Callable[[FileSplit], list[Span]]
    read: Callable[[FileSplit], Items]


def _edge_list(format: str | None) -> _Reader:
    return _Reader(lines.spans_of, partial(text.read, partial(edge_list, format=format)))


_READERS = {
    "parquet": _Reader(parquet_arrow.parquet_spans, parquet_arrow.read_parquet),
    "arrow": _Reader(parquet_arrow.arrow_spans, parquet_arrow.read_arrow),
    "text": _edge_list(None),
    "csv": _edge_list("csv"),
    "tsv": _edge_list("tsv"),
    "whitespace": _edge_list("whitespace"),
    "snap": _edge_list("whitespace"),
    "jsonl": _Reader(lines.spans_of, json_lines.read),
    "konect": _Reader(lines.spans_of, partial(text.read, konect_mtx_dimacs.konect)),
    "mtx": _Reader(lines.spans_of, partial(text.read, konect_mtx_dimacs.matrix_market)),
    "dimacs": _Reader(lines.spans_of, partial(text.read, konect_mtx_dimacs.dimacs)),
    "metis": _Reader(lambda _: [WHOLE], metis.read),
    "matrix": _Reader(lambda _: [WHOLE], dense_matrix.read),
    "zeppelin": _Reader(zeppelin.spans_of, zeppelin.read),
}
_BY_FIRST_BYTES = {
    b"PAR1": "parquet",
    parquet_arrow.ARROW_FILE: "arrow",
    parquet_arrow.ARROW_STREAM: "arrow",
}
_BY_EXTENSION = {
    extension: format
    for format, extensions in {
        "parquet": ".parquet .pq",
        "arrow": ".arrow .arrows .feather .ipc",
        "csv": ".csv",
        "tsv": ".tsv",
        "jsonl": ".jsonl .ndjson .json",
        "mtx": ".mtx",
        "dimacs": ".col .clq .gr .dimacs",
        "metis": ".graph .metis",
    }.items()
    for extension in extensions.split()
}
_BY_FIRST_LINES = {
    re.compile(rb"%%MatrixMarket", re.IGNORECASE): "mtx",
    konect_mtx_dimacs.KONECT_BANNER: "konect",
    re.compile(rb'\{\s*"'): "jsonl",
    re.compile(rb"(?:c(?:\s[^\n]*)?\n\s*)*+p\s+[a-z]+\s+\d+\s+\d+\s*\n"): "dimacs",
}


def format_of(piece: FileSplit) -> str:
    """By the file's first bytes, its extension or its first lines, in that order."""
    head = piece.file.head()
    if head.startswith(MAGIC):
        raise InputError("this is a saved sketch; in Python, read it with ReadSketch")
    for start, format in _BY_FIRST_BYTES.items():
        if head.startswith(start):
            return format
    if piece.file.extension in _BY_EXTENSION:
        return _BY_EXTENSION[piece.file.extension]
    top = next((chunk.text.lstrip() for chunk in top_of(piece)), b"")
    return next((name for sign, name in _BY_FIRST_LINES.items() if sign.match(top)), "text")


def spans_of(piece: FileSplit, format: str) -> list[Span]:
    return _READERS[format].spans(piece)


def read(piece: FileSplit, format: str) -> Items:
    return judged(piece, _READERS[format].read(piece))
