"""The work behind `graphsketch verify`, and behind the verification that --report makes.

A result's *promises* are the bounds that it guarantees, such as its eps or its stretch. This module
finds the kind of a result and its promises, and runs the check for that kind as a query of the log.
"""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import apache_beam as beam
import pyarrow as pa

from beam_graphsketch.algorithms.framework.stages import Stage
from beam_graphsketch.algorithms.verify import cut_checks, partition_checks, subgraph_checks
from beam_graphsketch.algorithms.verify.base import Check, Omission, Verdict, Verification
from beam_graphsketch.cli import runner
from beam_graphsketch.cli.console import Outcome, flag_of
from beam_graphsketch.cli.job import Job, open_job
from beam_graphsketch.cli.report import checked_report_path, write_report
from beam_graphsketch.errors import GraphSketchError, InputError
from beam_graphsketch.graphs.results.promises import promises_in
from beam_graphsketch.graphs.results.types import Summary
from beam_graphsketch.io.filesystem import find
from beam_graphsketch.io.tables.read_result import read_result
from beam_graphsketch.parameters import checked_number
from beam_graphsketch.transforms.queries.base import Query, promises_of, uses_weights

CHECKS: dict[str, type[Check]] = {
    "components": partition_checks.ComponentsCheck,
    "bipartite": partition_checks.SidesCheck,
    "mincut": partition_checks.MinCutCheck,
    "expanders": partition_checks.ClustersCheck,
    "forest": subgraph_checks.ForestCheck,
    "certificate": cut_checks.CertificateCheck,
    "spanner": subgraph_checks.SpannerCheck,
    "cut": cut_checks.CutsCheck,
    "spectral": cut_checks.SpectrumCheck,
    "power": cut_checks.PowerCheck,
}
"""The check for each kind of result."""

# The arguments that the verification of a query's result takes over from that query.
_INHERITED_ARGUMENTS = ("seed", "negative", "semantics", "blocks", "memory_budget")
# What a result may record about how it was made, apart from its promises.
_RECORDED_FLAGS = ("weighted", "minimum")
# These bits of the seed are flipped, so that a result is not checked with the random choices that
# made it. Any value but zero would do.
_SEED_MASK = 0x5EED

# If a file does not record its kind, the first of these columns that it has decides. For a file of
# edges, the first of these promises that is known decides.
_KIND_BY_COLUMN = {"component": "components", "cluster": "expanders"}
_KIND_BY_PROMISE = {
    "stretch": "spanner",
    "additive": "spanner",
    "delta": "power",
    "eps": "cut",
    "k": "certificate",
}


def verify_result(
    words: Sequence[str], report: str | None, given: dict[str, Any], **arguments: Any
) -> Outcome:
    """Verifies the last input, which is a result, against the other inputs, which are its log.

    `given` has the promises from the command line, and under "for" the kind of result.
    """
    started = time.perf_counter()
    report_paths = [checked_report_path(report)] if report else []
    inputs, _ = runner.split_words(words)
    if len(inputs) < 2:
        raise InputError("give the log, and after it the result")
    result_pattern = inputs[-1]
    with open_job(_without_last(words, result_pattern), arguments) as job:
        if job.inputs.sketches:
            raise InputError("a result is verified against its log, not against a saved sketch")
        result_files = find(result_pattern)
        job.inputs.files += result_files
        result_paths = [file.path for file in result_files]
        query = job.construct(Verify, arguments | {"paths": result_paths, "given": given})
        job.declare_weights(uses_weights(query))
        summary = {"for": query.kind} | _run_verification(job, query, report_paths)
    if query.guess and not summary["verified"]:
        summary["note"] = f"the file was taken for a result of {query.guess}; if not, give --for"
    if report:
        title = f"graphsketch verify {result_pattern}"
        timed = summary | {"seconds": time.perf_counter() - started}
        write_report(report_paths[0], title, timed, summary, read_result(result_paths))
    del summary["plots"]
    return summary, [report] if report else []


def verify_if_possible(
    job: Job, query: Query, summary: Summary, result_paths: list[str]
) -> Summary:
    """Verifies the result that a query has just written, and returns the summary of the checks.

    If it cannot be verified, that holds only `not_checked` and the `passes` that the attempt took.
    """
    promises = promises_of(query)
    if promises["for"] not in CHECKS:
        return _unverified("there is no check for the results of this query")
    if job.inputs.sketches:
        return _unverified("the checks need the whole log, and the input has a saved sketch")
    if not summary["vertices"]:
        return _unverified("the graph has no vertices")
    inherited = {name: getattr(query, name) for name in _INHERITED_ARGUMENTS}
    passes = 0
    try:
        verifier = Verify(paths=result_paths, given={}, claimed=promises | summary, **inherited)
        passes = 1  # From here on a failure comes from decoding, so the log has been read.
        return _run_verification(job, verifier, [])
    except GraphSketchError as error:  # The result is already written, so the command succeeds.
        logging.getLogger(__name__).warning("the result could not be verified: %s", error)
        return _unverified(f"its verification failed: {error}", passes)


def _without_last(words: Sequence[str], unwanted: str) -> list[str]:
    """Returns the words without the last occurrence of `unwanted`."""
    last = max(index for index, word in enumerate(words) if word == unwanted)
    return [*words[:last], *words[last + 1 :]]


def _unverified(reason: str, passes: int = 0) -> Summary:
    return {"not_checked": [Omission("the result", reason)._asdict()], "passes": passes}


def _run_verification(job: Job, query: "Verify", report_paths: list[str]) -> Summary:
    def build(updates: beam.PCollection[Any]) -> list[Any]:
        _, summaries = updates | query.with_summary()
        return [summaries]

    return job.run(build, None, report_paths, job.inputs.files)


@dataclass(eq=False, kw_only=True)
class Verify(Query):
    """A query that checks a result in files against the log, which is its input.

    A promise is taken from the first of these that has it: `given`, `claimed`, and the metadata of
    a Parquet file. Once the query is built, `kind` is the kind of the result, and `guess` is the
    same if that kind had to be guessed, and otherwise None.
    """

    paths: Sequence[str]
    """The files of the result."""
    given: dict[str, Any]
    """The user's promises, and under "for" the kind of result. Each may be None."""
    claimed: dict[str, Any] = field(default_factory=dict)
    """The promises of the query that made the result, since only Parquet files record them."""

    _ROW_TYPE = Verdict

    def __post_init__(self) -> None:
        table = read_result(self.paths)
        given = _without_nones(self.given)
        recorded = promises_in(table.schema) | self.claimed
        promises = _without_nones(recorded) | given
        self.guess = None if promises.get("for") else _guess_kind(self.paths[0], table, promises)
        self.kind = self.guess or str(promises["for"])
        self._check = _check_for(self.kind)
        if recorded.get("for", self.kind) != self.kind:
            # The result is checked as another kind than it was made for. The eps of a sparsifier,
            # for example, is then no promise that it is a minimum forest.
            for name in set(self._check.OPTIONAL) - given.keys():
                promises.pop(name, None)
        self._require_columns(table)
        self._bounds = self._checked_bounds(promises, given)
        super().__post_init__()

    def _require_columns(self, table: pa.Table) -> None:
        if not table.column_names:  # A file of JSON Lines without rows has no columns either.
            return
        for name in self._check.COLUMNS:
            if name not in table.column_names:
                raise InputError(f"{self.paths[0]}: the result has no column {name!r}")

    def _checked_bounds(self, promises: dict[str, Any], given: dict[str, Any]) -> dict[str, float]:
        """Returns the promises that the check uses. Refuses a missing or a meaningless one."""
        accepted = {name for alternatives in self._check.PROMISES for name in alternatives}
        accepted |= set(self._check.OPTIONAL)
        for name in given:
            if name != "for" and name not in accepted:
                raise InputError(f"a result of {self.kind!r} makes no promise of {name}")
        for alternatives in self._check.PROMISES:
            if not promises.keys() & alternatives:
                flags = " or ".join(map(flag_of, alternatives))
                raise InputError(f"give {flags}: the file does not say what it promises")
        known = accepted & promises.keys()
        bounds = {name: checked_number(name, promises[name], 0, math.inf) for name in known}
        return bounds | {name: bool(promises[name]) for name in _RECORDED_FLAGS if name in promises}

    def _stages(self) -> Sequence[Stage]:
        load = partial(_load_result, self.paths, self._check.COLUMNS)
        return Verification(self._check, load, self._bounds, self.seed ^ _SEED_MASK).stages()


def _without_nones(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _load_result(paths: Sequence[str], columns: Sequence[str]) -> pa.Table:
    """Reads a result. If its files have no columns, returns an empty table with these columns."""
    table = read_result(paths)
    if table.column_names:
        return table
    return pa.table({name: pa.array([], pa.int64()) for name in columns})


def _check_for(kind: str) -> type[Check]:
    if kind not in CHECKS:
        raise InputError(
            f"there is no check for a result of {kind!r:.60}, but only for {', '.join(CHECKS)}"
        )
    return CHECKS[kind]


def _guess_kind(path: str, table: pa.Table, promises: dict[str, Any]) -> str:
    """Guesses the kind of a result from its columns and its promises."""
    for column, kind in _KIND_BY_COLUMN.items():
        if column in table.column_names:
            return kind
    for promise, kind in _KIND_BY_PROMISE.items():
        if promise in promises and "src" in table.column_names:
            return kind
    raise InputError(
        f"{path}: this comes last, so it is the result, but it does not say what made it; give"
        " --for, and the promise to check, such as --stretch or --eps"
    )
