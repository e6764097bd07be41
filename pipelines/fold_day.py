"""Folds a new day's log into the sketch of all earlier days, and writes today's components.

    python pipelines/fold_day.py logs/2026-03-02 --sketch total.sketch --output today.csv

The first run makes the sketch, and each later one replaces it; the day's log can then be dropped.
If a run fails, run it again: the sketch is replaced atomically, and a log that it already holds is
refused. In that case, `graphsketch components total.sketch` gives the components. Other options are
passed to Beam.
"""

import argparse
import logging
import sys
from collections.abc import Sequence

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions

import beam_graphsketch as gs


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("log", help="the day's file, folder or glob")
    parser.add_argument("--sketch", required=True, help="the sketch of all days so far")
    parser.add_argument("--output", required=True, help="a .parquet, .csv, .tsv or .jsonl file")
    arguments, beam_arguments = parser.parse_known_args(argv)
    options = PipelineOptions(beam_arguments)
    FileSystems.set_options(options)
    # Beam's own default would first download Prism.
    runner = options.view_as(StandardOptions).runner or "FnApiRunner"
    write = gs.WriteTable(arguments.output)

    # The sketch is saved before it is queried, so that the day is not lost if the query fails.
    with beam.Pipeline(runner, options) as pipeline:
        inputs = [pipeline | gs.ReadEdges(arguments.log, with_time=False)]
        parameters = {}
        if FileSystems.exists(arguments.sketch):
            earlier = gs.ReadSketch(arguments.sketch)
            inputs.append(pipeline | earlier)
            parameters = earlier.parameters
        save = gs.WriteSketch(arguments.sketch, gs.ConnectivitySketch(**parameters))
        _ = inputs | beam.Flatten() | save

    with beam.Pipeline(runner, options) as pipeline:
        total = gs.ReadSketch(arguments.sketch)
        _ = pipeline | total | gs.ConnectedComponents(**total.parameters, batched=True) | write


if __name__ == "__main__":
    logging.getLogger("apache_beam").setLevel(logging.CRITICAL)  # it would log each error's trace
    try:
        main()
    except gs.InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
