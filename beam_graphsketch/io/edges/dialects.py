"""The conventions of well-known loggers. They apply in any file format that has headers."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from beam_graphsketch.io.edges.operations import DELTAS


class Dialect(NamedTuple):
    """What a logger calls its columns, and what its values mean."""

    headers: Mapping[str, tuple[str, ...]] = {}
    """The headers of some roles, in lower case. They replace the usual ones."""
    nulls: tuple[str, ...] = ()
    """Its spellings of a missing value."""
    deltas: Mapping[str, int] = DELTAS
    """The delta of each operation."""
    has_empty_rows: bool = False
    """Whether a row without either end is normal, and says that nothing happened."""


PLAIN = Dialect()
# Zeek's column `action` says what was done over a connection, and not to it.
_ZEEK = Dialect(
    headers={"src": ("id.orig_h",), "dst": ("id.resp_h",), "time": ("ts",), "op": ()},
    nulls=("-", "(empty)"),
)
# A rejected flow names its hosts, and connects nothing. A row of NODATA or SKIPDATA has no hosts.
_AWS_FLOW_LOG = Dialect(
    headers={"src": ("srcaddr",), "dst": ("dstaddr",), "time": ("start",)},
    nulls=("-",),
    deltas={**DELTAS, "accept": 1, "reject": 0},
    has_empty_rows=True,
)
_DIALECTS = (_ZEEK, _AWS_FLOW_LOG)
DIALECT_HEADERS = {
    name for dialect in _DIALECTS for names in dialect.headers.values() for name in names
}


def dialect_of(header: Sequence[str]) -> Dialect:
    """Returns the dialect whose two ends are among the headers, or else `PLAIN`."""
    lowered = {name.strip().lower() for name in header}
    for dialect in _DIALECTS:
        if lowered.issuperset(dialect.headers["src"] + dialect.headers["dst"]):
            return dialect
    return PLAIN
