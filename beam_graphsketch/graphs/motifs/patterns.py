"""The patterns that can be counted: all graphs on 3 or 4 vertices that have an edge."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from itertools import combinations
from typing import Any, NamedTuple

from beam_graphsketch.errors import InputError

PatternLike = str | Iterable[Sequence[Hashable]]


class Pattern(NamedTuple):
    """A small graph on the vertices 0 to `size` - 1."""

    name: str
    size: int
    edges: tuple[tuple[int, int], ...]

    @property
    def is_connected(self) -> bool:
        return len(self.edges) >= self.size - 1 and len(_degree_sequence(self.edges)) == self.size

    def copies_in(self, other: "Pattern") -> int:
        """Counts the subsets of the other pattern's edges that form this pattern."""
        subsets = combinations(other.edges, len(self.edges))
        return sum(_degree_sequence(subset) == _degree_sequence(self.edges) for subset in subsets)


def _parsed_edges(text: str) -> tuple[tuple[int, int], ...]:
    """Reads edges that are written as pairs of digits, such as "01 12"."""
    return tuple((int(ends[0]), int(ends[1])) for ends in text.split())


PATTERNS = {
    name: Pattern(name, size, _parsed_edges(edges))
    for name, size, edges in [
        ("3-edge", 3, "01"),
        ("wedge", 3, "01 12"),
        ("triangle", 3, "01 12 02"),
        ("4-edge", 4, "01"),
        ("4-wedge", 4, "01 12"),
        ("matching", 4, "01 23"),
        ("4-triangle", 4, "01 12 02"),
        ("star", 4, "01 02 03"),
        ("path", 4, "01 12 23"),
        ("cycle", 4, "01 12 23 03"),
        ("paw", 4, "01 12 02 23"),
        ("diamond", 4, "01 12 23 03 02"),
        ("clique", 4, "01 12 23 03 02 13"),
    ]
}
"""All patterns by name. Those of one size are in order of their number of edges."""


def pattern_of(pattern: PatternLike) -> Pattern:
    """Looks up a pattern by its name, by pairs of vertices, or by text like "a-b,b-c,d".

    A self-loop or a single name adds a vertex without an edge.
    """
    if isinstance(pattern, str) and pattern in PATTERNS:
        return PATTERNS[pattern]
    pairs = _pairs(pattern)
    size = len({end for pair in pairs for end in pair})
    edges = {frozenset(pair) for pair in pairs if pair[0] != pair[1]}
    for known in PATTERNS.values():
        if known.size == size and _degree_sequence(known.edges) == _degree_sequence(edges):
            return known
    raise InputError(
        f"pattern must be one of {', '.join(PATTERNS)}, or one or more edges on 3 or 4 vertices"
        f" like 'a-b,b-c,d' or [(0, 1), (1, 2), (3, 3)], not {pattern!r}"
    )


def _pairs(pattern: Any) -> list[tuple[Hashable, ...]]:
    """Returns the pairs of vertices that a pattern lists, or none if it is malformed."""
    if isinstance(pattern, str):
        pairs: list[tuple[Hashable, ...]] = []
        for item in pattern.split(","):
            match = re.fullmatch(r"\s*(\w+)\s*(?:-\s*(\w+)\s*)?", item)
            if not match:
                return []
            pairs.append((match[1], match[2] or match[1]))
        return pairs
    try:
        return list({(src, dst) for src, dst in pattern})
    except (TypeError, ValueError):
        return []


def _degree_sequence(edges: Iterable[Iterable[Hashable]]) -> list[int]:
    """Returns the sorted non-zero degrees, which identify a graph on up to four vertices."""
    return sorted(Counter(end for edge in edges for end in edge).values())
