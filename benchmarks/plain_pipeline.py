"""Components in a pipeline of a user: python -m benchmarks.plain_pipeline LOG OUT."""

import sys

import apache_beam as beam

import beam_graphsketch as gs

if __name__ == "__main__":
    with beam.Pipeline("FnApiRunner", argv=[]) as pipeline:
        updates = pipeline | gs.ReadEdges(sys.argv[1])
        _ = updates | gs.ConnectedComponents(batched=True) | gs.WriteTable(sys.argv[2])
