"""Defaults, limits and checks of the parameters. The command's help reads them without NumPy."""

import numbers
import operator
from typing import Any, Literal, get_args

from beam_graphsketch.errors import InputError

Representation = Literal["auto", "sketch"]
Negative = Literal["error", "ignore"]
Semantics = Literal["count", "set"]
DateOrder = Literal["dmy", "mdy"]
SketchKind = Literal[
    "components", "forest", "minimum-forest", "bipartite", "bridges",
    "certificate", "kcomponents", "mincut", "sparsify",
]  # fmt: skip
Method = Literal["sketch", "insert-only"]
CertificateMethod = Literal["sketch", "insert-only", "refinement"]
CertificateKind = Literal["forest", "minimum-forest", "bipartite", "edge", "vertex"]
CutMethod = Literal[
    "two-pass", "one-pass", "simple", "refinement", "insert-only", "insert-only-two-pass"
]
MinCutMethod = Literal["simple", "two-pass"]
SpannerMethod = Literal["two-pass", "baswana-sen", "contraction", "insert-only"]
DistanceMethod = Literal["spanner", "expanders"]
SpectralMethod = Literal["resistance", "spanners"]
CheckKind = Literal[
    "components", "bipartite", "mincut", "expanders", "forest",
    "certificate", "spanner", "cut", "spectral", "power",
]  # fmt: skip
Oversampling = float | Literal["proved"]
Format = Literal[
    "parquet", "arrow", "csv", "tsv", "whitespace", "jsonl",
    "snap", "konect", "mtx", "metis", "dimacs", "matrix", "zeppelin",
]  # fmt: skip

DEFAULT_SEED = 0
MAX_SEED = 2**64 - 1
DEFAULT_COLUMNS = 8
MAX_COLUMNS = 64
DEFAULT_BLOCKS = 256
LOCAL_BLOCKS = 64
DEFAULT_STREAM_BLOCKS = 32
MAX_BLOCKS = 2**20
DEFAULT_MEMORY_BUDGET = 2**30
MIN_MEMORY_BUDGET = 2**20
MAX_SHARDS = 10_000
MAX_ID_BYTES = 4096
DEFAULT_SHARD_BYTES = 2**28
DEFAULT_IDLE_PERIODS = 30
MAX_K = 1_000_000
DEFAULT_SPANNER_K = 2
MAX_SPANNER_K = 32
DEFAULT_SPANNER_EPS = 0.5
MAX_DEPTH = 100
MIN_EPS = 0.001
DEFAULT_EPS = 0.3
DEFAULT_CLASS_EPS = 0.1
DEFAULT_DELTA = 0.3
DEFAULT_FRACTION_EPS = 0.01
DEFAULT_CONFIDENCE = 0.95
# What a sketch is cut to before it travels. Dataflow wants elements under 16 MB.
PIECE_BYTES = 2**22


def checked_integer(name: str, value: Any, lowest: int, highest: int = 2**63 - 1) -> int:
    """`value` as an int, if it is an integer within the bounds."""
    is_integer = hasattr(value, "__index__") and not isinstance(value, bool)
    if not is_integer or not lowest <= operator.index(value) <= highest:
        raise InputError(f"{name} must be an integer from {lowest} to {highest}, not {value!r}")
    return operator.index(value)


def checked_number(name: str, value: Any, lowest: float, highest: float) -> float:
    """`value` as a float, if it is a number within the bounds."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not lowest <= value <= highest:
        raise InputError(f"{name} must be a number from {lowest:g} to {highest:g}, not {value!r}")
    return float(value)


def checked_eps(eps: Any) -> float:
    """An error that may go either way."""
    return checked_number("eps", eps, MIN_EPS, 0.999)


def checked_oversampling(factor: Any) -> Oversampling:
    return "proved" if factor == "proved" else checked_number("oversampling", factor, 0.001, 1000)


def checked_class_eps(eps: Any) -> float:
    """The width of classes of weight."""
    return checked_number("eps", eps, MIN_EPS, 100)


def check_flag(name: str, value: object) -> None:
    """Text such as "false" would count as true."""
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}")


def check_choice(name: str, value: object, literal: Any) -> None:
    """Refuse a value that the `Literal` type does not list."""
    if value not in get_args(literal):
        choices = ", ".join(map(repr, get_args(literal)))
        raise InputError(f"{name} must be one of {choices}, not {value!r}")


def block_bits(blocks: int) -> int:
    """How many leading bits of a vertex's key choose among this many blocks."""
    blocks = checked_integer("blocks", blocks, 1, MAX_BLOCKS)
    if blocks.bit_count() != 1:
        raise InputError(f"blocks must be a power of two, not {blocks}")
    return blocks.bit_length() - 1
