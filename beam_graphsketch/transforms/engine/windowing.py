"""What the transforms need to know about a collection's windows, and what they refuse."""

from typing import Any

import apache_beam as beam
from apache_beam import coders
from apache_beam.options.pipeline_options import DirectOptions
from apache_beam.pvalue import PCollection
from apache_beam.transforms.trigger import DefaultTrigger
from apache_beam.transforms.window import BoundedWindow, GlobalWindows
from apache_beam.utils.timestamp import MAX_TIMESTAMP, MIN_TIMESTAMP
from apache_beam.utils.windowed_value import WindowedValue

from beam_graphsketch.errors import InputError

_ALL_OF_TIME = MAX_TIMESTAMP - MIN_TIMESTAMP


def is_global(collection: PCollection[Any]) -> bool:
    return isinstance(collection.windowing.windowfn, GlobalWindows)


def is_merging(collection: PCollection[Any]) -> bool:
    return bool(collection.windowing.windowfn.is_merging())


def fires_once(collection: PCollection[Any]) -> bool:
    """Whether a grouping gives each key of a window one pane, with everything in it."""
    windowing = collection.windowing
    is_punctual = windowing.allowed_lateness in (0, _ALL_OF_TIME)
    return isinstance(windowing.triggerfn, DefaultTrigger) and is_punctual


def is_batch(collection: PCollection[Any]) -> bool:
    """Whether all keys of a grouping see the same updates: none is late, and no pane is early."""
    return collection.is_bounded and fires_once(collection)


def check_answerable(collection: PCollection[Any]) -> None:
    if _never_fires(collection):
        raise InputError(
            "an unbounded log in the global window never ends, so it has no result: give it"
            " windows or a trigger, or use RunningComponents for everything so far"
        )
    if not is_batch(collection):
        check_has_state(collection.pipeline)
    elif not is_global(collection) and _runner_name(collection.pipeline) == "DaskRunner":
        raise InputError("Beam's Dask runner ignores windows, and would make one graph of them all")


def check_has_state(pipeline: beam.Pipeline) -> None:
    """Refuse the runners whose state is missing, or wrong without a word."""
    name = _runner_name(pipeline)
    workers = pipeline.options.view_as(DirectOptions).direct_num_workers
    if name == "DaskRunner":
        raise InputError("streams, triggers and running results need state, which DaskRunner lacks")
    if name in ("FnApiRunner", "SwitchingDirectRunner") and workers != 1:
        raise InputError(
            "streams, triggers and running results need state, which Beam's direct runner loses"
            " when it has several workers; leave out --direct_num_workers"
        )


def check_keeps_side_inputs(pipeline: beam.Pipeline) -> None:
    if _runner_name(pipeline) == "DaskRunner":
        raise InputError(
            "this method builds on an earlier result, which Beam's Dask runner computes anew for"
            " each reader, and not always alike; use a method with one sketch, or another runner"
        )


def check_side_input(name: str, collection: PCollection[Any]) -> None:
    """A pass can build only on a result that is complete, and that stays as it is.

    Beam itself refuses a side input with sessions.
    """
    if _never_fires(collection):
        problem = "is unbounded and in the global window, so it is never complete"
    elif not fires_once(collection):
        problem = "may fire several times, so a deletion could meet another one than its insertion"
    else:
        return
    raise InputError(
        f"a second pass cannot work here: the side input {name!r} {problem}. Use fixed or sliding"
        " windows with no trigger and no allowed lateness"
    )


def at_end_of(window: BoundedWindow, value: Any) -> WindowedValue:
    """`value` as an output in `window`, for a DoFn that has buffered across windows."""
    return WindowedValue(value, window.max_timestamp(), (window,))


def ticket_coder(windowing: beam.Windowing) -> coders.Coder:
    """For tickets, which remember a pane's window while its graph is in the global window.

    A ticket's value is a name that tells it from others, and a dict to add to the summary.
    """
    value = coders.TupleCoder([coders.VarIntCoder(), coders.FastPrimitivesCoder()])
    return coders.WindowedValueCoder(value, windowing.windowfn.get_window_coder())


def rewindowed(placed: PCollection[Any], windowing: beam.Windowing) -> PCollection[Any]:
    """Declare that a DoFn has put its outputs in windows of `windowing`, as Beam's Reshuffle does.

    `WindowInto` could not choose one sliding window of several, or a whole session.
    """
    placed._windowing = windowing
    return placed


def timed_windowing(collection: PCollection[Any]) -> beam.Windowing:
    """The collection's windowing, for results that timers give.

    The runner that DirectRunner picks for a TestStream lets the watermark overtake timers, and a
    later grouping would drop every such result as late.
    """
    pipeline = collection.pipeline
    name = _runner_name(collection.pipeline)
    is_picked = name == "SwitchingDirectRunner" and _has_test_stream(pipeline.transforms_stack[0])
    if is_picked or name == "BundleBasedDirectRunner":
        return beam.Windowing(collection.windowing.windowfn, allowed_lateness=_ALL_OF_TIME)
    return collection.windowing


def _has_test_stream(step: Any) -> bool:
    return type(step.transform).__name__ == "TestStream" or any(map(_has_test_stream, step.parts))


def _runner_name(pipeline: beam.Pipeline) -> str:
    return type(pipeline.runner).__name__


def _never_fires(collection: PCollection[Any]) -> bool:
    has_trigger = not isinstance(collection.windowing.triggerfn, DefaultTrigger)
    return not collection.is_bounded and is_global(collection) and not has_trigger
