"""Bundle manifests: how the blocks of a stream agree on which updates a result covers.

An update is added to the blocks of both its ends, and each block is a key of its own. Beam decides
per key what is late and when a trigger fires, so a result could hold one end of an edge without
the other. To prevent that, each bundle of updates is sent on as two kinds of element:

- its sketch, as `BundleFragment`s that are keyed by block, and
- one small `BundleManifest` that counts those fragments. All manifests have the same key.

The coordinator, which reads that one key, decides which bundles belong to a result. It tells each
block how many fragments to expect, and the block waits in Beam state until it has them. So no
result depends on the order in which elements reach a block.

A bundle that exceeds its memory budget is sent on in several parts, and one that spans windows in
one part per window. Each part counts as a bundle here, with an id and a manifest of its own.
"""

import secrets
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import apache_beam as beam

from beam_graphsketch.transforms.engine.bundle_sketcher import Blocks, fragments_of
from beam_graphsketch.transforms.streaming.state import Stored

KEYED_RECORD = beam.typehints.Tuple[int, Any]
"""The type hint of a stored record under an integer key."""
_COORDINATOR_KEY = -1  # No block has a negative number.

CountsByBundle = dict[int, int]
"""For one block, the number of fragments that each bundle sent to it, by bundle id."""


class BundleFragment(NamedTuple):
    """An encoded fragment of what one bundle adds to one block."""

    bundle_id: int
    data: bytes


class BundleManifest(NamedTuple):
    """What one bundle sent to the blocks."""

    bundle_id: int
    fragments_by_block: dict[int, int]
    """The number of fragments for each block that was sent any."""
    updates: int


def fragments_with_manifest(blocks: Blocks) -> Iterator[tuple[int, Stored]]:
    """Yields a bundle's `BundleFragment`s, keyed by block, and then its `BundleManifest`."""
    bundle_id = new_id()
    endpoints = 0
    counts = Counter[int]()
    for block, fragment in fragments_of(blocks):
        counts[block] += 1
        endpoints += fragment.stats()["mentions"]
        yield block, tuple(BundleFragment(bundle_id, fragment.encode()))
    yield _COORDINATOR_KEY, tuple(BundleManifest(bundle_id, dict(counts), endpoints // 2))


def separate(
    bundles: beam.PCollection[Any],
) -> tuple[beam.PCollection[Any], beam.PCollection[Any]]:
    """Separates the output of `fragments_with_manifest` into the fragments and the manifests."""
    fragments = bundles | "Fragments" >> beam.Filter(lambda keyed: keyed[0] != _COORDINATOR_KEY)
    manifests = bundles | "Manifests" >> beam.Filter(lambda keyed: keyed[0] == _COORDINATOR_KEY)
    return fragments, manifests


def expected_fragments(manifests: Iterable[Stored], blocks: int) -> list[CountsByBundle]:
    """Returns, for each block, the fragments that these manifests announce for it."""
    expected: list[CountsByBundle] = [{} for _ in range(blocks)]
    for stored in manifests:
        manifest = BundleManifest(*stored)
        for block, count in manifest.fragments_by_block.items():
            expected[block][manifest.bundle_id] = count
    return expected


def new_id() -> int:
    """Draws an id for a bundle or a pane. It has 63 bits, to fit Beam's signed integers.

    It only has to differ from the other ids in flight. No result depends on it, so it need not come
    from the seed, and a retried bundle may draw another.
    """
    return secrets.randbits(63)
