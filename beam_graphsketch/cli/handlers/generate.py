"""The work behind `graphsketch generate`."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from beam_graphsketch import progress
from beam_graphsketch.graphs.generators import PlantedLog
from beam_graphsketch.graphs.results.types import Summary
from beam_graphsketch.io.tables.writers import checked_destination, write_table


def write_log(output: str, **log_arguments: Any) -> Summary:
    """Writes a synthetic log, and returns its summary. The arguments are `PlantedLog`'s."""
    log = PlantedLog(**log_arguments)
    path = checked_destination(output)

    def batches() -> Iterator[pa.Table]:
        for batch in log.batches():
            yield batch
            progress.report("Writing", len(batch), log.updates)

    write_table(batches(), log.SCHEMA, path)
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
