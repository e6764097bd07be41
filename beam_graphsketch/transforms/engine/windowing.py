"""Questions about a collection's windowing, and checks that refuse what cannot be answered."""

from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import DirectOptions
from apache_beam.pvalue import PCollection
from apache_beam.transforms.trigger import DefaultTrigger
from apache_beam.transforms.window import BoundedWindow, GlobalWindows
from apache_beam.utils.timestamp import MAX_TIMESTAMP, MIN_TIMESTAMP
from apache_beam.utils.windowed_value import WindowedValue

from beam_graphsketch.errors import InputError
from beam_graphsketch.transforms.beam_internals import has_test_stream

# The allowed lateness that `windowing_for_timer_output` may set. Such output still fires once.
_ALL_OF_TIME = MAX_TIMESTAMP - MIN_TIMESTAMP


def is_global(collection: PCollection[Any]) -> bool:
    return isinstance(collection.windowing.windowfn, GlobalWindows)


def is_merging(collection: PCollection[Any]) -> bool:
    return bool(collection.windowing.windowfn.is_merging())


def fires_once(collection: PCollection[Any]) -> bool:
    """Returns whether a GroupByKey gives one pane per key and window, with all its elements."""
    windowing = collection.windowing
    has_no_late_panes = windowing.allowed_lateness in (0, _ALL_OF_TIME)
    return isinstance(windowing.triggerfn, DefaultTrigger) and has_no_late_panes


def is_batch(collection: PCollection[Any]) -> bool:
    """Returns whether all keys see the same updates, because none is late and no pane is early."""
    return collection.is_bounded and fires_once(collection)


def check_answerable(collection: PCollection[Any]) -> None:
    """Refuses updates that would never give a result, or whose windows the runner mishandles."""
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
    """Refuses the runners that have no Beam state, or that silently lose it."""
    name = _runner_name(pipeline)
    workers = pipeline.options.view_as(DirectOptions).direct_num_workers
    if name == "DaskRunner":
        raise InputError("streams, triggers and running results need state, which DaskRunner lacks")
    if name in ("FnApiRunner", "SwitchingDirectRunner") and workers != 1:
        raise InputError(
            "streams, triggers and running results need state, which Beam's direct runner loses"
            " when it has several workers; leave out --direct_num_workers"
        )


def has_one_worker(pipeline: beam.Pipeline) -> bool:
    """Returns whether one worker in this process runs the whole pipeline, shuffles included."""
    direct = pipeline.options.view_as(DirectOptions)
    is_alone = direct.direct_num_workers == 1 and direct.direct_running_mode == "in_memory"
    return is_alone and _runner_name(pipeline) == "FnApiRunner"


def keeps_side_inputs(pipeline: beam.Pipeline) -> bool:
    """Returns whether the runner computes a side input once for all its readers."""
    return _runner_name(pipeline) != "DaskRunner"


def check_keeps_side_inputs(pipeline: beam.Pipeline) -> None:
    """Refuses the runners on which two readers of one side input may see different values."""
    if not keeps_side_inputs(pipeline):
        raise InputError(
            "this method builds on an earlier result, which Beam's Dask runner computes anew for"
            " each reader, and not always alike; use a method with one sketch, or another runner"
        )


def check_side_input(name: str, collection: PCollection[Any]) -> None:
    """Refuses a side input that is never complete or may change, since a pass cannot build on it.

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
    """Returns `value` as an output in `window`, for a DoFn that has buffered across windows."""
    return WindowedValue(value, window.max_timestamp(), (window,))


def windowing_for_timer_output(collection: PCollection[Any]) -> beam.Windowing:
    """Returns the collection's windowing, adapted for results that are emitted from timers.

    BundleBasedDirectRunner, which DirectRunner picks for a TestStream, lets the watermark overtake
    timers. A later GroupByKey would drop every such result as late, so there any lateness is
    allowed.
    """
    pipeline = collection.pipeline
    runner = _runner_name(pipeline)
    switches_to_bundle_based = runner == "SwitchingDirectRunner" and has_test_stream(pipeline)
    if switches_to_bundle_based or runner == "BundleBasedDirectRunner":
        return beam.Windowing(collection.windowing.windowfn, allowed_lateness=_ALL_OF_TIME)
    return collection.windowing


def _runner_name(pipeline: beam.Pipeline) -> str:
    return type(pipeline.runner).__name__


def _never_fires(collection: PCollection[Any]) -> bool:
    has_trigger = not isinstance(collection.windowing.triggerfn, DefaultTrigger)
    return not collection.is_bounded and is_global(collection) and not has_trigger
