"""An algorithm as a chain of stages, each of which sketches the log and decodes what it got.

Nothing here knows of Beam. `transforms/chains.py` runs the same stages in a pipeline.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import pyarrow as pa

from beam_graphsketch.parameters import Negative, check_choice
from beam_graphsketch.runtime.jit import Integers
from beam_graphsketch.sketches.accumulator import GraphState
from beam_graphsketch.sketches.ids.vertex_index import Numbering
from beam_graphsketch.sketches.ingest.updates import Batch, checked_updates
from beam_graphsketch.sketches.l0.cut_sampling import Edges

_Result = TypeVar("_Result")


@dataclass
class Findings:
    """What the stages so far have learned."""

    vertices: Numbering
    negative: Negative
    summary: dict[str, Any]
    plan: Any = None
    """What the last stage's `decode` returned."""
    negative_edges: Edges = field(default_factory=lambda: Edges.concatenate([]))
    """Those that were ignored, each once, in the order in which they were seen."""

    @property
    def negatives(self) -> Integers:
        """The pairs that have a negative edge, each as lower end * vertices + upper end."""
        src, dst, _, _ = self.negative_edges
        return np.unique(np.minimum(src, dst) * len(self.vertices) + np.maximum(src, dst))

    def present(self, edges: Edges) -> Edges:
        """Without negative edges, which are refused or counted."""
        if edges.counts.min(initial=0) >= 0:
            return edges
        negatives = edges.where(edges.counts < 0)
        if self.negative == "error":
            raise self.vertices.refusal(negatives)
        # Several stages may see the same edge.
        self.negative_edges = self.vertices.distinct([self.negative_edges, negatives])
        self.summary["negative_edges"] = len(self.negatives)
        return edges.where(edges.counts > 0)


class Stage(NamedTuple):
    sketch: GraphState
    """An empty one, to tell the type and the parameters."""
    decode: Callable[[Findings, Sequence[Any]], Any]
    """Turns the pieces of the sketch into a plan for the next stage, or into the result."""
    route: Callable[[Findings, Edges], pa.Table] | None = None
    """Gives the updates to sketch in place of the log's. That takes a further pass, whereas a stage
    without a route shares the first."""
    both_ends: bool = True
    """Whether an update goes to both its ends, or to its `src` alone."""
    prepare: Callable[[pa.Table], pa.Table] | None = None
    """Like a route, for a stage of the first pass: it is given checked updates, and no findings."""
    reduce: Callable[[Findings, Any], GraphState] | None = None
    """Shrinks a piece of a finished block, on the worker that added it up. It needs a route."""


def routed(stage: Stage, findings: Findings | None, batch: Batch) -> Batch:
    """The updates that the stage sketches in place of these."""
    if stage.route and findings:
        return stage.route(findings, findings.vertices.edges_of_updates(checked_updates(batch)))
    return stage.prepare(checked_updates(batch)) if stage.prepare else batch


def decoded(
    stage: Stage, findings: Findings | None, pieces: Iterable[GraphState], negative: Negative
) -> Findings:
    """The findings after this stage, given those before it."""
    check_choice("negative", negative, Negative)
    listed = list(pieces)
    size = sum(piece._state_bytes() for piece in listed)
    blocks = stage.sketch._in_order(listed)
    figures = [block._figures() for block in blocks]
    if findings is None:
        vertices = Numbering([block._compact() for block in blocks])
        summary = {
            "vertices": len(vertices),
            "updates": sum(one["mentions"] for one in figures) // 2,
            "passes": 1,
            "sketched_vertices": sum(one["sketched_vertices"] for one in figures),
            "seed": stage.sketch.parameters["seed"],
            "sketch_bytes": 0,
            "negative_edges": 0,
        }
        findings = Findings(vertices, negative, summary)
    findings = replace(findings, summary=findings.summary.copy())
    findings.summary["sketch_bytes"] += size
    findings.summary["passes"] += stage.route is not None
    return replace(findings, plan=stage.decode(findings, blocks))


def answer_of(sketch: GraphState, decode: Callable[..., _Result], negative: Negative) -> _Result:
    """What one stage makes of a sketch that is at hand."""
    return cast(_Result, decoded(Stage(sketch, decode), None, [sketch], negative).plan)


def run(stages: Sequence[Stage], log: Sequence[Batch], negative: Negative = "error") -> Any:
    """The result of a chain, in this process."""
    findings = None
    for stage in stages:
        sketch = stage.sketch._empty()
        for batch in log:
            sketch._stage(routed(stage, findings, batch), stage.both_ends)
        if stage.reduce and findings:
            sketch = stage.reduce(findings, sketch)
        findings = decoded(stage, findings, [sketch], negative)
    assert findings
    return findings.plan
