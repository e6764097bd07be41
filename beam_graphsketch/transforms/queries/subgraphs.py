"""How often a small pattern occurs in a graph."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass

from beam_graphsketch.algorithms import subgraph_fraction
from beam_graphsketch.algorithms.framework.stages import Stage
from beam_graphsketch.graphs.motifs.patterns import PatternLike
from beam_graphsketch.parameters import DEFAULT_CONFIDENCE, DEFAULT_FRACTION_EPS
from beam_graphsketch.transforms.queries.base import Query


@dataclass(eq=False)
class SubgraphFraction(Query):
    """Yields one `PatternFraction`: the share of vertex sets that induce a pattern, and how many.

    The share is among the sets of the pattern's size that span at least one edge. An edge counts
    once, whatever its multiplicity or weight. The summary has the same figures, and a `note` if
    the interval includes zero. It takes one pass, with deletions and with any windows and triggers.
    Other arguments are as for `ConnectedComponents`.

    Args:
        pattern: On 3 or 4 vertices: a name from docs/subgraphs.md, a list of pairs, or text like
            "a-b,b-c,d".
        eps: The additive error in the fraction that the sketch is sized for, from 0.001 to below 1.
        confidence: The odds that each interval holds its true value, from 0.5 to 0.9999.
    """

    pattern: PatternLike = "triangle"
    _: KW_ONLY
    eps: float = DEFAULT_FRACTION_EPS
    confidence: float = DEFAULT_CONFIDENCE

    _ROW_TYPE = subgraph_fraction.PatternFraction

    def __post_init__(self) -> None:
        if isinstance(self.pattern, Iterator):  # it is read more than once
            self.pattern = list(self.pattern)
        super().__post_init__()

    def _stages(self) -> Sequence[Stage]:
        return subgraph_fraction.stages(self.pattern, self.eps, self.confidence, **self._sketching)
