"""A small log under each type of id that is neither an integer nor text."""

import uuid
from decimal import Decimal

import pyarrow as pa

# The last edge is deleted again, which leaves a path of four, a triangle and a lone vertex.
LOG = [(0, 1, 1), (2, 1, 1), (2, 3, 1), (4, 5, 1), (5, 6, 1), (6, 4, 1), (7, 3, 1), (3, 7, -1)]
UUIDS = [uuid.UUID(int=0x9E3779B97F4A7C15F39CC0605CEDC835 * n % 2**128) for n in range(7, -1, -1)]
BYTES = [b"\xff", b"7", b"a\0b", b"a\0c", b"ann", b"", b"\0", b"=1,\n"]
DECIMALS = [Decimal(n) for n in (10, 9, 10**30, 100, -9, -10, 2**64 + 9, 0)]
# For each case: the ids, their type in the log, and their type in a result.
CASES = {
    "uuid": (UUIDS, pa.uuid(), pa.uuid()),
    "binary": (BYTES, pa.binary(), pa.binary()),
    "large_binary": (BYTES, pa.large_binary(), pa.binary()),
    "fixed_binary": ([one.bytes for one in UUIDS], pa.binary(16), pa.binary()),
    "decimal": (DECIMALS, pa.decimal128(38, 0), pa.decimal128(38, 0)),
    "scaled": (DECIMALS, pa.decimal256(50, 4), pa.decimal128(38, 0)),
    "wide": ([Decimal(-(10**75)), *DECIMALS[1:]], pa.decimal256(76, 0), pa.decimal256(76, 0)),
}
MAIN_CASES = ["uuid", "binary", "decimal"]


def rows_of(case):
    ids, _, _ = CASES[case]
    return [(ids[src], ids[dst], delta) for src, dst, delta in LOG]


def table_of(case):
    ids, id_type, _ = CASES[case]
    column = pa.array([one.bytes for one in ids] if case == "uuid" else ids, id_type)
    src, dst, deltas = map(list, zip(*LOG, strict=True))
    return pa.table({"src": column.take(src), "dst": column.take(dst), "delta": deltas})
