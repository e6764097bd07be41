"""Groups of hosts that can reach each other over the connections that are still open.

    python pipelines/flow_log_groups.py 'flowlogs/*.json' --output groups.csv [Beam options]

Reads Azure virtual network flow logs, which record when each connection begins and ends. An IP
address is a vertex; a connection that begins inserts an edge, and one that ends deletes it. The
output has a row for each host, and labels its group by the alphabetically first address in it.

Give it the logs from the time when logging began. A connection older than the logs ends without
having begun: the job stops there, unless --negative ignore is given, and then such an end may also
cancel a newer connection between the same two hosts.
"""

import argparse
import ipaddress
import json
import logging
import sys
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.io import fileio
from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions

import beam_graphsketch as gs

# Begin, continue, end and deny. A delta of 0 adds the hosts as vertices, and changes no edge.
DELTA_OF_STATE = {"B": 1, "C": 0, "E": -1, "D": 0}


class HostGroup(NamedTuple):
    host: str
    group: str


def flow_tuples(log: Any) -> Iterator[str]:
    for record in log["records"]:
        for flow in record["flowRecords"]["flows"]:
            for group in flow["flowGroups"]:
                yield from group["flowTuples"]


def update_of(flow_tuple: str) -> gs.EdgeUpdate:
    _time, source, destination, _, _, _protocol, _direction, state, *_ = flow_tuple.split(",")
    # An IPv6 address has many spellings, which must not become many hosts.
    hosts = str(ipaddress.ip_address(source)), str(ipaddress.ip_address(destination))
    return gs.EdgeUpdate(*hosts, DELTA_OF_STATE[state])


def read_updates(file: fileio.ReadableFile) -> Iterator[gs.EdgeUpdate]:
    try:
        yield from map(update_of, flow_tuples(json.loads(file.read())))
    except (KeyError, TypeError, ValueError) as error:
        raise gs.InputError(f"{file.metadata.path} is not a flow log: {error!r}") from None


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("logs", help="a file or glob of flow logs")
    parser.add_argument("--output", required=True, help="a .parquet, .csv, .tsv or .jsonl file")
    parser.add_argument("--negative", choices=["error", "ignore"], default="error")
    arguments, beam_arguments = parser.parse_known_args(argv)
    options = PipelineOptions(beam_arguments)

    # Beam's own default would first download Prism.
    runner = options.view_as(StandardOptions).runner or "FnApiRunner"
    with beam.Pipeline(runner, options) as pipeline:
        _ = (
            pipeline
            | beam.Create([arguments.logs])
            | fileio.MatchAll(fileio.EmptyMatchTreatment.DISALLOW)
            | beam.Reshuffle()
            | fileio.ReadMatches()
            | beam.FlatMap(read_updates)
            | gs.ConnectedComponents(negative=arguments.negative)
            | beam.MapTuple(HostGroup).with_output_types(HostGroup)
            | gs.WriteTable(arguments.output)
        )


if __name__ == "__main__":
    logging.getLogger("apache_beam").setLevel(logging.CRITICAL)  # it would log each error's trace
    try:
        main()
    except (gs.InputError, beam.io.filesystem.BeamIOError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
