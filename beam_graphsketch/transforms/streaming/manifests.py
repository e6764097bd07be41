"""How the blocks of a stream agree on which updates a result covers.

An update goes to the blocks of both its ends. Were each block to judge for itself what is late, or
when to fire, a result could hold one end without the other. So the pieces of each bundle's sketch
come with one small receipt, and the receipts of all bundles go to a single key. That key chooses
among the receipts, and the blocks do as it says.

Messages are plain tuples, and sketches their versioned bytes, since both are kept in state.
"""

import secrets
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam import coders
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec

from beam_graphsketch.parameters import PIECE_BYTES
from beam_graphsketch.sketches.accumulator import Accumulator
from beam_graphsketch.transforms.engine.bundle_sketcher import Blocks, pieces_of

KEYED_OUTPUT = beam.typehints.Tuple[int, Any]
_CLERK = -1


def with_receipt(blocks: Blocks) -> Iterator[tuple[int, Any]]:
    """`(block, (name, bytes))` for each piece, and a receipt `(name, pieces by block, updates)`."""
    name = new_name()
    endpoint_counts = 0
    counts = Counter[int]()
    for block, piece in pieces_of(blocks):
        counts[block] += 1
        endpoint_counts += piece.stats()["mentions"]
        yield block, (name, piece.encode())
    yield _CLERK, (name, dict(counts), endpoint_counts // 2)


def separated(sent: beam.PCollection[Any]) -> tuple[beam.PCollection[Any], beam.PCollection[Any]]:
    """The pieces and the receipts."""
    pieces = sent | "Pieces" >> beam.Filter(lambda message: message[0] != _CLERK)
    return pieces, sent | "Receipts" >> beam.Filter(lambda message: message[0] == _CLERK)


def by_block(receipts: Iterable[Any], blocks: int) -> list[dict[int, int]]:
    """For each block, how many pieces it has under each receipt's name."""
    wanted: list[dict[int, int]] = [{} for _ in range(blocks)]
    for name, counts, *_ in receipts:
        for block, count in counts.items():
            wanted[block][name] = count
    return wanted


def new_name() -> int:
    """Unique among those in flight. No result depends on it, so a retry may draw another."""
    return secrets.randbits(63)


def added_up(template: Accumulator, pieces: Iterable[bytes]) -> Accumulator:
    total = template.empty_like()
    for piece in pieces:
        total.merge(template.decode(piece))
    return total


def encoded_pieces(sketch: Accumulator) -> list[bytes]:
    return [piece.encode() for piece in sketch.fragments(PIECE_BYTES)]


def bag(name: str) -> Any:
    return beam.DoFn.StateParam(BagStateSpec(name, coders.FastPrimitivesCoder()))


def cell(name: str) -> Any:
    return beam.DoFn.StateParam(ReadModifyWriteStateSpec(name, coders.FastPrimitivesCoder()))


def rewrite(state: Any, items: Iterable[Any]) -> None:
    """Replace what a bag holds. `items` may be read from it."""
    kept = list(items)
    state.clear()
    for item in kept:
        state.add(item)
