"""Recognises formats that are not read, to name them and to say how to convert them."""

import re
from typing import NamedTuple

from beam_graphsketch.errors import InputError


class _Unsupported(NamedTuple):
    name: str
    start: bytes
    """A pattern for the first bytes of a binary file, or for the top of a text file."""
    remedy: str


def _with_networkx(function: str) -> str:
    return f"convert it with networkx.to_pandas_edgelist({function}).to_parquet('edges.parquet')"


_WRITE_EDGES = "write its edges to Parquet or CSV, in the columns src, dst and weight"
_DECOMPRESS = "decompress it first; gzip, bzip2, xz, zstd, zip and tar are read"
_BINARY = [
    _Unsupported("an HDF5 file", rb"\x89HDF\r\n", f"open it with h5py, and {_WRITE_EDGES}"),
    _Unsupported("an Excel workbook", rb"\xd0\xcf\x11\xe0", "save the sheet as CSV"),
    _Unsupported(
        "a MATLAB file", rb"MATLAB \d\.\d MAT", "convert it with scipy.io.loadmat and mmwrite"
    ),
    _Unsupported("a NumPy array", rb"\x93NUMPY", f"open it with numpy.load, and {_WRITE_EDGES}"),
    _Unsupported("an SQLite database", rb"SQLite format 3\0", "export the table as CSV"),
    _Unsupported("a Python pickle", rb"\x80[\x02-\x05]", f"load it in Python, and {_WRITE_EDGES}"),
    _Unsupported(
        "a packet capture",
        rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n.{4}M<\+\x1a",
        "run Zeek on it, and read its conn.log",
    ),
    _Unsupported("compressed with LZ4", rb"\x04\x22\x4d\x18", _DECOMPRESS),
    _Unsupported("compressed with Snappy", rb"\xff\x06\0\0sNaPpY", _DECOMPRESS),
    _Unsupported("a 7z or RAR archive", rb"7z\xbc\xaf|Rar!\x1a", _DECOMPRESS),
]
_XML_PROLOG = rb"(?:<[?!][^>]*>\s*)*+"
_TEXT = [
    _Unsupported("GraphML", _XML_PROLOG + rb"<graphml\b", _with_networkx("read_graphml(PATH)")),
    _Unsupported("GEXF", _XML_PROLOG + rb"<gexf\b", _with_networkx("read_gexf(PATH)")),
    _Unsupported("XML or HTML", rb"<\?xml\s|(?i:<!doctype\s|<html\b)", _WRITE_EDGES),
    _Unsupported(
        "GML",
        rb"(?:(?:#|Creator\b|Version\b)[^\n]*\s*)*+graph\s*\[\s",
        _with_networkx("read_gml(PATH, 'id')"),
    ),
    _Unsupported(
        "a Pajek file",
        rb"(?:%[^\n]*\s*)*+(?i:\*network\b[^\n]*\s*)?(?i:\*vertices\s+\d)",
        _with_networkx("read_pajek(PATH)"),
    ),
    _Unsupported(
        "a node-link document",
        rb'\{\s*"(?:directed"\s*:\s*\w+\s*,\s*"multigraph"|nodes"\s*:\s*\[\s*\{)',
        "save its edges alone, as with jq '.links // .edges'",
    ),
    _Unsupported(
        "a Graphviz file",
        rb'(?:strict\s+)?(?:di)?graph\s*(?:\w+|"[^"]*")?\s*\{\s',
        _with_networkx("nx_pydot.read_dot(PATH)"),
    ),
]


def refuse_binary(head: bytes) -> None:
    """Raises if a file's first bytes are those of a format that is not read."""
    _refuse_any(_BINARY, head)


def refuse_text(top: bytes) -> None:
    """Raises if the top of a text file is that of a format that is not read."""
    _refuse_any(_TEXT, top)


def _refuse_any(formats: list[_Unsupported], start: bytes) -> None:
    for format in formats:
        if re.match(format.start, start, re.DOTALL):
            raise InputError(f"this is {format.name}, which is not read; {format.remedy}")
