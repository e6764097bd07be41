"""Chooses how the method "auto" reads a log, from what is known when the pipeline is built.

The choice affects only the cost. It rests on the collection's type and windowing and, for files,
on a sample of their rows. `planned_pass` carries it out.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import apache_beam as beam
import numpy as np
from apache_beam.typehints import row_type, typehints

from beam_graphsketch.parameters import DEFAULT_COLUMNS, DEFAULT_MEMORY_BUDGET
from beam_graphsketch.runtime.jit import Integers
from beam_graphsketch.sketches.ingest.updates import Batch
from beam_graphsketch.sketches.l0.sketch import EXACT_EDGES_PER_COLUMN
from beam_graphsketch.transforms.beam_internals import flattened_inputs, has_declared_type
from beam_graphsketch.transforms.engine.windowing import has_one_worker, is_batch, keeps_side_inputs

_SAMPLER_ATTRIBUTE = "_graphsketch_sampler"
# Each deletion sends its insertion to the sketch as well, so at this share half the rows go there.
_MAX_DELETING_SHARE = 0.25
# A deletion takes four bytes in the side input and two in the filter, which leaves most of the
# budget to the sketch.
_BUDGET_PER_DELETION = 16
_SKETCHED_DEGREE = EXACT_EDGES_PER_COLUMN * DEFAULT_COLUMNS


class Plan(NamedTuple):
    """How a log is read, and why."""

    name: Literal["certificate", "filter", "sketch"]
    reason: str
    """A phrase that can follow the word "because"."""
    expects_deletions: bool = True
    """If not, the plan "filter" builds a certificate in its first pass, which may be enough."""


class LogSample(NamedTuple):
    """What the first rows of a few splits of a log show."""

    rows: int
    deletions: int
    is_whole: bool
    """Whether these are all the rows of the log."""
    estimated_deletions: float
    """The deletions in the whole log, if the rest is like the sample."""
    vertices: int | None
    """About how many vertices the log has, if they are so few that the sample shows most."""
    is_slow: bool
    """Whether reading the log takes longer than sketching it."""


NO_DELETIONS = Plan("certificate", "the log has no deletions")
TOO_MANY_DELETIONS = Plan("sketch", "a filter of the log's deletions would be too large")


def mark(updates: beam.PCollection[Any], sample: Callable[[], LogSample | None]) -> None:
    """Records that these updates come from files. `sample` gives None if they cannot be read."""
    setattr(updates, _SAMPLER_ATTRIBUTE, sample)


def most_deletions(memory_budget: int) -> int:
    """Returns the number of deletions up to which a filter is built."""
    return min(memory_budget, DEFAULT_MEMORY_BUDGET) // _BUDGET_PER_DELETION


def deleting_rows(batch: Batch) -> Integers:
    """Returns the positions of the deletions in a validated table of a reader."""
    if "delta" not in batch.column_names:
        return np.empty(0, np.int64)
    return np.flatnonzero(batch["delta"].to_numpy() < 0)


def plan_for(updates: beam.PCollection[Any], memory_budget: int, can_delete: bool = True) -> Plan:
    """Returns the plan for these updates. The caller may know that they cannot delete."""
    if not is_batch(updates):
        return Plan("sketch", "the input is a stream or has a trigger")
    if not can_delete or _has_no_deltas(updates):
        return Plan("certificate", "the input cannot delete")
    samplers = _samplers_of(updates)
    if samplers is None:
        return Plan("sketch", "the input may delete, and is not a log that can be read again")
    samples = []
    for sampler in samplers:
        sample = sampler()
        if sample is None:
            return Plan("sketch", "the log could not be sampled")
        samples.append(sample)
    plan = _plan_from(samples, memory_budget, has_one_worker(updates.pipeline))
    if plan.name == "filter" and not keeps_side_inputs(updates.pipeline):
        return Plan("sketch", "this runner does not keep side inputs")
    return plan


def _plan_from(samples: list[LogSample], memory_budget: int, is_one_bundle: bool) -> Plan:
    rows = sum(sample.rows for sample in samples)
    deletions = sum(sample.deletions for sample in samples)
    if all(sample.is_whole for sample in samples):
        return Plan("sketch", "the log is small") if deletions else NO_DELETIONS
    if not rows:
        return Plan("sketch", "the log is too small, or too empty, to sample")
    if not deletions:
        return Plan("filter", "no row of a sample of the log deletes", expects_deletions=False)
    finding = f"{deletions:,} of {rows:,} sampled rows delete"
    if deletions > _MAX_DELETING_SHARE * rows:
        return Plan("sketch", finding)
    estimated_deletions = sum(sample.estimated_deletions for sample in samples)
    if estimated_deletions > most_deletions(memory_budget):
        return TOO_MANY_DELETIONS
    # The sketch of few vertices is small. A filter then saves little but the shuffle of one such
    # sketch per bundle.
    if all(sample.vertices for sample in samples):
        if any(sample.is_slow for sample in samples):
            return Plan("sketch", "the log has few vertices, and is slow to read twice")
        vertices = sum(sample.vertices or 0 for sample in samples)
        if is_one_bundle and 2 * estimated_deletions > _SKETCHED_DEGREE * vertices:
            return Plan("sketch", "the deleted edges alone would fill the vertices' sketches")
    return Plan("filter", f"only {finding}")


def _samplers_of(updates: beam.PCollection[Any]) -> list[Callable[[], LogSample | None]] | None:
    """Returns the sampler of each log among the updates, or None unless all come from files."""
    if hasattr(updates, _SAMPLER_ATTRIBUTE):
        return [getattr(updates, _SAMPLER_ATTRIBUTE)]
    samplers = []
    for one in flattened_inputs(updates) or []:
        found = _samplers_of(one)
        if found is None:
            return None
        samplers += found
    return samplers or None


def _has_no_deltas(updates: beam.PCollection[Any]) -> bool:
    """Whether the updates are declared to be pairs, or are rows that have ends and no delta."""
    element_type = updates.element_type
    if isinstance(element_type, typehints.TupleConstraint):
        # The length that Beam infers can be wrong: it takes the sum of two pairs for a pair.
        return len(element_type.tuple_types) == 2 and has_declared_type(updates)
    if isinstance(element_type, row_type.RowTypeConstraint):
        element_type = element_type.user_type
    fields = set(getattr(element_type, "_fields", ()))
    return {"src", "dst"} <= fields and not hasattr(element_type, "delta")
