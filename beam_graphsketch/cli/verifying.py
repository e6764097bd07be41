"""Chooses the check for a result, and runs it as a query of the log."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa

from beam_graphsketch.algorithms import partition_checks, subgraph_checks
from beam_graphsketch.algorithms.stages import Stage
from beam_graphsketch.algorithms.verification import Check, Verdict, Verification
from beam_graphsketch.errors import InputError
from beam_graphsketch.io.results import promises_in, read_result
from beam_graphsketch.parameters import checked_number
from beam_graphsketch.transforms.queries import Query

CHECKS: dict[str, type[Check]] = {
    "components": partition_checks.ComponentsCheck,
    "bipartite": partition_checks.SidesCheck,
    "mincut": partition_checks.MinCutCheck,
    "expanders": partition_checks.ClustersCheck,
    "forest": subgraph_checks.ForestCheck,
    "certificate": subgraph_checks.CertificateCheck,
    "spanner": subgraph_checks.SpannerCheck,
    "cut": subgraph_checks.CutsCheck,
    "spectral": subgraph_checks.SpectrumCheck,
    "power": subgraph_checks.PowerCheck,
}
_KINDS = {
    "ConnectedComponents": "components",
    "Bipartition": "bipartite",
    "MinCut": "mincut",
    "ExpanderDecomposition": "expanders",
    "SpanningForest": "forest",
    "ConnectivityCertificate": "certificate",
    "Spanner": "spanner",
    "AdditiveSpanner": "spanner",
    "CutSparsifier": "cut",
    "SpectralSparsifier": "spectral",
    "PowerCutSparsifier": "power",
}
# Flipped in the seed, so that a result is not checked by the coins that made it.
_OTHER_COINS = 0x5EED


def promises_of(query: Query) -> dict[str, Any]:
    """What a result's file says about the query that made it."""
    name = type(query).__name__
    is_of_paths = getattr(query, "vertex", False)
    bounds = {key: getattr(query, key) for key in ("eps", "delta", "k") if hasattr(query, key)}
    return {"for": name if is_of_paths else _KINDS.get(name, name), **bounds}


def promised(kind: str, figures: dict[str, Any]) -> dict[str, Any]:
    """Those of the figures that a result of this kind is checked against."""
    names = [name for choices in CHECKS[kind].PROMISES for name in choices]
    return {"for": kind} | {name: figures.get(name) for name in names}


@dataclass(eq=False, kw_only=True)
class Verify(Query):
    paths: Sequence[str]
    """The files of the result."""
    given: dict[str, Any]
    """Promises, and under "for" the kind. Those in a Parquet file fill in for any that are None."""

    _ROW_TYPE = Verdict

    def __post_init__(self) -> None:
        table = read_result(self.paths)
        chosen = {key: value for key, value in self.given.items() if value is not None}
        known = promises_in(table) | chosen
        kind = str(known.get("for") or _guessed(table.column_names, known))
        self._check = _check_for(kind)
        # A file of JSON Lines without rows has no columns either.
        for name in set(self._check.COLUMNS) - set(table.column_names or self._check.COLUMNS):
            raise InputError(f"{self.paths[0]}: the result has no column {name!r}")
        names = {name for choices in self._check.PROMISES for name in choices}
        for name in chosen.keys() - names - {"for"}:
            raise InputError(f"a result of {kind!r} makes no promise of {name}")
        for choices in self._check.PROMISES:
            if not known.keys() & choices:
                options = " or ".join(("--" if name[1:] else "-") + name for name in choices)
                raise InputError(f"give {options}: the file does not say what it promises")
        names = (names | {"value"}) & known.keys()
        self._promises = {name: checked_number(name, known[name], 0, math.inf) for name in names}
        super().__post_init__()

    def _stages(self) -> Sequence[Stage]:
        load = partial(_loaded, self.paths, self._check.COLUMNS)
        return Verification(self._check, load, self._promises, self.seed ^ _OTHER_COINS).stages()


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
            f"there is no check for a result of {kind!r:.60}, only for {', '.join(CHECKS)}"
        )
    return CHECKS[kind]


def _guessed(columns: list[str], given: dict[str, Any]) -> str:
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
        "the file does not say what made it, as only Parquet can; give --for, and the promise to"
        " check, such as --stretch or --eps"
    )
