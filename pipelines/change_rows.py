"""Turns a table's change rows into a log of edge updates.

    python pipelines/change_rows.py 'changes/*.jsonl' --src payer --dst payee --output log.parquet
    graphsketch components log.parquet

Each line is a change event as Debezium writes it, with the row `before` and `after`. A row is an
edge between the values of two columns: the `before` image deletes that edge, and the `after` image
inserts one. If one of the two values is null, the row adds a vertex and no edge. Other options are
passed to Beam.

The table needs a primary key, and the events must begin with a snapshot or an empty table. Lines
may come in any order. An event that was delivered twice is recognised by its rows and its position
in the database's log, and counts once.

Debezium takes a new snapshot after a failure, or when it is told to. A table's latest snapshot
must be finished and must cover the whole table. It replaces all earlier events, which then only
name vertices. A snapshot of an empty table has no events, so it goes unnoticed.

Without --key, `before` images must have all columns: in PostgreSQL, set REPLICA IDENTITY FULL.
With --key, the latest event of each row decides, and the log has only the edges that are left.
That needs no `before` image but the key of a deleted row. It also reads incremental snapshots,
and changes that are sent although the snapshot already has them.
"""

import argparse
import hashlib
import json
import logging
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions

import beam_graphsketch as gs

# Create, read in a snapshot, update, delete, and a message that changes no row.
IMAGES_OF_OP = {"c": ["after"], "r": ["after"], "u": ["before", "after"], "d": ["before"], "m": []}
DELTA_OF_IMAGE = {"before": -1, "after": 1}
# The fields of an event's source that may give its position in the database's log.
POSITIONS = ("lsn", "pos", "change_lsn", "scn", "sequence")
# The fields that order the events of SQL Server and Db2, MySQL, PostgreSQL, Oracle and others.
ORDERS = (
    ("commit_lsn", "change_lsn", "event_serial_no"),
    ("file", "pos", "row"),
    ("lsn",),
    ("scn",),
    ("sequence",),
)
# The fields of an event's source that name its table.
TABLE_FIELDS = ("name", "db", "schema", "table")
# The values of `source.snapshot` on the first and on the last row that is read from a table.
FIRST_MARKERS = {"first", "first_in_data_collection"}
LAST_MARKERS = {"last", "last_in_data_collection"}
KEY_ADVICE = "name the columns of the primary key with --key"


class Update(NamedTuple):
    src: Any
    dst: Any
    delta: int


class Image(NamedTuple):
    """A row as it was before an event, with a delta of -1, or after it, with a delta of 1."""

    row: bytes
    """A digest of the table and the primary key or, without --key, of the table and all values."""
    ends: tuple[Any, ...]
    delta: int


class Event(NamedTuple):
    """What is needed of one change event."""

    path: str
    table: str
    op: str
    marker: str
    """The value of `source.snapshot`, or the empty string."""
    position: tuple[int, ...]
    """The place in the database's log. All rows of a snapshot have that of its start."""
    time: int
    """When the connector sent the event, or 0 if it does not say."""
    images: tuple[Image, ...]

    @property
    def is_incremental(self) -> bool:
        return self.op == "r" and self.marker == "incremental"

    @property
    def is_snapshot(self) -> bool:
        return self.op == "r" and not self.is_incremental


class Span(NamedTuple):
    """A summary of some events of a table: one snapshot, the incremental reads, or the changes."""

    first: Event
    last: Event
    events: int
    markers: frozenset[str]


def digest(*parts: Any) -> bytes:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).digest()


def position_of(source: dict[str, Any]) -> tuple[int, ...]:
    """Returns numbers that grow along the database's log, or none if the source has none."""
    for fields in ORDERS:
        if all(source.get(name) is None for name in fields):
            continue
        numbers = []
        for name in fields:
            value = source.get(name) or 0
            if isinstance(value, str) and name.endswith("lsn"):
                numbers += [int(part, 16) for part in re.findall("[0-9a-fA-F]+", value)]
            else:
                numbers += [int(part) for part in re.findall("[0-9]+", str(value))]
        return tuple(numbers)
    return ()


def images_of(
    event: dict[str, Any], table: str, columns: Sequence[str], key: Sequence[str]
) -> Iterator[Image]:
    """Yields the rows that one event deletes and inserts."""
    if event["op"] not in IMAGES_OF_OP:
        raise ValueError(f"the op {event['op']!r} does not list the rows that it changes")
    for name in IMAGES_OF_OP[event["op"]]:
        row = event.get(name) or {}
        has_key = all(row.get(column) is not None for column in key)
        is_key_enough = bool(key) and name == "before"
        if is_key_enough and event["op"] == "u" and not has_key:
            continue  # The image after the update replaces the row that has its key.
        if not has_key:
            raise ValueError(f"the image {name!r} does not have the key {list(key)}")
        if not is_key_enough and not set(columns) <= row.keys():
            advice = f"; have the database log whole rows, or {KEY_ADVICE}"
            raise ValueError(
                f"the image {name!r} does not have the columns {list(columns)}"
                + (advice if name == "before" else "")
            )
        # Beside the key, an image that is not whole has placeholders, which are no vertices.
        ends = () if is_key_enough else tuple(row[column] for column in columns)
        if not all(end is None or type(end) in (int, str) for end in ends):
            raise ValueError(f"{list(ends)} are not integers or text")
        identity = [row[column] for column in key] if key else row
        yield Image(digest(table, identity), ends, DELTA_OF_IMAGE[name])


def read_event(
    path_and_line: Any, columns: Sequence[str], key: Sequence[str]
) -> Iterator[tuple[bytes, Any]]:
    """Yields the event on one line, under a key that only duplicates of the event share."""
    path, line = path_and_line
    try:
        message = json.loads(line) if line.strip() else None
        event = message.get("payload", message) if message else None
        if event is None:  # A tombstone only tells Kafka that it may forget the row.
            return
        source = event["source"]
        op = event["op"]
        if op != "r" and not any(map(source.get, POSITIONS)):
            raise ValueError(f"the source has no place in the log: none of {POSITIONS}")
        table = ".".join(str(source[name]) for name in TABLE_FIELDS if source.get(name))
        marker = str(source.get("snapshot") or "").lower()
        time = int(event.get("ts_ms") or 0)
        images = tuple(images_of(event, table, columns, key))
        # PostgreSQL's `sequence` starts with the last commit that the connector has seen, which
        # differs when it sends a change again after a restart.
        place = source | {"sequence": None} if source.get("lsn") else source
        identity = digest(place, op, *map(event.get, DELTA_OF_IMAGE))
        if images:
            yield identity, Event(path, table, op, marker, position_of(source), time, images)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise gs.InputError(f"{path}: {error!r} in the change event {line!r:.300}") from None


def sending_order(event: Event) -> tuple[Any, ...]:
    return event.time, event.position


def earliest(events: Iterable[Event]) -> Event:
    return min(events, key=sending_order)


def was_sent_before(event: Event, other: Event) -> bool:
    """Compares two events by the connector's clock or, if that does not tell, by their positions.

    Positions alone would mislead: a transaction that is open during a snapshot has earlier
    positions than the snapshot, which lacks its changes.
    """
    if event.time and other.time and event.time != other.time:
        return event.time < other.time
    return event.position < other.position


def as_span(event: Event) -> tuple[Any, Any]:
    """Returns the span of one event, keyed by its table and the span that it belongs to."""
    part = event.position if event.is_snapshot else event.is_incremental
    return (event.table, repr(part)), Span(event, event, 1, frozenset([event.marker]))


def merge_spans(spans: Iterable[Span]) -> Span:
    firsts, lasts, counts, markers = zip(*spans, strict=True)
    last = max(lasts, key=sending_order)
    return Span(earliest(firsts), last, sum(counts), frozenset().union(*markers))


def find_restart(table: str, spans: Iterable[Span], has_key: bool) -> Iterator[tuple[str, Any]]:
    """Yields the table with the start of its latest snapshot, if that replaces earlier events."""
    spans = sorted(spans, key=lambda span: sending_order(span.first))
    for span in spans:
        if span.first.is_incremental and len(spans) > 1 and not has_key:
            raise gs.InputError(
                f"{span.first.path}: an incremental snapshot repeats rows that other events have;"
                f" {KEY_ADVICE}"
            )
    snapshots = [span for span in spans if span.first.is_snapshot]
    # Rows that have no marker and share no position show no boundary between snapshots.
    if all(span.events == 1 and span.markers == {""} for span in snapshots):
        snapshots = snapshots[:1]
    if not snapshots:
        return
    latest = snapshots[-1]
    has_streamed = any(
        not span.first.is_snapshot and not was_sent_before(span.last, latest.first)
        for span in spans
    )
    if not has_streamed and not latest.markers & LAST_MARKERS:
        check_unfinished(latest, snapshots[:-1])
    yield table, latest.first


def check_unfinished(latest: Span, earlier: Sequence[Span]) -> None:
    """Refuses a snapshot that lacks its last row, or warns if its connector may not mark that row.

    Old connectors mark only the last row of the last table. The only row of a table can be marked
    as the first.
    """
    problem = f"{latest.first.path}: the latest snapshot has no row that is marked as its last"
    is_only_row = latest.events == 1 and all(span.events == 1 for span in earlier)
    marks_first = latest.markers & FIRST_MARKERS and not is_only_row
    if marks_first or any(span.markers & LAST_MARKERS for span in earlier):
        raise gs.InputError(f"{problem}, so rows are missing; wait until it has finished")
    if earlier or latest.markers != {""}:
        logging.warning("%s; rows are missing unless it has finished", problem)


def is_current(event: Event, restarts: dict[str, Event]) -> bool:
    """Whether the event belongs to its table's latest snapshot, or follows it."""
    start = restarts.get(event.table)
    if start is None or (event.is_snapshot and event.position == start.position):
        return True
    return not was_sent_before(event, start)


def by_row(event: Event) -> Iterator[tuple[bytes, Any]]:
    return ((image.row, (event, image)) for image in event.images)


def updates_of(image: Image) -> list[Update]:
    """Returns the update for an image. With one end it has a delta of 0, which adds no edge."""
    ends = [end for end in image.ends if end is not None]
    if not ends:
        return []
    return [Update(ends[0], ends[-1], image.delta if len(ends) == 2 else 0)]


def latest_version(_: bytes, history: Iterable[tuple[Event, Image]]) -> Iterator[Image]:
    """Yields the image that a row is left with, given all events with its primary key."""

    def log_order(entry: tuple[Event, Image]) -> tuple[Any, ...]:
        event, image = entry
        return not event.is_snapshot, event.position, event.time, image.delta

    logged = sorted((entry for entry in history if not entry[0].is_incremental), key=log_order)
    reads = [entry for entry in history if entry[0].is_incremental]
    # An incremental read need not have a position, so it is placed by the time it was sent.
    event, image = logged[-1] if logged else reads[0]
    for read, read_image in reads:
        if was_sent_before(event, read):
            event = read
            image = read_image
    if image.delta > 0:
        yield image


def all_versions(_: bytes, history: Iterable[tuple[Event, Image]]) -> Iterator[Image]:
    """Yields the insertions and deletions of one whole row. Reads of it count once."""
    reads = [(event, image) for event, image in history if event.op == "r"]
    changes = [(event, image) for event, image in history if event.op != "r"]
    if reads:
        event, image = reads[0]
        if sum(change.delta for _, change in changes) > 0:
            raise gs.InputError(
                f"{event.path}: a change inserts the row with the ends {list(image.ends)}, which"
                f" the snapshot already has; {KEY_ADVICE}"
            )
        yield image
    for event, image in changes:
        leaves_edge = len(event.images) == 2 and event.images[0].ends == event.images[1].ends
        if not leaves_edge:
            yield image


def may_be_placeholder(image: Image) -> bool:
    """Whether the ends are what Debezium writes for columns that the database did not log."""
    return None in image.ends or "" in image.ends or image.ends == (0, 0)


def check_was_inserted(ends: str, rows: int) -> tuple[Update, ...]:
    """Refuses deletions of placeholders. It yields no update, but the output waits for it."""
    if rows < 0:
        raise gs.InputError(
            f"a row with the ends {ends} is deleted but was never inserted, so its image 'before'"
            f" is probably not whole; have the database log whole rows, or {KEY_ADVICE}"
        )
    return ()


def vertices_of(images: Iterable[Image], is_in_log: bool) -> Iterator[tuple[Any, bool]]:
    return ((end, is_in_log) for image in images for end in image.ends if end is not None)


def to_updates(lines: Any, columns: Sequence[str], key: Sequence[str]) -> Any:
    """Turns a collection of pairs of a path and a line into a collection of updates."""
    events = (
        lines
        | beam.FlatMap(read_event, columns, key)
        | "Group copies" >> beam.GroupByKey()
        | "Keep one" >> beam.MapTuple(lambda _, copies: earliest(copies)).with_output_types(Any)
    )
    restarts = (
        events
        | beam.Map(as_span)
        | beam.CombinePerKey(merge_spans).with_output_types(tuple[Any, Any])
        | "By table" >> beam.MapTuple(lambda part, span: (part[0], span))
        | "Group spans" >> beam.GroupByKey()
        | beam.FlatMapTuple(lambda table, spans: find_restart(table, spans, bool(key)))
    )
    images = (
        events
        | beam.Filter(is_current, beam.pvalue.AsDict(restarts))
        | beam.FlatMap(by_row)
        | "Group rows" >> beam.GroupByKey()
        | beam.FlatMapTuple(latest_version if key else all_versions).with_output_types(Any)
    )
    checked = (
        images
        | beam.Filter(may_be_placeholder)
        | "By ends" >> beam.Map(lambda image: (json.dumps(image.ends), image.delta))
        | "Count rows" >> beam.CombinePerKey(sum)
        | beam.FlatMapTuple(check_was_inserted)
    )
    # A row that a later event has replaced leaves its vertices, as a deleted row does.
    named = events | "All vertices" >> beam.FlatMap(lambda event: vertices_of(event.images, False))
    logged = images | "Vertices in the log" >> beam.FlatMap(
        lambda image: vertices_of([image], True)
    )
    isolated = (
        (named, logged)
        | "Vertices" >> beam.Flatten()
        | "Is in the log" >> beam.CombinePerKey(any)
        | "Only the others" >> beam.Filter(lambda vertex_and_flag: not vertex_and_flag[1])
        | "Declare" >> beam.MapTuple(lambda vertex, _: Update(vertex, vertex, 0))
    )
    updates = images | beam.FlatMap(updates_of)
    return (updates, isolated, checked) | "Updates" >> beam.Flatten().with_output_types(Update)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("changes", help="a file or glob of change events, one on each line")
    parser.add_argument("--src", required=True, help="the column at one end of an edge")
    parser.add_argument("--dst", required=True, help="the column at the other end")
    parser.add_argument("--key", help="the columns of the primary key, separated by commas")
    parser.add_argument("--output", required=True, help="a .parquet, .csv, .tsv or .jsonl file")
    arguments, beam_arguments = parser.parse_known_args(argv)
    options = PipelineOptions(beam_arguments)
    key = arguments.key.split(",") if arguments.key else []

    # Beam's own default would first download Prism.
    runner = options.view_as(StandardOptions).runner or "FnApiRunner"
    with beam.Pipeline(runner, options) as pipeline:
        lines = pipeline | beam.io.ReadFromTextWithFilename(arguments.changes)
        updates = to_updates(lines, [arguments.src, arguments.dst], key)
        _ = updates | gs.WriteTable(arguments.output)


if __name__ == "__main__":
    logging.getLogger("apache_beam").setLevel(logging.CRITICAL)  # it would log each error's trace
    try:
        main()
    except (gs.InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
