"""Turns a table's change rows into a log of edge updates.

    python pipelines/change_rows.py 'changes/*.jsonl' --src payer --dst payee --output log.parquet
    graphsketch components log.parquet

Each line is a change event as Debezium writes it, with the row `before` and `after`. A row is an
edge between the values of two columns: the `before` image deletes that edge, and the `after` image
inserts one. If one of the two values is null, the row adds a vertex and no edge. Other options are
passed to Beam.

The table needs a primary key. The events must begin with a snapshot or an empty table, and their
`before` images must have all columns: in PostgreSQL, set REPLICA IDENTITY FULL. An event that was
delivered twice is recognised by its rows and its position in the database's log, and counts once.
"""

import argparse
import hashlib
import json
import logging
import sys
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions

import beam_graphsketch as gs

# Create, read in a snapshot, update, delete, and a message that changes no row.
IMAGES_OF_OP = {"c": ["after"], "r": ["after"], "u": ["before", "after"], "d": ["before"], "m": []}
DELTA_OF_IMAGE = {"before": -1, "after": 1}
# The fields of an event's source that may give its position in the database's log.
POSITIONS = ("lsn", "pos", "change_lsn", "scn", "sequence")


class Update(NamedTuple):
    src: Any
    dst: Any
    delta: int


def updates_of(event: dict[str, Any], columns: Sequence[str]) -> list[Update]:
    """Returns the edge updates of one change event, or none if it leaves its edge as it was."""
    if event["op"] not in IMAGES_OF_OP:
        raise ValueError(f"the op {event['op']!r} does not list the rows that it changes")
    updates = []
    for image in IMAGES_OF_OP[event["op"]]:
        if not event.get(image) or not set(columns) <= event[image].keys():
            raise ValueError(f"the image {image!r} does not have the columns {list(columns)}")
        ends = [event[image][name] for name in columns if event[image][name] is not None]
        if not all(type(end) in (int, str) for end in ends):
            raise ValueError(f"{ends} are not integers or text")
        if ends:
            # A delta of 0 adds the vertex and no edge.
            delta = DELTA_OF_IMAGE[image] if len(ends) == 2 else 0
            updates.append(Update(ends[0], ends[-1], delta))
        elif image == "before":
            logging.warning("%s has neither end; is the image before whole?", event[image])
    is_unchanged = len(updates) == 2 and updates[0] == updates[1]._replace(delta=-1)
    return [] if is_unchanged else updates


def read_event(path_and_line: Any, columns: Sequence[str]) -> Iterator[tuple[bytes, Any]]:
    """Yields the updates of one line, under a key that only duplicates of the event share."""
    path, line = path_and_line
    try:
        message = json.loads(line) if line.strip() else None
        event = message.get("payload", message) if message else None
        if event is not None:  # a tombstone only tells Kafka that it may forget the row
            if event["op"] != "r" and not any(map(event["source"].get, POSITIONS)):
                raise ValueError(f"the source has no place in the log: none of {POSITIONS}")
            parts = [event["source"], event["op"], *map(event.get, DELTA_OF_IMAGE)]
            identity = json.dumps(parts, sort_keys=True)
            yield hashlib.sha256(identity.encode()).digest(), updates_of(event, columns)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise gs.InputError(f"{path}: {error!r} in the change event {line!r:.300}") from None


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("changes", help="a file or glob of change events, one on each line")
    parser.add_argument("--src", required=True, help="the column at one end of an edge")
    parser.add_argument("--dst", required=True, help="the column at the other end")
    parser.add_argument("--output", required=True, help="a .parquet, .csv, .tsv or .jsonl file")
    arguments, beam_arguments = parser.parse_known_args(argv)
    options = PipelineOptions(beam_arguments)

    # Beam's own default would first download Prism.
    runner = options.view_as(StandardOptions).runner or "FnApiRunner"
    with beam.Pipeline(runner, options) as pipeline:
        _ = (
            pipeline
            | beam.io.ReadFromTextWithFilename(arguments.changes)
            | beam.FlatMap(read_event, [arguments.src, arguments.dst])
            | beam.GroupByKey()
            | beam.FlatMapTuple(lambda _, copies: next(iter(copies))).with_output_types(Update)
            | gs.WriteTable(arguments.output)
        )


if __name__ == "__main__":
    logging.getLogger("apache_beam").setLevel(logging.CRITICAL)  # it would log each error's trace
    try:
        main()
    except (gs.InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
