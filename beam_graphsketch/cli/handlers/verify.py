"""The work behind `verify`: chooses the check for a result, and runs it as a query of the log."""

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
from beam_graphsketch.cli.console import flag_of
from beam_graphsketch.cli.job import Job, job_of
from beam_graphsketch.cli.report import checked_page, write_report
from beam_graphsketch.errors import GraphSketchError, InputError
from beam_graphsketch.graphs.results.promises import promises_in
from beam_graphsketch.graphs.results.types import Summary
from beam_graphsketch.io.filesystem import find
from beam_graphsketch.io.tables.read_result import read_result
from beam_graphsketch.parameters import checked_number
from beam_graphsketch.transforms.queries.base import Query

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
_OF_ALL_QUERIES = ("seed", "negative", "semantics", "blocks", "memory_budget")
# What a result may say about how it was made, apart from its promises.
_FLAGS = ("weighted", "minimum")
# Flipped in the seed, so that a result is not checked by the coins that made it.
_OTHER_COINS = 0x5EED


def verify(
    words: Sequence[str], report: str | None, given: dict[str, Any], **arguments: Any
) -> tuple[Summary, list[str]]:
    """The last input is the result, and the others are its log."""
    started = time.perf_counter()
    pages = [checked_page(report)] if report else []
    paths, _ = runner.split_words(words)
    if len(paths) < 2:
        raise InputError("give the log, and after it the result")
    log_words = list(words)
    del log_words[len(words) - 1 - list(words)[::-1].index(paths[-1])]
    with job_of(log_words, arguments) as job:
        if job.inputs.sketches:
            raise InputError("a result is verified against its log, not against a saved sketch")
        job.inputs.files += find(paths[-1])
        result = [file.path for file in find(paths[-1])]
        query = job.made(Verify, arguments | {"paths": result, "given": given})
        checked = {"for": query.kind} | _verified(job, query, pages)
    if query.guess and not checked["verified"]:
        checked["note"] = f"the file was taken for a result of {query.guess}; if not, give --for"
    if report:
        timed = checked | {"seconds": time.perf_counter() - started}
        write_report(
            pages[0], f"graphsketch verify {paths[-1]}", timed, checked, read_result(result)
        )
    del checked["plots"]
    return checked, [report] if report else []


def verified_if_possible(job: Job, query: Query, summary: Summary, result: list[str]) -> Summary:
    """The verification of what a job has just written.

    If there can be none, it holds only `not_checked` and the `passes` that the attempt took.
    """
    if query._promises["for"] not in CHECKS:
        return _unverified("there is no check for the results of this query")
    if job.inputs.sketches:
        return _unverified("the checks need the whole log, and the input has a saved sketch")
    if not summary["vertices"]:
        return _unverified("the graph has no vertices")
    shared = {name: getattr(query, name) for name in _OF_ALL_QUERIES}
    passes = 0
    try:
        verifier = Verify(paths=result, given={}, claimed=query._promises | summary, **shared)
        passes = 1  # A sketch is decoded, and can fail, only after a reading.
        return _verified(job, verifier, [])
    except GraphSketchError as error:  # The result is written, and stands.
        logging.getLogger(__name__).warning("the result could not be verified: %s", error)
        return _unverified(f"its verification failed: {error}", passes)


def _unverified(reason: str, passes: int = 0) -> Summary:
    return {"not_checked": [Omission("the result", reason)._asdict()], "passes": passes}


def _verified(job: Job, query: "Verify", pages: list[str]) -> Summary:
    def build(updates: beam.PCollection[Any]) -> list[Any]:
        return [(updates | query.with_summary())[1]]

    return job.run(build, None, pages, job.inputs.files)


@dataclass(eq=False, kw_only=True)
class Verify(Query):
    paths: Sequence[str]
    """The files of the result."""
    given: dict[str, Any]
    """Promises, and under "for" the kind. Those in a Parquet file fill in for any that are None."""
    claimed: dict[str, Any] = field(default_factory=dict)
    """What the query that made the result says of it, which only a Parquet file can carry."""

    _ROW_TYPE = Verdict

    def __post_init__(self) -> None:
        table = read_result(self.paths)
        chosen = {key: value for key, value in self.given.items() if value is not None}
        stated = promises_in(table.schema) | self.claimed
        known = {key: value for key, value in stated.items() if value is not None} | chosen
        self.guess = None if known.get("for") else _guessed(self.paths[0], table, known)
        self.kind = kind = self.guess or str(known["for"])
        self._check = _check_for(kind)
        if stated.get("for", kind) != kind:
            # A sparsifier's eps, say, is no promise that it is a minimum forest.
            for name in set(self._check.OPTIONAL) - chosen.keys():
                known.pop(name, None)
        # A file of JSON Lines without rows has no columns either.
        for name in set(self._check.COLUMNS) - set(table.column_names or self._check.COLUMNS):
            raise InputError(f"{self.paths[0]}: the result has no column {name!r}")
        names = {name for choices in self._check.PROMISES for name in choices}
        names |= set(self._check.OPTIONAL)
        for name in chosen.keys() - names - {"for"}:
            raise InputError(f"a result of {kind!r} makes no promise of {name}")
        for choices in self._check.PROMISES:
            if not known.keys() & choices:
                options = " or ".join(map(flag_of, choices))
                raise InputError(f"give {options}: the file does not say what it promises")
        names &= known.keys()
        self._bounds = {name: checked_number(name, known[name], 0, math.inf) for name in names}
        self._bounds |= {name: bool(known[name]) for name in _FLAGS if name in known}
        super().__post_init__()

    def _stages(self) -> Sequence[Stage]:
        load = partial(_loaded, self.paths, self._check.COLUMNS)
        return Verification(self._check, load, self._bounds, self.seed ^ _OTHER_COINS).stages()


def _loaded(paths: Sequence[str], columns: Sequence[str]) -> pa.Table:
    table = read_result(paths)
    return (
        table
        if table.column_names
        else pa.table({name: pa.array([], pa.int64()) for name in columns})
    )


def _check_for(kind: str) -> type[Check]:
    if kind not in CHECKS:
        raise InputError(
            f"there is no check for a result of {kind!r:.60}, but only for {', '.join(CHECKS)}"
        )
    return CHECKS[kind]


def _guessed(path: str, table: pa.Table, given: dict[str, Any]) -> str:
    columns = table.column_names
    for column, kind in (("component", "components"), ("cluster", "expanders")):
        if column in columns:
            return kind
    kinds = {
        "stretch": "spanner",
        "additive": "spanner",
        "delta": "power",
        "eps": "cut",
        "k": "certificate",
    }
    for key, kind in kinds.items():
        if key in given and "src" in columns:
            return kind
    raise InputError(
        f"{path}: this comes last, so it is the result, but it does not say what made it; give"
        " --for, and the promise to check, such as --stretch or --eps"
    )
