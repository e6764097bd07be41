"""The command's patches of Beam, and its uses of Beam's private members.

    CachedOptions         Overrides `PipelineOptions.view_as`, to parse the flags once per view.
    quick_beam            Replaces `core.get_function_args_defaults` by a version that caches, and
                          `statesampler.StateSampler` by one that sleeps for a shorter time.
    declare_beam_options  Calls the private `_add_argparse_args` of Beam's option classes.

One more patch has to run before Beam is imported: `startup.fast_imports` hides optional libraries.

The first two save half a second, which only a short job notices. None changes a result, and the
library's transforms use none of them. Each is skipped if Beam lacks the name that it needs.
"""

import argparse
import functools
import importlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import MethodType
from typing import Any

from apache_beam.options.pipeline_options import PipelineOptions

# Beam's default is 200 ms. A shorter period ends each wait sooner, but wakes the thread more often.
_SAMPLING_PERIOD_MS = 10


class CachedOptions(PipelineOptions):
    """Pipeline options that remember their views.

    Beam asks for hundreds of views while it builds a pipeline, and parses the flags for each.
    """

    def view_as(self, cls: Any) -> Any:
        views = self.__dict__.setdefault("_views", {})
        if cls not in views:
            views[cls] = super().view_as(cls)
        return views[cls]


@contextmanager
def quick_beam() -> Iterator[None]:
    """Patches Beam while one pipeline is built and run in this process, and then restores it."""
    with (
        _patched("apache_beam.transforms.core", "get_function_args_defaults", _cached_per_method),
        _patched("apache_beam.runners.worker.statesampler", "StateSampler", _with_short_period),
    ):
        yield


def declare_beam_options(parser: argparse.ArgumentParser) -> None:
    """Adds Beam's options to a parser, so that the command can tell their values from its inputs.

    Beam has no public list of its options. If the private method is gone, the parser still knows
    --runner, and with a runner the command passes on any option that is written as --name=value.
    The parser must resolve conflicts, since an option may be declared more than once.
    """
    parser.add_argument("--runner")
    for options_class in PipelineOptions.__subclasses__():
        add_arguments = getattr(options_class, "_add_argparse_args", None)
        if add_arguments is not None:
            add_arguments(_ParserAdapter(parser))


class _ParserAdapter:
    """Gives a plain parser the methods that Beam's option classes call on Beam's own parser."""

    def __init__(self, parser: argparse.ArgumentParser) -> None:
        self._parser = parser
        self.add_value_provider_argument = parser.add_argument

    def __getattr__(self, name: str) -> Any:
        return getattr(self._parser, name)


def _cached_per_method(get_args_and_defaults: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Beam inspects all the methods of a DoFn eight times over, including the inherited ones."""
    cache: dict[Any, Any] = {}

    def cached(function: Any) -> Any:
        if not isinstance(function, MethodType):
            return get_args_and_defaults(function)
        if function.__func__ not in cache:
            cache[function.__func__] = get_args_and_defaults(function)
        return tuple(map(list, cache[function.__func__]))  # copies, which the caller may change

    return cached


def _with_short_period(state_sampler: Any) -> Any:
    """After each fused group of steps, Beam waits for its timing thread to wake from its sleep."""
    if "sampling_period_ms" not in inspect.signature(state_sampler).parameters:
        return state_sampler
    return functools.partial(state_sampler, sampling_period_ms=_SAMPLING_PERIOD_MS)


@contextmanager
def _patched(module_name: str, name: str, wrap: Callable[[Any], Any]) -> Iterator[None]:
    """Replaces an attribute of a module by `wrap(attribute)`, unless either of them is missing."""
    try:
        module = importlib.import_module(module_name)
    except ImportError:
        module = None
    original = getattr(module, name, None)
    if original is None:
        yield
        return
    setattr(module, name, wrap(original))
    try:
        yield
    finally:
        setattr(module, name, original)
