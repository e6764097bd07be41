"""Sketches only what can change: of the edges that no row deletes, a certificate is enough.

Guarantee: a connectivity query has the same answer on the selected rows as on the whole log, and
every negative edge is among them with all its rows.
Space: a few words per vertex, and two bytes per deletion.
Source: Feigenbaum, Kannan, McGregor, Suri and Zhang, Theorem 4.2.

A `PairFilter` knows the pairs of vertices that some row deletes. All rows of those pairs go to the
linear sketch, where they cancel. Any other edge is certain to be present, so it goes to the sketch
only if an `OnlineCertificate` keeps it. A false positive of the filter costs space, and no more.
The sketch is then an ordinary sketch of a smaller log, and is shuffled and decoded as any other.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.connectivity.online_certificates import OnlineCertificate
from beam_graphsketch.parameters import DEFAULT_MEMORY_BUDGET
from beam_graphsketch.runtime.jit import Flags, Integers, Word, Words
from beam_graphsketch.sketches.edge_encoding import weights_of
from beam_graphsketch.sketches.ids.hashing import integers_of_keys
from beam_graphsketch.sketches.ids.key_numbering import KeyNumbering
from beam_graphsketch.sketches.ids.vertex_ids import Kind
from beam_graphsketch.sketches.ingest.selection import KeyedRows
from beam_graphsketch.sketches.pair_filter import PairFilter

MakeCertificate = Callable[[], OnlineCertificate]

# Small integer ids serve as their own numbers, which spares each end a cache miss. A certificate
# then has room for every integer up to the largest, so that is limited: to a share of the memory
# budget, and per row.
_OWN_NUMBERS_SHARE = 1 / 16
_OWN_NUMBERS_PER_ROW = 32


class CertificateSelector:
    """A `RowSelector` that keeps the rows of deleted pairs, and a certificate of all other rows.

    Args:
        make_certificate: Returns an empty certificate of the kind that the query needs.
        deleted: The pairs that the log deletes, or None if it deletes nothing.
        memory_budget: The bytes that the worker may hold.
    """

    def __init__(
        self,
        make_certificate: MakeCertificate,
        deleted: PairFilter | None,
        memory_budget: int = DEFAULT_MEMORY_BUDGET,
    ) -> None:
        room = _OWN_NUMBERS_SHARE * min(memory_budget, DEFAULT_MEMORY_BUDGET)
        self._most_own_numbers = room / make_certificate().bytes_per_vertex
        self._deleted = deleted
        self._row_count = 0
        # Ids of different kinds can share a key. With a certificate for each kind, both ids reach
        # the sketch, which reports the collision. The certificate of small integers is under None.
        self._numberings: dict[Kind, KeyNumbering] = defaultdict(KeyNumbering)
        self._certificates: dict[Kind | None, OnlineCertificate] = defaultdict(make_certificate)

    @property
    def nbytes(self) -> int:
        numbering_bytes = sum(numbering.nbytes for numbering in self._numberings.values())
        return numbering_bytes + sum(one.nbytes for one in self._certificates.values())

    def select(self, rows: KeyedRows, kind: Kind, salt: Word, wait: Callable[[], object]) -> Flags:
        # A row that adds no edge may still be the only one to name its vertices.
        is_kept = (rows.src == rows.dst) | (rows.deltas == 0)
        if self._deleted is not None:
            is_kept |= self._deleted.contains(rows.src, rows.dst)
        if ((rows.deltas < 0) & ~is_kept).any():
            raise InputError(
                "the log has a deletion that the plan did not expect: its files changed while it"
                " was read, or its type hint is wrong; the method 'sketch' depends on neither"
            )
        lasting = np.flatnonzero(~is_kept) if is_kept.any() else slice(None)
        src = rows.src[lasting]
        dst = rows.dst[lasting]
        weights = weights_of(rows.payloads[lasting]) if rows.payloads.any() else None
        own = _own_numbers(src, dst, salt) if kind == Kind.NATURAL else None

        wait()
        self._row_count += len(rows.src)
        if own and own.size <= min(self._most_own_numbers, _OWN_NUMBERS_PER_ROW * self._row_count):
            is_kept[lasting] = self._certificates[None].keeps(*own, weights)
        else:
            numbered = _numbered(self._numberings[kind], src, dst)
            is_kept[lasting] = self._certificates[kind].keeps(*numbered, weights)
        return is_kept


class _Numbered(NamedTuple):
    """Edges between numbered vertices, of which none has a number of `size` or more."""

    size: int
    src: Integers
    dst: Integers


def _own_numbers(src: Words, dst: Words, salt: Word) -> _Numbered:
    """Numbers each vertex by the integer id behind its key."""
    src_ids = integers_of_keys(src, salt).view(np.int64)
    dst_ids = integers_of_keys(dst, salt).view(np.int64)
    highest = max(src_ids.max(initial=0), dst_ids.max(initial=0))
    return _Numbered(int(highest) + 1, src_ids, dst_ids)


def _numbered(numbering: KeyNumbering, src: Words, dst: Words) -> _Numbered:
    src_numbers = numbering.numbers_of(src)
    dst_numbers = numbering.numbers_of(dst)
    return _Numbered(len(numbering), src_numbers, dst_numbers)
