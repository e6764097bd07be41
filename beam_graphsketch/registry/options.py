"""The command-line options that several commands share, and that set arguments of a query."""

from typing import Any, get_args

from beam_graphsketch import parameters
from beam_graphsketch.registry.types import Option


def method(literal: Any, help: str, default: str | None = None) -> Option:
    """Returns a --method option with the choices of a `Literal` type, by default the first."""
    choices = get_args(literal)
    return Option("--method", str, help, shown_default=default or choices[0], choices=choices)


SKETCH_COLUMNS = Option(
    "--sketch-columns",
    int,
    "The number of independent columns in each l0 sampler. Each further column makes a failure to"
    " decode about nine times rarer.",
    shown_default=parameters.DEFAULT_COLUMNS,
    in_saved_sketches=True,
)
OVERSAMPLING = Option(
    "--oversampling",
    float,
    "Multiply the number of edges that are sampled by this factor. 'proved' samples as many as the"
    " papers' proofs need, which is far more.",
    shown_default=1,
    choices=("proved",),
    metavar="FACTOR",
    in_saved_sketches=True,
)
WEIGHTED = Option(
    "--weighted/--no-weighted",
    bool,
    "Use the edges' weights, or take every weight to be 1.",
    shown_default="weighted",
)
LIGHTEST = Option(
    "--lightest",
    float,
    "The typical weight of a light edge. The sketch has room for cuts of k / lightest edges, so"
    " lower this if most weights are well below 1.",
    shown_default=1,
    in_saved_sketches=True,
)
_AUTO_OR_SKETCH = (
    "'auto' sketches only the edges that some row deletes and a certificate of the others, for"
    " which it may read the log twice. 'sketch' sketches every edge, in one pass."
)
CONNECTIVITY_METHOD = method(
    parameters.Method, f"{_AUTO_OR_SKETCH} 'insert-only' refuses deletions."
)
BRIDGES_METHOD = method(parameters.BridgesMethod, _AUTO_OR_SKETCH)


def certificate_options(default_method: str) -> tuple[Option, ...]:
    """Returns the options of a command that is answered from a k-connectivity certificate."""
    return (
        Option(
            "-k",
            int,
            "The connectivity that is needed: the capacity of a cut or, with --vertex, a number of"
            " vertex-disjoint paths.",
        ),
        Option(
            "--vertex",
            bool,
            "Use vertex connectivity instead of edge connectivity. The log must have no deletions.",
        ),
        method(
            parameters.CertificateMethod,
            f"{_AUTO_OR_SKETCH} The others refuse deletions: 'insert-only' is always exact, and is"
            " the method of --vertex; 'refinement' is exact with high probability.",
            default_method,
        ),
        LIGHTEST,
        WEIGHTED,
    )


SPANNER_K = Option(
    "-k",
    int,
    "Trades size for accuracy: the spanner has at most about n^(1+1/k) edges for n vertices, and"
    " its stretch grows with k.",
    shown_default=parameters.DEFAULT_SPANNER_K,
)
SPANNER_EPS = Option(
    "--eps",
    float,
    "Weights within a factor of 1 + eps are treated as equal. A smaller value gives a tighter"
    " stretch and more edges.",
    shown_default=parameters.DEFAULT_SPANNER_EPS,
)
