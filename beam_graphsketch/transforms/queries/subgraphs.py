"""The query that estimates how often a small pattern occurs in a graph."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass

from beam_graphsketch.algorithms import subgraph_fraction
from beam_graphsketch.algorithms.framework.stages import Stage
from beam_graphsketch.graphs.motifs.patterns import PatternLike
from beam_graphsketch.parameters import DEFAULT_CONFIDENCE, DEFAULT_FRACTION_EPS
from beam_graphsketch.transforms.queries.base import Query


@dataclass(eq=False)
class SubgraphFraction(Query):
    """Estimates how often a pattern on 3 or 4 vertices occurs as an induced subgraph.

    Among the vertex sets of the pattern's size that span at least one edge, it estimates the
    fraction and the number that induce the pattern. An edge counts once, whatever its multiplicity
    or weight. Deletions are accepted. It takes one pass, and works with any windows and triggers.

    {input}

    Example:
        estimate = updates | gs.SubgraphFraction("triangle", eps=0.03)

    Args:
        pattern: A name from docs/subgraphs.md, a list of edges as pairs, or text such as
            "a-b,b-c,d".
        eps: The additive error in the fraction that the sketch is sized for, from 0.001 to below 1.
        confidence: The probability that each interval contains the true value, from 0.5 to 0.9999.
        {shared_args}

    Returns:
        A PCollection with one `PatternFraction` per graph, which holds both estimates and their
        confidence intervals. The summary has the same values, and a `note` if the interval includes
        zero.

    Raises:
        {shared_raises}

    References:
        Ahn, Guha and McGregor, "Graph Sketches: Sparsification, Spanners, and Subgraphs", PODS
            2012, section 4.
    """

    pattern: PatternLike = "triangle"
    _: KW_ONLY
    eps: float = DEFAULT_FRACTION_EPS
    confidence: float = DEFAULT_CONFIDENCE

    _ROW_TYPE = subgraph_fraction.PatternFraction

    def __post_init__(self) -> None:
        if isinstance(self.pattern, Iterator):  # the pattern is read more than once
            self.pattern = list(self.pattern)
        super().__post_init__()

    def _stages(self) -> Sequence[Stage]:
        return subgraph_fraction.stages(
            self.pattern, self.eps, self.confidence, **self._sketch_arguments
        )
