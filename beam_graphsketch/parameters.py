"""The choices, defaults and limits of the parameters, and the functions that check them.

The registry and the command's help read this module, so it must not import NumPy.
"""

import numbers
import operator
from typing import Any, Literal, get_args

from beam_graphsketch.errors import InputError

Representation = Literal["auto", "sketch"]
Negative = Literal["error", "ignore"]
Semantics = Literal["count", "set"]
DateOrder = Literal["dmy", "mdy"]
Missing = Literal["error", "skip"]
# The kinds of sketch that can be saved, named after the commands that they serve.
SketchKind = Literal[
    "components", "forest", "minimum-forest", "bipartite", "bridges",
    "certificate", "kcomponents", "mincut", "sparsify",
]  # fmt: skip
# The command shows the first choice of each kind of method as its default.
Method = Literal["auto", "sketch", "insert-only"]
BridgesMethod = Literal["auto", "sketch"]
CertificateMethod = Literal["auto", "sketch", "insert-only", "refinement"]
CertificateKind = Literal["forest", "minimum-forest", "bipartite", "edge", "vertex"]
CutMethod = Literal[
    "two-pass", "one-pass", "simple", "refinement", "insert-only", "insert-only-two-pass"
]
MinCutMethod = Literal["simple", "two-pass"]
SpannerMethod = Literal["two-pass", "baswana-sen", "contraction", "insert-only"]
DistanceMethod = Literal["spanner", "expanders"]
SpectralMethod = Literal["resistance", "spanners"]
# The kinds of result that `graphsketch verify` can check.
CheckKind = Literal[
    "components", "bipartite", "mincut", "expanders", "forest",
    "certificate", "spanner", "cut", "spectral", "power",
]  # fmt: skip
Oversampling = float | Literal["proved"]
Format = Literal[
    "parquet", "arrow", "orc", "avro", "csv", "tsv", "whitespace", "jsonl", "json", "zeek",
    "snap", "konect", "mtx", "metis", "dimacs", "matrix", "zeppelin",
]  # fmt: skip

# The seed is fixed, so that sketches from separate runs can be merged. It is one 64-bit word.
DEFAULT_SEED = 0
MAX_SEED = 2**64 - 1

# A column of an l0 sampler fails with probability at most 0.11, so eight fail together with
# probability 2e-8.
DEFAULT_COLUMNS = 8
# This is also an offset in the samplers' hashing: to change it would invalidate stored sketches.
MAX_COLUMNS = 64

# A block is a range of vertex keys, and the unit of the shuffle. More blocks allow more parallelism
# and need less memory per worker, but each one adds a fixed overhead.
DEFAULT_BLOCKS = 256
# A job in the command's own process has no other workers to spread blocks over.
LOCAL_BLOCKS = 64
# In a stream, every block costs Beam state and messages in every pane.
DEFAULT_STREAM_BLOCKS = 32
MAX_BLOCKS = 2**20

# The bytes of sketches that a worker process may hold. A lower budget makes workers emit partial
# sketches more often, which enlarges the shuffle.
DEFAULT_MEMORY_BUDGET = 2**30
MIN_MEMORY_BUDGET = 2**20
# The stored bytes of input that are read as one element, and so in one bundle. Each bundle shuffles
# a sketch of all the vertices that it names, so larger ones shuffle less, on fewer workers.
DEFAULT_BUNDLE_BYTES = 2**27
# The largest size of a fragment of a sketch. Dataflow wants elements under 16 MB.
FRAGMENT_BYTES = 2**22

# Smaller shards of a saved sketch are written and read by more workers, but make more files.
DEFAULT_SHARD_BYTES = 2**28
# A running result pauses after this many periods without an update, so that a long gap in the log
# does not produce a report for each of its periods.
DEFAULT_IDLE_PERIODS = 30

# These limits refuse mistaken input before it exhausts memory or builds an enormous job.
MAX_SHARDS = 10_000
MAX_ID_BYTES = 4096
MAX_K = 1_000_000
MIN_EPS = 0.001  # A sparsifier's size grows as 1 / eps**2.
MAX_DEPTH = 100  # Each hop of a breadth-first search is a pass.
MAX_SPANNER_K = 32  # Beyond it, n**(1/k) is below 2 for any number of vertices that is allowed.

# The defaults of accuracy. Each trades the size of the sketch and of the result against the error.
DEFAULT_SPANNER_K = 2
DEFAULT_SPANNER_EPS = 0.5  # the width of a spanner's weight classes
DEFAULT_CLASS_EPS = 0.1  # the width of a minimum forest's weight classes
DEFAULT_EPS = 0.3  # for sparsifiers, the minimum cut and the expander decomposition
DEFAULT_DELTA = 0.3  # the multiplicative error of a power cut sparsifier
DEFAULT_FRACTION_EPS = 0.01  # the additive error of a subgraph fraction
DEFAULT_CONFIDENCE = 0.95


def checked_integer(name: str, value: Any, lowest: int, highest: int = 2**63 - 1) -> int:
    """Returns `value` as an int, or raises `InputError` unless it is an integer within bounds."""
    is_integer = hasattr(value, "__index__") and not isinstance(value, bool)
    if not is_integer or not lowest <= operator.index(value) <= highest:
        raise InputError(f"{name} must be an integer from {lowest} to {highest}, not {value!r}")
    return operator.index(value)


def checked_number(name: str, value: Any, lowest: float, highest: float) -> float:
    """Returns `value` as a float, or raises `InputError` unless it is a number within bounds."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not lowest <= value <= highest:
        raise InputError(f"{name} must be a number from {lowest:g} to {highest:g}, not {value!r}")
    return float(value)


def checked_eps(eps: Any) -> float:
    """Checks the eps of a guarantee of the form 1 +- eps, which must be below 1."""
    return checked_number("eps", eps, MIN_EPS, 0.999)


def checked_oversampling(factor: Any) -> Oversampling:
    """Checks a factor on the size of a sample; "proved" asks for the size that the papers prove."""
    if factor == "proved":
        return "proved"
    return checked_number("oversampling", factor, 0.001, 1000)


def checked_class_eps(eps: Any) -> float:
    """Checks the eps of weight classes, each of which spans a factor of 1 + eps."""
    return checked_number("eps", eps, MIN_EPS, 100)


def check_flag(name: str, value: object) -> None:
    """Refuses anything but a boolean, since text such as "false" would count as true."""
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}")


def check_choice(name: str, value: object, literal: Any) -> None:
    """Refuses a value that the `Literal` type does not list."""
    if value not in get_args(literal):
        choices = ", ".join(map(repr, get_args(literal)))
        raise InputError(f"{name} must be one of {choices}, not {value!r}")


def block_bits(blocks: int) -> int:
    """Returns how many leading bits of a vertex's key give its block, among this many blocks."""
    blocks = checked_integer("blocks", blocks, 1, MAX_BLOCKS)
    if blocks.bit_count() != 1:
        raise InputError(f"blocks must be a power of two, not {blocks}")
    return blocks.bit_length() - 1
