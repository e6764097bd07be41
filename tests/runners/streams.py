"""Timed logs, and the panes that come of them."""

from collections import defaultdict

import apache_beam as beam
from apache_beam.testing.test_stream import TestStream
from apache_beam.transforms.window import GlobalWindow, TimestampedValue

from tests.support.helpers import exact_components, run


def stream_of(*events):
    """A number advances the watermark. A list of (time, update) arrives together."""
    stream = TestStream().advance_watermark_to(-1)
    for event in events:
        if isinstance(event, list):
            stream.add_elements([TimestampedValue(update, time) for time, update in event])
        else:
            stream.advance_watermark_to(event)
    return stream.advance_watermark_to_infinity()


def in_order(timed):
    """Events that bring each update on time."""
    return [event for time, update in timed for event in (time, [(time, update)])]


def bounded(timed):
    return beam.Create(timed) | beam.MapTuple(lambda time, update: TimestampedValue(update, time))


def with_pane(element, window=beam.DoFn.WindowParam, pane=beam.DoFn.PaneInfoParam):
    span = None if isinstance(window, GlobalWindow) else (int(window.start), int(window.end))
    return span, pane.index, element


def by_window(rows):
    """For each window, the components in each of its panes."""
    panes = defaultdict(dict)
    for span, index, (vertex, component) in rows:
        assert vertex not in panes[span, index]
        panes[span, index][vertex] = component
    windows = defaultdict(list)
    for span, index in sorted(panes):
        windows[span].append(panes[span, index])
    return dict(windows)


def with_summaries(source, query, flags):
    """The panes by window, their summaries in order, and the job's result."""

    def build(p):
        rows, summaries = p | source | query.with_summary()
        tagged = rows | "Rows" >> beam.Map(with_pane), summaries | "Figures" >> beam.Map(with_pane)
        return tagged | beam.Flatten()

    found, result = run(build, *flags)
    summaries = sorted((one for one in found if isinstance(one[2], dict)), key=lambda one: one[:2])
    rows = (one for one in found if not isinstance(one[2], dict))
    return by_window(rows), [summary for _, _, summary in summaries], result


def exact_within(timed, start, end):
    return exact_components([update for time, update in timed if start <= time < end])
