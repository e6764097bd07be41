"""Finds the communities of a dense log of similarities, in one pass.

    python pipelines/communities.py similarities.parquet --output communities.csv

A row is a pair and its weight; one with a delta of -1 withdraws an earlier row. Each community
comes with a lower bound on its conductance, which measures how well it holds together. Other
options are passed to Beam.
"""

import argparse
import logging
import sys
from collections.abc import Sequence
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions

import beam_graphsketch as gs


def sentence(summary: dict[str, Any]) -> str:
    return (
        f"{summary['clusters']:,} communities among {summary['vertices']:,} items;"
        f" {summary['cut_fraction']:.1%} of the similarity lies between them"
    )


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("log", help="a file, folder or glob")
    parser.add_argument("--output", required=True, help="a .parquet, .csv, .tsv or .jsonl file")
    parser.add_argument(
        "--eps",
        type=float,
        default=0.1,
        help="the largest share of the total weight that may lie between communities",
    )
    arguments, beam_arguments = parser.parse_known_args(argv)
    options = PipelineOptions(beam_arguments)
    # Beam's own default would first download Prism.
    runner = options.view_as(StandardOptions).runner or "FnApiRunner"

    with beam.Pipeline(runner, options) as pipeline:
        updates = pipeline | gs.ReadEdges(arguments.log, with_time=False)
        query = gs.ExpanderDecomposition(arguments.eps, batched=True)
        members, summary = updates | query.with_summary()
        _ = members | gs.WriteTable(arguments.output)
        _ = summary | beam.Map(sentence) | beam.Map(print)


if __name__ == "__main__":
    logging.getLogger("apache_beam").setLevel(logging.CRITICAL)  # it would log each error's trace
    try:
        main()
    except gs.InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
