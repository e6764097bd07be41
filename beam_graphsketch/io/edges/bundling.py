"""Divides the files of a log into splits, and groups the splits into elements of a similar size.

A runner never divides an element, and each bundle shuffles a sketch of all the vertices that it
names. So small files and spans are grouped until their bundle is worth that shuffle. The files are
taken as laid end to end, and a split is keyed by the range of `bundle_bytes` that it starts in.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from beam_graphsketch.io.edges.splits import FileSplit
from beam_graphsketch.io.filesystem import File, cached, is_local, naming_errors
from beam_graphsketch.io.formats import registry
from beam_graphsketch.io.storage.file_list import FileList

# The files are dealt out in this many groups, which bounds the workers that divide them.
_FILE_GROUPS = 1024
# A remote file below this size is one split, and its format is detected when it is read. To look at
# it beforehand would fetch a good part of it twice.
_MIN_REMOTE_BYTES_TO_DIVIDE = 2**25
# To open a file takes about as long as to read this much, so a smaller one counts as this large.
_MIN_FILE_BYTES = 2**20

Listed = tuple[tuple[Any, ...], bool, int]
"""The fields of a `File`, whether it lists vertices, and the size of the files before it."""


def numbered_files(
    _: None, logs: FileList | None, vertex_lists: FileList | None
) -> Iterator[tuple[int, Listed]]:
    """Yields each file, keyed by the group in which it is divided into splits."""
    offset = 0
    for file_list, is_vertex_list in ((logs, False), (vertex_lists, True)):
        files = file_list.files if file_list else []
        for index, file in enumerate(files):
            yield index * _FILE_GROUPS // len(files), (tuple(file), is_vertex_list, offset)
            offset += max(file.size, _MIN_FILE_BYTES)


def keyed_spans(
    listed: Any, templates: dict[bool, FileSplit], format: str | None, bundle_bytes: int
) -> Iterator[tuple[int, Any]]:
    """Yields `(key, (listed, format, span))` for each split of a `Listed` file.

    The span is None if the file has not been looked at, and then so is the format, unless the user
    has given it.
    """
    fields, is_vertex_list, offset = listed
    file = File(*fields)
    if is_vertex_list:
        format = None
    is_small_remote = not is_local(file.path) and file.size < _MIN_REMOTE_BYTES_TO_DIVIDE
    if is_small_remote or file.is_empty_table:
        yield offset // bundle_bytes, (listed, format, None)
        return
    with naming_errors(file.name), cached(file) as opened:
        split = replace(templates[is_vertex_list], file=opened)
        format = format or registry.format_of(split)
        spans = registry.spans_of(split, format)
    for number, span in enumerate(spans):
        start = offset + file.size * number // len(spans)
        yield start // bundle_bytes, (listed, format, span)


def in_log_order(splits: Any) -> list[Any]:
    """Sorts the values of one key of `keyed_spans`, which a shuffle delivers in any order."""

    def position(split: Any) -> tuple[int, int]:
        (_, _, offset), _, span = split
        return offset, span[0] if span else 0

    return sorted(splits, key=position)
