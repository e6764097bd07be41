"""Every query that the package offers, with its command.

To add a query, add one `Registration` to `QUERIES` and run `make generate`. That of `Bridges` is
the shortest example, and `types.py` explains every field.
"""

from typing import Any, Literal, get_args

from beam_graphsketch import parameters
from beam_graphsketch.errors import RepeatedEdgesError
from beam_graphsketch.registry import options
from beam_graphsketch.registry.types import (
    Command,
    Fallback,
    LazyName,
    Option,
    Registration,
    Selector,
)

# These two commands each serve several queries. All others are declared with their query.
_SPARSIFY = Command(
    "sparsify",
    help="""Compute a sparsifier: fewer edges, nearly the same cuts.

    OUT has the columns src, dst and weight. The edges are reweighted. A graph that is too sparse to
    shrink is returned whole.
    """,
    examples=[
        "similarity.parquet --kind cut --eps 0.3 -o sparse.parquet",
        "similarity.parquet --kind spectral -o sparse.parquet",
    ],
    selector=Selector(
        "--kind",
        "What to preserve. 'cut': every cut, within a factor of 1 +- eps. 'spectral': the"
        " Laplacian's quadratic form, within the same factor. 'power': the cuts inside the clusters"
        " of any partition, with an additive error.",
    ),
    options=[
        Option(
            "--eps",
            float,
            "The relative error that is allowed. For --kind power it is the additive error, as a"
            " fraction of the volume.",
            shown_default=parameters.DEFAULT_EPS,
            in_saved_sketches=True,
        ),
        options.method(
            Literal[parameters.CutMethod, parameters.SpectralMethod],
            "--kind spectral has 'resistance', its default, and 'spanners'. The others are for"
            " --kind cut. Of those, the insert-only methods refuse deletions, and only 'simple'"
            " can use saved sketches, for which it is the default.",
        ),
        Option(
            "--delta",
            float,
            "For --kind power: the multiplicative error.",
            shown_default=parameters.DEFAULT_DELTA,
        ),
        options.OVERSAMPLING,
        Option(
            "--rescale/--no-rescale",
            bool,
            "Rescale the sampled edges so that the weighted degrees match the graph's. Without"
            " this, several times as many edges are kept.",
            shown_default="rescale",
        ),
        Option(
            "--strengths",
            bool,
            "For --method refinement: add the column strength, which estimates how well the ends"
            " of each edge are connected.",
        ),
    ],
)
_SPANNER = Command(
    "spanner",
    help="""Compute a spanner: fewer edges, approximate distances.

    OUT has the columns src, dst and weight. The summary gives the stretch, which is the largest
    factor by which a distance can grow.
    """,
    examples=[
        "links.parquet -k 3 --method baswana-sen -o spanner.parquet",
        "links.parquet --method additive -d 30 -o spanner.parquet",
    ],
    selector=Selector(
        "--method",
        "'two-pass' has a stretch below 2^k. 'baswana-sen' has stretch 2k-1, and takes k passes."
        " 'contraction' has a larger stretch, and takes about log2(k) passes. 'insert-only' has"
        " stretch 2k+1, takes one pass, and refuses deletions. 'additive' takes one pass, and adds"
        " about n/d hops to a path at most.",
    ),
    options=[
        options.SPANNER_K,
        options.SPANNER_EPS,
        Option("-d", int, "For additive: keep at most d * n edges, for n vertices."),
        options.SKETCH_COLUMNS,
    ],
)


def _warn_of_missing_weights(forest: Any) -> str | None:
    """The command has no --no-weighted, so that setting can only come from a saved sketch."""
    if forest.weighted is False:
        return "the sketch holds no weights, so each is 1; one made with --for forest does"
    return None


QUERIES = (
    Registration(
        LazyName("transforms.queries.connectivity", "ConnectedComponents"),
        Command(
            "components",
            help="""Find the connected components.

            OUT has the columns vertex and component. A component is labelled by its smallest id.
            """,
            examples=[
                "'logs/*.parquet' -o components.parquet",
                "calls.csv --columns src=caller,dst=callee --json",
            ],
            options=[options.CONNECTIVITY_METHOD, options.SKETCH_COLUMNS],
        ),
        exports=[LazyName("algorithms.connectivity.components", "ConnectivitySketch")],
    ),
    Registration(LazyName("transforms.queries.connectivity", "RunningComponents"), command=None),
    Registration(
        LazyName("transforms.queries.connectivity", "SpanningForest"),
        Command(
            "forest",
            help="""Find a spanning tree of each connected component.

            OUT has the columns src, dst and weight. Each edge keeps the weight that it was inserted
            with.
            """,
            examples=[
                "'logs/*.parquet' -o forest.csv",
                "roads.csv --minimum --eps 0.05 -o forest.csv",
            ],
            options=[
                Option("--minimum", bool, "Find an approximate minimum spanning forest."),
                Option(
                    "--eps",
                    float,
                    "With --minimum: the forest weighs at most 1 + eps times the minimum.",
                    shown_default=parameters.DEFAULT_CLASS_EPS,
                    in_saved_sketches=True,
                ),
                options.CONNECTIVITY_METHOD,
                options.SKETCH_COLUMNS,
            ],
        ),
        exports=[LazyName("algorithms.connectivity.minimum_forest", "MinimumForestSketch")],
        warning=_warn_of_missing_weights,
    ),
    Registration(
        LazyName("transforms.queries.cuts", "Bipartition"),
        Command(
            "bipartite",
            help="""Test whether the graph is bipartite, and find its two sides.

            OUT has the columns vertex and side. The side is 0 or 1, and is empty in a component
            that has an odd cycle.
            """,
            examples=["trades.parquet -o sides.csv"],
            options=[options.CONNECTIVITY_METHOD],
        ),
        summary_labels={"bipartite": "Bipartite", "odd_components": "With an odd cycle"},
    ),
    Registration(
        LazyName("transforms.queries.cuts", "Bridges"),
        Command(
            "bridges",
            help="""Find the bridges: edges whose removal disconnects their ends.

            OUT has the columns src, dst and weight. The weight is the edge's multiplicity.
            """,
            examples=["links.parquet -o bridges.csv"],
            options=[options.BRIDGES_METHOD],
        ),
    ),
    Registration(
        LazyName("transforms.queries.cuts", "ConnectivityCertificate"),
        Command(
            "certificate",
            help="""Find a sparse subgraph that preserves connectivity up to k.

            Every cut keeps a capacity of at least k, or all that it had. There are at most k edges
            per vertex on average, if no capacity is below 1.

            OUT has the columns src, dst and weight. The weight is the edge's capacity: its
            multiplicity times its weight in the log.
            """,
            examples=["links.parquet -k 3 -o backbone.csv"],
            options=options.certificate_options(default_method="sketch"),
        ),
        exports=[LazyName("algorithms.connectivity.certificates", "CertificateSketch")],
    ),
    Registration(
        LazyName("transforms.queries.cuts", "KConnectedComponents"),
        Command(
            "kcomponents",
            help="""Find the k-edge-connected or k-vertex-connected components.

            Two vertices are in the same k-edge-connected component if every cut between them has a
            capacity of at least k.

            OUT has the columns vertex and component. With --vertex the components overlap, so a
            vertex may have several rows.
            """,
            examples=["identities.parquet -k 2 -o people.csv"],
            options=options.certificate_options(default_method="auto"),
        ),
    ),
    Registration(
        LazyName("transforms.queries.cuts", "MinCut"),
        Command(
            "mincut",
            help="""Find an approximate minimum cut.

            OUT has the columns vertex and side. The side is 0 or 1, and side 1 is the smaller.
            """,
            examples=["links.parquet --eps 0.2 -o sides.csv"],
            options=[
                Option(
                    "--eps",
                    float,
                    "The relative error that is allowed in the capacity of the cut.",
                    shown_default=parameters.DEFAULT_EPS,
                    in_saved_sketches=True,
                ),
                options.method(
                    parameters.MinCutMethod,
                    "'simple' takes one pass, but can fail if some edges repeat far more often than"
                    " others. If it does, and this option is not given, 'two-pass' is run next.",
                ),
                options.OVERSAMPLING,
            ],
        ),
        summary_labels={"value": "Minimum cut", "smaller_side": "Smaller side"},
        fallback=Fallback(
            RepeatedEdgesError,
            arguments={"method": "two-pass"},
            warning="edges repeat too unevenly for one pass, so the log is read twice more; give"
            " --method two-pass to start with those",
        ),
    ),
    Registration(
        LazyName("transforms.queries.cuts", "CutSparsifier"),
        _SPARSIFY,
        selected_by={"cut": {}},
        exports=[LazyName("algorithms.sparsifiers.cut_simple", "CutSketch")],
        defaults_for_saved_sketches={"method": "simple"},
    ),
    Registration(
        LazyName("transforms.queries.spectral", "SpectralSparsifier"),
        _SPARSIFY,
        selected_by={"spectral": {}},
    ),
    Registration(
        LazyName("transforms.queries.expanders", "PowerCutSparsifier"),
        _SPARSIFY,
        selected_by={"power": {}},
    ),
    Registration(
        LazyName("transforms.queries.distances", "Spanner"),
        _SPANNER,
        selected_by={method: {"method": method} for method in get_args(parameters.SpannerMethod)},
        exports=[LazyName("algorithms.distances.oracle", "DistanceOracle")],
    ),
    Registration(
        LazyName("transforms.queries.distances", "AdditiveSpanner"),
        _SPANNER,
        selected_by={"additive": {}},
    ),
    Registration(
        LazyName("transforms.queries.distances", "Distances"),
        Command(
            "distances",
            help="""Compute bounds on the distances between pairs of vertices.

            OUT has the columns src, dst, lower and upper. The bounds are inf if there is no path,
            and empty if an id is not a vertex of the graph.
            """,
            examples=["links.parquet --pairs pairs.csv -o distances.csv"],
            options=[
                Option(
                    "--pairs",
                    str,
                    "A file with two vertex ids per row, in any format that a log can have.",
                    metavar="FILE",
                    required=True,
                    reader=LazyName("io.edges.read_edges", "read_pairs"),
                ),
                options.method(
                    parameters.DistanceMethod,
                    "'spanner' takes two passes. 'expanders' takes one, and gives wider bounds.",
                ),
                options.SPANNER_K,
                options.SPANNER_EPS,
                options.WEIGHTED,
                options.SKETCH_COLUMNS,
            ],
        ),
        exports=[LazyName("algorithms.distances.bounds", "PairDistance")],
        summary_labels={
            "pairs": "Pairs",
            "unreachable": "Without a path",
            "unknown": "With an unknown id",
        },
    ),
    Registration(
        LazyName("transforms.queries.distances", "Diameter"),
        Command(
            "diameter",
            help="""Compute bounds on the longest distance within any component.

            OUT has one row, with the columns lower and upper.
            """,
            examples=["links.parquet -k 2"],
            options=[
                options.SPANNER_K,
                options.method(
                    parameters.SpannerMethod,
                    "How to build the spanner in which distances are measured. See `graphsketch"
                    " spanner --help`.",
                ),
                options.SPANNER_EPS,
                options.SKETCH_COLUMNS,
            ],
        ),
        exports=[LazyName("algorithms.distances.bounds", "Bounds")],
    ),
    Registration(
        LazyName("transforms.queries.distances", "Girth"),
        Command(
            "girth",
            help="""Compute bounds on the number of edges in the shortest cycle.

            OUT has one row, with the columns lower and upper.
            """,
            examples=["links.parquet -k 2"],
            options=[options.SPANNER_K, options.SKETCH_COLUMNS],
        ),
    ),
    Registration(
        LazyName("transforms.queries.distances", "BreadthFirstLayers"),
        Command(
            "bfs",
            help="""Find the vertices within a given number of hops of a source.

            OUT has the columns vertex and distance. The distances are exact, and are in hops.
            """,
            examples=["links.parquet --source ann --depth 3 -o near.csv"],
            options=[
                Option("--source", str, "The vertex to start from.", metavar="ID", required=True),
                Option(
                    "--depth",
                    int,
                    "The largest number of hops. Each hop takes one pass over the log.",
                    required=True,
                ),
            ],
        ),
        exports=[LazyName("algorithms.distances.bfs", "VertexDistance")],
        summary_labels={"reached": "Reached"},
    ),
    Registration(
        LazyName("transforms.queries.expanders", "ExpanderDecomposition"),
        Command(
            "expanders",
            help="""Split the graph into well-connected clusters (expanders).

            Few edges run between the clusters, and no cluster has a sparse cut inside it.

            OUT has the columns vertex, cluster and conductance. The last is a lower bound on the
            conductance of the vertex's cluster.
            """,
            examples=["similarity.parquet --eps 0.1 -o clusters.csv"],
            options=[
                Option(
                    "--eps",
                    float,
                    "The largest fraction of the total capacity that may lie between clusters.",
                    shown_default=parameters.DEFAULT_EPS,
                ),
                Option(
                    "--check",
                    str,
                    "Measure the partition in this file instead of finding one. The file has the"
                    " columns vertex and cluster.",
                    metavar="PARTITION",
                    reader=LazyName("io.tables.read_result", "read_result"),
                ),
                Option(
                    "--oversampling",
                    float,
                    "Multiply the number of edges that are sampled by this factor.",
                    shown_default=1,
                ),
            ],
        ),
        exports=[LazyName("algorithms.expanders.decomposition", "VertexCluster")],
        summary_labels={
            "clusters": "Clusters",
            "cut_fraction": "Share cut",
            "conductance": "Least conductance",
            "within_eps": "Within eps",
        },
    ),
    Registration(
        LazyName("transforms.queries.subgraphs", "SubgraphFraction"),
        Command(
            "subgraphs",
            help="""Estimate how often a pattern on 3 or 4 vertices occurs.

            Among the vertex sets of the pattern's size that span at least one edge, this estimates
            the fraction and the number that induce the pattern. OUT has one row, with both
            estimates and their confidence intervals.
            """,
            examples=["friends.parquet --pattern triangle --eps 0.03"],
            options=[
                Option(
                    "--pattern",
                    str,
                    "The pattern: a name such as triangle, or its edges, such as a-b,b-c,c-d.",
                    shown_default="triangle",
                ),
                Option(
                    "--eps",
                    float,
                    "The additive error in the fraction that the sketch is sized for.",
                    shown_default=parameters.DEFAULT_FRACTION_EPS,
                ),
                Option(
                    "--confidence",
                    float,
                    "The probability that each interval contains the true value.",
                    shown_default=parameters.DEFAULT_CONFIDENCE,
                ),
            ],
        ),
        exports=[LazyName("algorithms.subgraph_fraction", "PatternFraction")],
        summary_labels={"pattern": "Pattern", "fraction": "Fraction", "count": "Count"},
    ),
)
