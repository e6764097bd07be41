"""Spares a command half a second of Beam's overhead, which a long job would never notice.

Nothing here changes a result, and the library's transforms use none of it.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import MethodType
from typing import Any

from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.worker import statesampler
from apache_beam.transforms import core


class CachedOptions(PipelineOptions):
    """Beam asks for hundreds of views while it builds a pipeline, and parses the flags for each."""

    def view_as(self, cls: Any) -> Any:
        views = self.__dict__.setdefault("_views", {})
        if cls not in views:
            views[cls] = super().view_as(cls)
        return views[cls]


@contextmanager
def quick_beam() -> Iterator[None]:
    """While one pipeline is built and run."""
    with (
        _wrapped(core, "get_function_args_defaults", _once_for_each_method),
        _wrapped(statesampler, "StateSampler", _with_short_naps),
    ):
        yield


def _once_for_each_method(inspect: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Beam inspects all the methods of a DoFn eight times over, inherited ones too."""
    seen: dict[Any, Any] = {}

    def arguments_and_defaults(function: Any) -> Any:
        if not isinstance(function, MethodType):
            return inspect(function)
        if function.__func__ not in seen:
            seen[function.__func__] = inspect(function)
        return tuple(map(list, seen[function.__func__]))

    return arguments_and_defaults


def _with_short_naps(sampler: Any) -> Any:
    """Each stage ends by waiting for Beam's timing thread, which sleeps 200 ms at a time."""
    return functools.partial(sampler, sampling_period_ms=10)


@contextmanager
def _wrapped(module: Any, name: str, wrap: Callable[[Any], Any]) -> Iterator[None]:
    """A release of Beam that lacks the name is left as it is."""
    if original := getattr(module, name, None):
        setattr(module, name, wrap(original))
    try:
        yield
    finally:
        if original:
            setattr(module, name, original)
