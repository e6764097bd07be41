"""The names that `beam_graphsketch` and `beam_graphsketch.yaml` export."""

from beam_graphsketch.registry.queries import QUERIES
from beam_graphsketch.registry.types import LazyName

# The public names that do not come with one query, by module.
_SHARED = {
    "errors": ["DecodeError", "GraphSketchError", "InputError", "NegativeMultiplicityError"],
    "graphs.results.types": [
        "Components",
        "EdgeStrength",
        "Partition",
        "Subgraph",
        "VertexComponent",
        "VertexSide",
        "WeightedEdge",
    ],
    "io.edges.read_edges": ["ReadEdges"],
    "io.edges.splits": ["RejectedRow"],
    "io.saved.transforms": ["ReadSketch", "WriteSketch"],
    "io.tables.write_table": ["WriteTable"],
    "sketches.ingest.updates": ["EdgeUpdate"],
    "sketches.vectors": ["L0Sampler", "SparseRecovery"],
    "transforms.combiners": [
        "BlockCombineFn",
        "KeyByVertex",
        "SparseCertificateFn",
        "VertexCombineFn",
    ],
    "transforms.engine.sketch_pass": ["KeyByBlock", "SketchPass"],
    "transforms.event_time": ["AtEventTime"],
}


def _public_names() -> dict[str, LazyName]:
    exports = [LazyName(module, name) for module, names in _SHARED.items() for name in names]
    for query in QUERIES:
        exports += [query.transform, *query.exports]
    return {export.name: export for export in exports}


PUBLIC_NAMES = _public_names()
"""Where each name in `gs.*` is defined."""

YAML_TRANSFORMS = (
    "ReadEdges",
    "ReadSketch",
    "AtEventTime",
    *(query.transform.name for query in QUERIES),
    "WriteSketch",
    "WriteTable",
)
"""The transforms that `beam_graphsketch.yaml` defines and `provider.yaml` lists."""
