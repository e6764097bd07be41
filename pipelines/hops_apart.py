"""Answers "how many hops apart?" from a log of links that were made and broken.

    python pipelines/hops_apart.py links.csv ann:dee bob:cy

The log has two columns of ids, and a column such as `op` whose values are add and remove. Other
options are passed to Beam.
"""

import argparse
import logging
import math
import sys
from collections.abc import Sequence

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions

import beam_graphsketch as gs


def sentence(pair: gs.PairDistance) -> str:
    if pair.lower is None or pair.upper is None:
        answer = "not both are in the log"
    elif math.isinf(pair.upper):
        answer = "not connected"
    elif pair.lower == pair.upper:
        answer = f"{pair.upper:.0f} apart"
    else:
        answer = f"{pair.lower:.0f} to {pair.upper:.0f} apart"
    return f"{pair.src} and {pair.dst}: {answer}"


def pair_of(word: str) -> tuple[str, str]:
    src, dst = word.split(":")
    return src, dst


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("log", help="a file, folder or glob")
    parser.add_argument("pairs", nargs="+", type=pair_of, metavar="ID:ID")
    parser.add_argument(
        "-k", type=int, default=2, help="a larger k needs less memory, and gives wider bounds"
    )
    arguments, beam_arguments = parser.parse_known_args(argv)
    options = PipelineOptions(beam_arguments)
    # Beam's own default would first download Prism.
    runner = options.view_as(StandardOptions).runner or "FnApiRunner"

    with beam.Pipeline(runner, options) as pipeline:
        _ = (
            pipeline
            | gs.ReadEdges(arguments.log, with_time=False)
            | gs.Distances(arguments.pairs, k=arguments.k, weighted=False)
            | beam.Map(sentence)
            | beam.Map(print)
        )


if __name__ == "__main__":
    logging.getLogger("apache_beam").setLevel(logging.CRITICAL)  # it would log each error's trace
    try:
        main()
    except gs.InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
