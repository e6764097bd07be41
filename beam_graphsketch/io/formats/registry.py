"""Lists the reader for each file format, and detects the format of a file."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import pyarrow as pa

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges import unsupported_formats
from beam_graphsketch.io.edges.bad_rows import apply_error_policy
from beam_graphsketch.io.edges.operations import ImageCount
from beam_graphsketch.io.edges.splits import WHOLE, FileSplit, Items, Span
from beam_graphsketch.io.formats import (
    avro,
    dense_matrix,
    edge_list,
    json_array,
    json_lines,
    konect_mtx_dimacs,
    metis,
    networkx_edgelist,
    orc,
    parquet_arrow,
    zeek,
    zeppelin,
)
from beam_graphsketch.io.saved.file_format import MAGIC
from beam_graphsketch.io.text import lines
from beam_graphsketch.io.text.detection import edge_list_layout


class _Reader(NamedTuple):
    spans: Callable[[FileSplit], list[Span]]
    """Divides a whole file into spans that can be read independently."""
    read: Callable[[FileSplit], Items]
    """Reads one of those spans."""


def _text_reader(layout_of: edge_list.LayoutOf) -> _Reader:
    return _Reader(lines.spans_of, partial(edge_list.read, layout_of))


def _edge_list_reader(format: str | None) -> _Reader:
    return _text_reader(partial(edge_list_layout, format=format))


def _counted_reader(layout_of: edge_list.LayoutOf) -> _Reader:
    return _Reader(partial(edge_list.counted_spans, layout_of), partial(edge_list.read, layout_of))


_READERS = {
    "parquet": _Reader(parquet_arrow.parquet_spans, parquet_arrow.read_parquet),
    "arrow": _Reader(parquet_arrow.arrow_spans, parquet_arrow.read_arrow),
    "orc": _Reader(orc.spans_of, orc.read),
    "avro": _Reader(avro.spans_of, avro.read),
    "text": _edge_list_reader(None),
    "csv": _edge_list_reader("csv"),
    "tsv": _edge_list_reader("tsv"),
    "whitespace": _edge_list_reader("whitespace"),
    "snap": _edge_list_reader("whitespace"),
    "jsonl": _Reader(lines.spans_of, json_lines.read),
    "json": _Reader(lambda _: [WHOLE], json_array.read),
    "zeek": _text_reader(zeek.layout),
    "networkx": _text_reader(networkx_edgelist.layout),
    "konect": _counted_reader(konect_mtx_dimacs.konect),
    "mtx": _counted_reader(konect_mtx_dimacs.matrix_market),
    "dimacs": _counted_reader(konect_mtx_dimacs.dimacs),
    "metis": _Reader(lambda _: [WHOLE], metis.read),
    "matrix": _Reader(lambda _: [WHOLE], dense_matrix.read),
    "zeppelin": _Reader(zeppelin.spans_of, zeppelin.read),
}
_BY_FIRST_BYTES = {
    b"PAR1": "parquet",
    avro.MAGIC: "avro",
    parquet_arrow.ARROW_FILE: "arrow",
    parquet_arrow.ARROW_STREAM: "arrow",
}
_EXTENSIONS = {
    "parquet": (".parquet", ".pq"),
    "arrow": (".arrow", ".arrows", ".feather", ".ipc"),
    "orc": (".orc",),
    "avro": (".avro",),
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
    re.compile(rb"%%?MatrixMarket", re.IGNORECASE): "mtx",
    konect_mtx_dimacs.KONECT_BANNER: "konect",
    json_array.START: "json",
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
    if orc.is_orc(split.file):
        return "orc"
    unsupported_formats.refuse_binary(head)
    by_extension = _BY_EXTENSION.get(split.file.extension)
    if by_extension in ("parquet", "arrow", "orc", "avro"):
        return by_extension
    top = lines.top_of(split)
    unsupported_formats.refuse_text(top)
    if zeek.BANNER.match(top):
        return "zeek"
    if by_extension == "jsonl":
        return "json" if top.startswith(b"[") else "jsonl"
    by_first_lines = (format for pattern, format in _BY_FIRST_LINES.items() if pattern.match(top))
    format = by_extension or next(by_first_lines, "text")
    # Roles by position say that the user wants the dict's words as plain fields.
    may_be_networkx = format in ("text", "csv", "tsv") and not split.columns.by_position
    return "networkx" if may_be_networkx and networkx_edgelist.FIRST_ROW.match(top) else format


def spans_of(split: FileSplit, format: str) -> list[Span]:
    """Divides the split's file into spans that can be read independently."""
    return _READERS[format].spans(split)


def read(split: FileSplit, format: str) -> Items:
    """Reads one split, and raises at a bad row unless the split has a dead-letter output."""
    images = ImageCount()
    for item in apply_error_policy(split, _READERS[format].read(split)):
        if isinstance(item, pa.Table):
            images.add(item)
        else:
            images.add_rejected(item.text)
        yield item
    # A feed that is partitioned by its operation has the two images in different files.
    if "op" not in split.columns.partition_values(split.file, {}):
        images.check(is_top_of_file=split.start == 0)
