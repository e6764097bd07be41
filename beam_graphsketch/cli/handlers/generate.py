"""The work behind `generate`."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from beam_graphsketch import progress
from beam_graphsketch.graphs.generators import PlantedLog
from beam_graphsketch.graphs.results.types import Summary
from beam_graphsketch.io.tables.writers import checked_destination, write_table


def write_log(output: str, **shape: Any) -> Summary:
    log = PlantedLog(**shape)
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
        **dict.fromkeys(("passes", "sketch_bytes", "sketched_vertices"), 0),
    }
