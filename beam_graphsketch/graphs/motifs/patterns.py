"""The graphs on 3 or 4 vertices that have an edge, by name or by a list of edges."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from itertools import combinations
from typing import Any, NamedTuple

from beam_graphsketch.errors import InputError

PatternLike = str | Iterable[Sequence[Hashable]]


class Pattern(NamedTuple):
    name: str
    size: int
    edges: tuple[tuple[int, int], ...]

    @property
    def is_connected(self) -> bool:
        return len(self.edges) >= self.size - 1 and len(_degrees(self.edges)) == self.size

    def copies_in(self, other: "Pattern") -> int:
        """How many subsets of the other's edges form this pattern."""
        subsets = combinations(other.edges, len(self.edges))
        return sum(_degrees(subset) == _degrees(self.edges) for subset in subsets)


PATTERNS = {
    name: Pattern(name, size, tuple((int(ends[0]), int(ends[1])) for ends in edges.split()))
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
"""For each size, in order of the number of edges."""


def pattern_of(pattern: PatternLike) -> Pattern:
    """By name, by pairs, or by text like "a-b,b-c,d". A loop or a lone name adds only a vertex."""
    if isinstance(pattern, str) and pattern in PATTERNS:
        return PATTERNS[pattern]
    pairs = _pairs(pattern)
    size = len({end for pair in pairs for end in pair})
    edges = {frozenset(pair) for pair in pairs if pair[0] != pair[1]}
    for known in PATTERNS.values():
        if known.size == size and _degrees(known.edges) == _degrees(edges):
            return known
    raise InputError(
        f"pattern must be one of {', '.join(PATTERNS)}, or one or more edges on 3 or 4 vertices"
        f" like 'a-b,b-c,d' or [(0, 1), (1, 2), (3, 3)], not {pattern!r}"
    )


def _pairs(pattern: Any) -> list[tuple[Hashable, ...]]:
    """Empty if it is malformed."""
    if isinstance(pattern, str):
        items = [re.fullmatch(r"\s*(\w+)\s*(?:-\s*(\w+)\s*)?", one) for one in pattern.split(",")]
        return [(one[1], one[2] or one[1]) for one in items if one] if all(items) else []
    try:
        return list({(src, dst) for src, dst in pattern})
    except (TypeError, ValueError):
        return []


def _degrees(edges: Iterable[Iterable[Hashable]]) -> list[int]:
    """Those above zero. Up to four vertices, they tell a graph from all others."""
    return sorted(Counter(end for edge in edges for end in edge).values())
