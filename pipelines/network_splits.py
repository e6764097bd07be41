"""Reports when a network splits or rejoins, from a stream of links that go up and down.

    python pipelines/network_splits.py --folder 'links/*.jsonl' --output events/event.jsonl ...
    python pipelines/network_splits.py --pubsub projects/P/subscriptions/S --output ...
    python pipelines/network_splits.py --kafka SERVER:9092 TOPIC --output ...

A message, or a line of a file, is {"src": "router-1", "dst": "router-2", "state": "up"} or "down".
Its time is when it was published, or when its file was found; move a file in once it is complete.
Each period in which something happened gets a file of events such as

    {"event": "split", "before": ["router-1"], "after": ["router-1", "router-7"]}

where each connected component is named after its first node. Other options are passed to Beam.

A link is up while it has had more ups than downs, so give the job each event once, from a time when
all links were down. A message that cannot be read is logged and counted as `bad_messages`.
"""

import argparse
import json
import logging
import time
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.io import fileio
from apache_beam.metrics import Metrics
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.transforms import userstate, window
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.utils.timestamp import MAX_TIMESTAMP

import beam_graphsketch as gs

DELTA_OF_STATE = {"up": 1, "down": -1}
# The nodes are spread over this many keys of Beam state, which limits the parallelism of `Moves`.
STATE_KEYS = 16


class Event(NamedTuple):
    event: str
    before: list[str]
    after: list[str]


def updates_of(message: bytes | None) -> Iterator[gs.EdgeUpdate]:
    """Parses one message. A bad one is skipped, since a runner would retry an error for ever."""
    try:
        link = json.loads(message or b"")
        if not all(type(link[end]) in (str, int) for end in ("src", "dst")):
            raise TypeError("a node is named by text or an integer")
        # Encoding raises here on text that is not valid Unicode, before it can fail in a coder.
        src, dst = (str(link[end]).encode().decode() for end in ("src", "dst"))
        yield gs.EdgeUpdate(src, dst, DELTA_OF_STATE[link["state"]])
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        Metrics.counter("network_splits", "bad_messages").inc()
        logging.getLogger("network_splits").warning("Left out %r: %r", message, error)


class Moves(beam.DoFn):
    """Yields each distinct pair of a node's component in the previous period and in this one.

    The state `rows` buffers (time, node, component) until the watermark reaches that time. The
    state `parts` holds each node's component as of the previous period.
    """

    ROWS = beam.DoFn.StateParam(userstate.BagStateSpec("rows", beam.coders.FastPrimitivesCoder()))
    PARTS = beam.DoFn.StateParam(userstate.BagStateSpec("parts", beam.coders.FastPrimitivesCoder()))
    END = userstate.TimerSpec("end", TimeDomain.WATERMARK)
    TIMER = beam.DoFn.TimerParam(END)

    def process(
        self, keyed: Any, now: Any = beam.DoFn.TimestampParam, rows: Any = ROWS, timer: Any = TIMER
    ) -> None:
        _, (node, component) = keyed
        rows.add((now.micros, node, component))
        timer.set(now, dynamic_timer_tag=str(now.micros))

    @userstate.on_timer(END)
    def compare(
        self, now: Any = beam.DoFn.TimestampParam, rows: Any = ROWS, parts: Any = PARTS
    ) -> Any:
        waiting = list(rows.read())
        before = dict(parts.read())
        after = {node: label for micros, node, label in sorted(waiting) if micros <= now.micros}
        yield from {(before[node], after[node]) for node in before.keys() & after.keys()}
        rows.clear()
        for micros, node, component in waiting:
            if micros > now.micros:
                rows.add((micros, node, component))
        parts.clear()
        for node, component in (before | after).items():
            parts.add((node, component))


def sharded(node: str, component: str) -> tuple[int, tuple[str, str]]:
    return zlib.crc32(node.encode()) % STATE_KEYS, (node, component)


def split(before: str, after: Any) -> Iterator[Event]:
    components = sorted(set(after))
    if len(components) > 1:
        yield Event("split", [before], components)


def rejoined(after: str, before: Any) -> Iterator[Event]:
    components = sorted(set(before))
    if len(components) > 1:
        yield Event("rejoined", components, [after])


def events_of(messages: beam.PCollection[bytes], period: float, **options: Any) -> Any:
    moves = (
        messages
        | beam.FlatMap(updates_of)
        | gs.RunningComponents(period, negative="ignore", **options)
        | "Leave periods" >> beam.WindowInto(window.GlobalWindows())
        | beam.MapTuple(sharded).with_output_types(tuple[int, tuple[str, str]])
        | beam.ParDo(Moves()).with_output_types(tuple[str, str])
        | "Enter periods" >> beam.WindowInto(window.FixedWindows(period))
    )
    splits = moves | "By part before" >> beam.GroupByKey() | beam.FlatMapTuple(split)
    joins = (
        moves | beam.KvSwap() | "By part after" >> beam.GroupByKey() | beam.FlatMapTuple(rejoined)
    )
    return (splits, joins) | beam.Flatten()


def messages_of(pipeline: beam.Pipeline, arguments: argparse.Namespace) -> Any:
    if arguments.pubsub:
        return pipeline | beam.io.ReadFromPubSub(subscription=arguments.pubsub)
    if arguments.kafka:
        from apache_beam.io.kafka import ReadFromKafka

        servers, topic = arguments.kafka
        consumer = {"bootstrap.servers": servers, "auto.offset.reset": "earliest"}
        reading = ReadFromKafka(
            consumer, [topic], timestamp_policy=ReadFromKafka.create_time_policy
        )
        return pipeline | reading | beam.Values()
    start = time.time()
    stop = MAX_TIMESTAMP if arguments.stop_after is None else start + arguments.stop_after
    polling = min(arguments.period / 2, 10)
    return (
        pipeline
        | fileio.MatchContinuously(arguments.folder, polling, True, start, stop)
        | fileio.ReadMatches()
        | beam.FlatMap(lambda file: filter(bytes.strip, file.read().splitlines()))
    )


def parse(argv: Sequence[str] | None) -> tuple[argparse.Namespace, list[str]]:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--folder", metavar="GLOB", help="files of JSON lines to watch for")
    source.add_argument("--pubsub", metavar="SUBSCRIPTION", help="needs apache-beam[gcp]")
    source.add_argument("--kafka", nargs=2, metavar=("SERVERS", "TOPIC"), help="needs Java")
    parser.add_argument(
        "--output",
        required=True,
        help="a .jsonl path; each period's file gets its time in the name",
    )
    parser.add_argument("--period", type=float, default=60, help="seconds between comparisons")
    parser.add_argument("--stop-after", type=float, help="seconds to watch the folder for")
    arguments, beam_arguments = parser.parse_known_args(argv)
    if not arguments.output.endswith(".jsonl"):
        parser.error("--output must end in .jsonl")
    if not arguments.period >= 1:
        parser.error("--period must be at least a second")
    return arguments, beam_arguments


def main(argv: Sequence[str] | None = None) -> None:
    arguments, beam_arguments = parse(argv)
    with beam.Pipeline(options=PipelineOptions(beam_arguments, streaming=True)) as pipeline:
        events = events_of(messages_of(pipeline, arguments), arguments.period)
        _ = events | gs.WriteTable(arguments.output)


if __name__ == "__main__":
    main()
