"""The work behind `graphsketch generate`."""

import os
import tempfile
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from beam_graphsketch import progress
from beam_graphsketch.cli.console import STANDARD_OUTPUT, print_result
from beam_graphsketch.graphs.generators import PlantedLog
from beam_graphsketch.graphs.results.types import Summary
from beam_graphsketch.io.tables.output_file import checked_destination, write_file
from beam_graphsketch.parameters import checked_integer

# One process would write for weeks to reach this many rows, so a larger number is a typing error.
_MAX_UPDATES = 10**13


def write_log(output: str, **log_arguments: Any) -> Summary:
    """Writes a synthetic log, and returns its summary. The arguments are `PlantedLog`'s."""
    checked_integer("updates", log_arguments["updates"], 1, _MAX_UPDATES)
    log = PlantedLog(**log_arguments)

    def batches() -> Iterator[pa.Table]:
        for batch in log.batches():
            yield batch
            progress.report("Writing", len(batch), log.updates)

    if output == STANDARD_OUTPUT:
        # The log is finished first, so that a failure prints no part of it.
        with tempfile.TemporaryDirectory() as folder:
            path = os.path.join(folder, "log.csv")
            write_file(batches(), log.SCHEMA, path)
            with open(path, "rb") as result:
                print_result(result)
    else:
        write_file(batches(), log.SCHEMA, checked_destination(output))
    return {
        "vertices": log.vertices,
        "updates": log.updates,
        "deletions": log.deleted,
        "components": log.components,
        "seed": log.seed,
        # Every command's summary has these keys.
        "passes": 0,
        "sketch_bytes": 0,
        "sketched_vertices": 0,
    }
