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
    deltas={**DELTAS, "accept": 1, "reject": 0, "-": 0},
    has_empty_rows=True,
)
# The default columns of a flow log, which has no header if it comes from CloudWatch or Firehose.
_AWS_DEFAULT_HEADER = (
    "version", "account-id", "interface-id", "srcaddr", "dstaddr", "srcport", "dstport", "protocol",
    "packets", "bytes", "start", "end", "action", "log-status",
)  # fmt: skip
_DIALECTS = (_ZEEK, _AWS_FLOW_LOG)
DIALECT_HEADERS = {
    name for dialect in _DIALECTS for names in dialect.headers.values() for name in names
}


def implied_header(row: Sequence[str]) -> Sequence[str]:
    """Returns the header of a logger's default format if the row is in one, and else nothing."""
    is_flow = len(row) == len(_AWS_DEFAULT_HEADER) and row[-2] in ("ACCEPT", "REJECT", "-")
    return _AWS_DEFAULT_HEADER if is_flow and row[-1] in ("OK", "NODATA", "SKIPDATA") else ()


def dialect_of(header: Sequence[str]) -> Dialect:
    """Returns the dialect whose two ends are among the headers, or else `PLAIN`."""
    lowered = {name.strip().lower() for name in header}
    for dialect in _DIALECTS:
        if lowered.issuperset(dialect.headers["src"] + dialect.headers["dst"]):
            return dialect
    return PLAIN
