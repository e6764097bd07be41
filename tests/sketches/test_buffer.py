"""Updates come out of their packed form as they went in."""

import numpy as np
import pyarrow as pa
import pytest

from beam_graphsketch.sketches.edge_encoding import payloads_of
from beam_graphsketch.sketches.ids.hashing import keys_of_integers, salt_of
from beam_graphsketch.sketches.ingest.bucketing import Buckets
from beam_graphsketch.sketches.ingest.buffer import UpdateBuffer

SALT = salt_of(0)
SMALL = [-128, -127, -1, 0, 1, 127]
LARGE = [-(2**43) + 1, -257, -256, -129, 128, 255, 256, 2**43 - 1]


def table_with(deltas, kind, rng):
    src = rng.integers(0, 2**40, 500)
    columns = {"src": src, "dst": src + 1, "weight": rng.uniform(0.1, 9, 500)}
    return pa.table(columns | {"delta": pa.array(rng.choice(deltas, 500), kind)})


def halves_in(table, both_ends, weighted):
    src, dst = (keys_of_integers(table[end].to_numpy().view("u8"), SALT) for end in ("src", "dst"))
    rest = [table["delta"].to_numpy().astype("i8").view("u8")]
    if weighted:
        rest.append(payloads_of(table["weight"].to_numpy()))
    ends = [(src, dst), (dst, src)] if both_ends else [(src, dst)]
    return [row for pair in ends for row in np.column_stack([*pair, *rest]).tolist()]


@pytest.mark.parametrize("both_ends", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("bits", [0, 3, 8])
def test_each_block_gets_its_own_halves_whatever_their_deltas(both_ends, weighted, bits):
    rng = np.random.default_rng(0)
    buffer = UpdateBuffer(SALT, weighted, both_ends)
    tables = [table_with(SMALL, kind, rng) for kind in (pa.int8(), pa.int64())]
    tables += [table_with([*SMALL, large], pa.int64(), rng) for large in LARGE]
    tables += [table_with(SMALL, pa.int64(), rng), table_with([-129, 128], pa.int16(), rng)]
    for table in tables:
        buffer.add_table(table)
    expected = [row for table in tables for row in halves_in(table, both_ends, weighted)]

    chunks = [chunk.halves for chunk in buffer.chunks()]
    assert buffer.nbytes == sum(chunk.packed.nbytes for chunk in chunks)
    assert [chunk.packed.shape[1] - weighted for chunk in chunks] == [2, 2, 3, 2, 3]
    buckets = Buckets(chunks, weighted)
    for block in range(2**bits):
        own = [row for row in expected if row[0] >> 64 - bits == block]
        assert sorted(buckets.within(block, bits).tolist()) == sorted(own)
