"""The commands that ask a question of a log. Each runs the transform that it names."""

import functools
from collections.abc import Callable
from typing import Any, Literal, get_args

import click

from beam_graphsketch import parameters
from beam_graphsketch.cli import options
from beam_graphsketch.cli.startup import launch

COMMANDS: list[click.Command] = []

_INSERT_ONLY = options.method(parameters.Method, "insert-only refuses deletions, and holds less.")
_CUT_EPS = options.eps(parameters.DEFAULT_EPS, "The error, as a share of each cut.")
_UP_TO_K = options.group(
    options.k("The connectivity that is needed: a capacity, or with --vertex a number of paths."),
    options.flag("--vertex", "Count paths with no vertex in common. Takes no deletions."),
    options.method(parameters.CertificateMethod, "Only sketch takes deletions."),
    options.lightest,
    options.weighted,
)


_SPANNER_K = options.k(
    f"Larger keeps fewer edges, at more stretch.  [default: {parameters.DEFAULT_SPANNER_K}]"
)
_CLASS_EPS = options.real(
    "--eps", parameters.DEFAULT_SPANNER_EPS, "Weights add up to 1 + eps times the stretch."
)


def _query(*own_options: Any) -> Callable[[Callable[..., Any]], None]:
    """Make a command of a function that names its transform, perhaps with arguments for it.

    The function is given the option `kind`, if there is one.
    """

    def register(choose: Callable[..., Any]) -> None:
        @functools.wraps(choose)
        def run(**arguments: Any) -> None:
            choice = choose(*[arguments.pop("kind")] if "kind" in arguments else [])
            name, implied = (choice, {}) if isinstance(choice, str) else choice
            launch("handlers.query.run_query", name, **arguments, **implied)

        with_options = options.group(*own_options, options.query)(run)
        COMMANDS.append(click.command(**options.PIPELINE_COMMAND)(with_options))

    return register


@_query(_INSERT_ONLY, options.sketch_columns)
def components() -> str:
    """Find the connected components that the log leaves.

    OUT gets the columns vertex and component; a component is labelled by its smallest id.

    \b
    Examples:
      graphsketch components 'logs/*.parquet' -o components.parquet
      graphsketch components calls.csv --columns src=caller,dst=callee --json
    """
    return "ConnectedComponents"


@_query(
    options.flag("--minimum", "Find a forest of nearly the least weight."),
    options.eps(parameters.DEFAULT_CLASS_EPS, "How much heavier than the least it may be."),
    _INSERT_ONLY,
    options.sketch_columns,
)
def forest() -> str:
    """Find a spanning tree of each component.

    OUT gets the columns src, dst and weight, with the weight that each edge was inserted with.

    \b
    Examples:
      graphsketch forest 'logs/*.parquet' -o forest.csv
      graphsketch forest roads.csv --minimum --eps 0.05 -o forest.csv
    """
    return "SpanningForest"


@_query(_INSERT_ONLY)
def bipartite() -> str:
    """Find two sides that every edge joins, if there are any.

    OUT gets the columns vertex and side: 0 or 1, or nothing in a component with an odd cycle.

    \b
    Example:
      graphsketch bipartite trades.parquet -o sides.csv
    """
    return "Bipartition"


@_query()
def bridges() -> str:
    """Find the edges that alone hold their ends together.

    OUT gets the columns src, dst and weight, which is the edge's multiplicity.

    \b
    Example:
      graphsketch bridges links.parquet -o bridges.csv
    """
    return "Bridges"


@_query(_UP_TO_K)
def certificate() -> str:
    """Keep at most k edges a vertex, and every cut up to k.

    OUT gets the columns src, dst and weight, which is multiplicity times weight.

    \b
    Example:
      graphsketch certificate links.parquet -k 3 -o backbone.csv
    """
    return "ConnectivityCertificate"


@_query(_UP_TO_K)
def kcomponents() -> str:
    """Find the sets of vertices that no cut below k parts.

    OUT gets the columns vertex and component. With --vertex a vertex may be in several.

    \b
    Example:
      graphsketch kcomponents identities.parquet -k 2 -o people.csv
    """
    return "KConnectedComponents"


@_query(
    _CUT_EPS,
    options.method(
        parameters.MinCutMethod,
        "By default the first, and then the second if repeated edges call for it.",
    ),
    options.oversampling,
)
def mincut() -> str:
    """Find a cut of nearly the least capacity.

    OUT gets the columns vertex and side; side 1 is the smaller.

    \b
    Example:
      graphsketch mincut links.parquet --eps 0.2 -o sides.csv
    """
    return "MinCut"


@_query(
    click.option(
        "--kind",
        type=click.Choice(["cut", "spectral", "power"]),
        default="cut",
        show_default=True,
        help="Keep all cuts; the Laplacian; or cuts inside clusters, with an additive error.",
    ),
    _CUT_EPS,
    options.method(
        Literal[parameters.CutMethod, parameters.SpectralMethod],
        "The last two are for spectral, where resistance is the default.",
    ),
    options.real("--delta", parameters.DEFAULT_DELTA, "For power: the multiplicative error."),
    options.oversampling,
    click.option(
        "--rescale/--no-rescale", default=None, help="Mend the degrees.  [default: rescale]"
    ),
    options.flag("--strengths", "Add the column strength; for the method refinement."),
)
def sparsify(kind: str) -> str:
    """Keep few edges, reweighted so that cuts stay within 1 +- eps.

    OUT gets the columns src, dst and weight.

    \b
    Examples:
      graphsketch sparsify similarity.parquet --kind cut --eps 0.3 -o sparse.parquet
      graphsketch sparsify similarity.parquet --kind spectral -o sparse.parquet
    """
    return {"cut": "Cut", "spectral": "Spectral", "power": "PowerCut"}[kind] + "Sparsifier"


@_query(
    options.real(
        "--eps", parameters.DEFAULT_EPS, "The largest share of the capacity that may be cut."
    ),
    click.option("--check", metavar="PARTITION", help="Measure this table of vertex and cluster."),
    options.real("--oversampling", 1, "A factor on the edges drawn."),
)
def expanders() -> str:
    """Find clusters with few edges between, and no sparse cut.

    OUT gets the columns vertex, cluster and conductance.

    \b
    Example:
      graphsketch expanders similarity.parquet --eps 0.1 -o clusters.csv
    """
    return "ExpanderDecomposition"


@_query(
    click.option(
        "--pattern",
        help="A name such as triangle, or edges such as a-b,b-c,c-d.  [default: triangle]",
    ),
    options.real("--eps", parameters.DEFAULT_FRACTION_EPS, "The additive error to size for."),
    options.real("--confidence", parameters.DEFAULT_CONFIDENCE, "Of the interval."),
)
def subgraphs() -> str:
    """Estimate how often a pattern on 3 or 4 vertices occurs.

    \b
    Example:
      graphsketch subgraphs friends.parquet --pattern triangle --eps 0.03
    """
    return "SubgraphFraction"


@_query(
    _SPANNER_K,
    click.option(
        "--method",
        "kind",
        type=click.Choice([*get_args(parameters.SpannerMethod), "additive"]),
        default="two-pass",
        show_default=True,
        help="Stretch below 2^k in two passes; 2k-1 in k; more in log k; 2k+1 in one, without"
        " deletions; or some n/d further hops, in one.",
    ),
    _CLASS_EPS,
    click.option("-d", type=int, metavar="N", help="For additive: keep d * vertices edges."),
    options.sketch_columns,
)
def spanner(kind: str) -> str | tuple[str, dict[str, str]]:
    """Keep few edges, and with them all distances up to a factor.

    OUT gets the columns src, dst and weight. The summary gives the promised stretch.

    \b
    Examples:
      graphsketch spanner links.parquet -k 3 --method baswana-sen -o spanner.parquet
      graphsketch spanner links.parquet --method additive -d 30 -o spanner.parquet
    """
    return "AdditiveSpanner" if kind == "additive" else ("Spanner", {"method": kind})


@_query(
    click.option("--pairs", metavar="FILE", required=True, help="Two ids a row, as in any log."),
    options.method(parameters.DistanceMethod, "expanders takes one pass, and is less exact."),
    _SPANNER_K,
    _CLASS_EPS,
    options.weighted,
    options.sketch_columns,
)
def distances() -> str:
    """Bound the distance between each of some pairs.

    OUT gets the columns src, dst, lower and upper. The bounds are inf if there is no path, and
    empty if an id is no vertex.

    \b
    Example:
      graphsketch distances links.parquet --pairs pairs.csv -o distances.csv
    """
    return "Distances"


@_query(
    _SPANNER_K,
    options.method(parameters.SpannerMethod, "That of the spanner."),
    _CLASS_EPS,
    options.sketch_columns,
)
def diameter() -> str:
    """Bound the longest distance within any component.

    \b
    Example:
      graphsketch diameter links.parquet -k 2
    """
    return "Diameter"


@_query(_SPANNER_K, options.sketch_columns)
def girth() -> str:
    """Bound the number of edges in the shortest cycle.

    \b
    Example:
      graphsketch girth links.parquet -k 2
    """
    return "Girth"


@_query(
    click.option("--source", metavar="ID", required=True, help="The vertex to start from."),
    click.option("--depth", type=int, metavar="N", required=True, help="Each hop takes a pass."),
)
def bfs() -> str:
    """Find the vertices within some hops of one.

    OUT gets the columns vertex and distance.

    \b
    Example:
      graphsketch bfs links.parquet --source ann --depth 3 -o near.csv
    """
    return "BreadthFirstLayers"
