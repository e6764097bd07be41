"""Reads ORC files. A split is a range of stripes."""

from typing import Any

from beam_graphsketch.io.edges import splits
from beam_graphsketch.io.edges.splits import WHOLE, FileSplit, Items, Span
from beam_graphsketch.io.filesystem import File, seekable
from beam_graphsketch.io.formats.columnar import ColumnarLayout
from beam_graphsketch.sketches.ingest.buffer import CHUNK_ROWS

_MAGIC = b"ORC"


def is_orc(file: File) -> bool:
    """Looks at both ends of the file, since a list of genes, too, may start with ORC."""
    if not file.head().startswith(_MAGIC):
        return False
    with seekable(file) as source:
        source.seek(0, 2)
        # The last byte is the length of the postscript, which ends in the magic number.
        source.seek(max(0, source.tell() - len(_MAGIC) - 1))
        ending = bytes(source.read(len(_MAGIC) + 1))
    return ending.startswith(_MAGIC) and ending[-1:] not in b"\r\n" and ending[-1:] < b"0"


def spans_of(split: FileSplit) -> list[Span]:
    if split.file.codec():
        return [WHOLE]
    with seekable(split.file) as source:
        stripes = _open(source).nstripes
    return splits.equal_spans(stripes, max(1, stripes * splits.SPLIT_BYTES // split.file.size))


def read(split: FileSplit) -> Items:
    with seekable(split.file) as source:
        reader = _open(source)
        layout = ColumnarLayout(split, reader.schema)
        for number in range(reader.nstripes)[split.start : split.stop]:
            stripe = reader.read_stripe(number, _selected(layout.names))
            stripe.validate(full=True)  # Arrow does not check that ORC's text is UTF-8.
            split.report_progress(split.file.size / reader.nstripes)
            for start in range(0, len(stripe), CHUNK_ROWS):
                items = layout.updates(stripe[start : start + CHUNK_ROWS], start)
                yield from splits.located_in(items, f"stripe {number + 1}")


def _selected(names: list[str]) -> list[str] | None:
    """Returns the columns to ask for. ORC would take a dot in a name for a nested field."""
    return None if any("." in name for name in names) else names


def _open(source: Any) -> Any:
    from pyarrow import orc  # Its library takes time to load, and few jobs need it.

    return orc.ORCFile(source)
