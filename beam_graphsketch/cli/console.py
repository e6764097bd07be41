"""What a command prints: progress and warnings on standard error, a summary on standard output.

With `-o -` the result takes standard output, and the summary goes to standard error.
"""

import functools
import json
import logging
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO

import click

from beam_graphsketch import progress
from beam_graphsketch.cli.exit_status import printable, start_blas_threads
from beam_graphsketch.errors import InputError
from beam_graphsketch.registry.queries import QUERIES

Outcome = tuple[dict[str, Any], list[str]]
"""What the work of a command returns: its summary, and the files that it wrote."""

# The keys of a summary that are printed for people, in this order. --json prints all keys.
_LABELS = {
    "rejected_rows": "Rows set aside",
    "updates": "Updates",
    "deletions": "Deletions",
    "vertices": "Vertices",
    "components": "Components",
    "largest": "Largest component",
    "edges": "Edges",
    "weight": "Total weight",
    "stretch": "Promised stretch",
    "additive": "Hops added at most",
    **{key: label for query in QUERIES for key, label in query.summary_labels.items()},
    "lower": "At least",
    "upper": "At most",
    "for": "Checked as",
    "verified": "Promises hold",
    "note": "Note",
}
# Labels are padded to this width, which leaves a space after the longest.
_LABEL_WIDTH = max(map(len, _LABELS.values())) + 1
# A sketch may be the sum of hundreds of logs. Only this many are named, and --json lists them all.
_SOURCES_SHOWN = 5

STANDARD_OUTPUT = "-"
"""The value of -o that stands for standard output."""

# A result is copied in parts of this size, so that it need not fit in memory.
_CHUNK_BYTES = 2**20
# The key in click's context of the function that removes the progress bar.
_END_PROGRESS = f"{__name__}.end_progress"


def reported(work: Callable[..., Outcome]) -> Callable[..., dict[str, Any]]:
    """Decorates the work of a command, to show its progress and its summary.

    The decorated function takes the options --json and --verbose too, and returns the summary.
    """

    @functools.wraps(work)
    def run(*, as_json: bool, verbose: bool = False, **arguments: Any) -> dict[str, Any]:
        started = time.perf_counter()
        prints_result = arguments.get("output") == STANDARD_OUTPUT
        if prints_result and sys.stdout is None:
            raise InputError("-o - writes to standard output, which is closed")
        start_blas_threads()
        with _reporting(verbose):
            summary, written = work(**arguments)
        timed = summary | {"seconds": time.perf_counter() - started}
        _warn_of_omissions(summary)
        text = _summary_as_json(timed) if as_json else _summary_for_people(timed, written)
        with _writing_to("standard error" if prints_result else "standard output"):
            click.echo(text, err=prints_result)
        return summary

    return run


def print_result(result: BinaryIO) -> None:
    """Copies a finished result to standard output."""
    # On a terminal, the progress bar would overwrite rows.
    click.get_current_context().meta[_END_PROGRESS]()
    # An unbuffered stream, as under PYTHONUNBUFFERED, may take only a part of each write.
    stream = sys.stdout.buffer
    while chunk := memoryview(result.read(_CHUNK_BYTES)):
        with _writing_to("standard output"):
            while chunk:
                chunk = chunk[stream.write(chunk) :]
            stream.flush()


@contextmanager
def _writing_to(stream_name: str) -> Iterator[None]:
    """Names the stream in a failure to write to it. A closed pipe is not an error to report."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write to {stream_name}: {error.strerror or error}") from None


@contextmanager
def _reporting(verbose: bool) -> Iterator[None]:
    """Silences other libraries, and shows progress."""
    handler = _StderrHandler()
    handler.addFilter(lambda record: verbose or record.name.startswith("beam_graphsketch"))
    logging.basicConfig(level=logging.INFO if verbose else logging.WARNING, handlers=[handler])
    logging.captureWarnings(True)
    if threading.current_thread() is threading.main_thread():
        # SIGTERM then raises KeyboardInterrupt, so that temporary files are removed.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    with progress.listening(_CompilationNotice()), ExitStack() as bar:
        click.get_current_context().meta[_END_PROGRESS] = bar.close
        if sys.stderr is not None and sys.stderr.isatty():
            advance_bar = bar.enter_context(_progress_bar())
            bar.enter_context(progress.listening(advance_bar))
        yield


def _warn_of_omissions(summary: Mapping[str, Any]) -> None:
    if negatives := summary.get("negative_edges"):
        click.echo(f"Warning: edges of negative multiplicity left out: {negatives:,}", err=True)
    if rejected := summary.get("rejected_rows"):
        click.echo(f"Warning: bad rows set aside: {rejected:,}", err=True)


def _summary_as_json(summary: Mapping[str, Any]) -> str:
    text = json.dumps({**summary, "seconds": round(summary["seconds"], 3)})
    # JSON has no infinity, so the text is parsed again to replace it by null.
    finite = json.loads(text, parse_constant=lambda _: None)
    return json.dumps(finite)


def _summary_for_people(summary: Mapping[str, Any], written: Sequence[str]) -> str:
    lines = summary_lines(summary)
    if written:
        lines["Wrote"] = _file_list(written)
    text = []
    for label, value in lines.items():
        text.append(f"{label:<{_LABEL_WIDTH}}{click.style(value, bold=label == 'Components')}")
    for check in summary.get("checks", ()):
        text.append(_verdict_line(**check))
    for omission in summary.get("not_checked", ()):
        reason = printable(omission["reason"])
        text.append(f"{'not checked':<{_LABEL_WIDTH}}{omission['check']}: {reason}")
    return "\n".join(text)


def summary_lines(summary: Mapping[str, Any]) -> dict[str, str]:
    """Returns the summary as it is shown to people: the text of each line, by its label."""
    lines = {label: _format_value(summary[key]) for key, label in _LABELS.items() if key in summary}
    if summary.get("sketch_bytes"):
        sketched = summary["sketched_vertices"]
        lines["State"] = (
            f"{format_size(summary['sketch_bytes'])}: {sketched:,} vertices sketched,"
            f" {summary['vertices'] - sketched:,} kept exactly"
        )
    if "kind" in summary:
        lines |= _saved_sketch_lines(summary)
    if "plan" in summary:
        lines["Plan"] = f"{summary['plan']}, because {summary['plan_reason']}"
    if summary.get("passes", 1) > 1:
        lines["Passes"] = str(summary["passes"])
    return lines | {"Time": f"{summary['seconds']:.1f} s"}


def flag_of(name: str) -> str:
    """Returns the command-line option that sets the argument of this name."""
    dashes = "--" if len(name) > 1 else "-"
    return dashes + name.replace("_", "-")


def _file_list(paths: Sequence[str]) -> str:
    first, *others = map(click.format_filename, paths)
    if not others:
        return first
    if len(others) == 1:
        return f"{first} and {others[0]}"
    return f"{first} and {len(others)} more"


def _verdict_line(check: str, measured: float, promised: float | None, holds: bool) -> str:
    if promised is None:
        verdict = "measured"
    elif holds:
        verdict = "ok"
    else:
        verdict = "BROKEN"
    label = click.style(f"{verdict:<{_LABEL_WIDTH}}", fg=None if holds else "red")
    bound = f" (at most {promised:,.6g})" if promised else ""
    return f"{label}{check}: {measured:,.6g}{bound}"


def _saved_sketch_lines(summary: Mapping[str, Any]) -> dict[str, str]:
    """Returns the lines that `graphsketch info` adds to the summary."""
    sources = [
        source["name"] if source["times"] == 1 else f"{source['name']} (x {source['times']})"
        for source in summary["sources"]
    ]
    made_from = printable(", ".join(sources[:_SOURCES_SHOWN]))
    if len(sources) > _SOURCES_SHOWN:
        made_from += f" and {len(sources) - _SOURCES_SHOWN} more"
    names = "k", "lightest", "eps", "oversampling", "seed", "representation", "sketch_columns"
    options = [f"{flag_of(name)} {summary[name]}" for name in names if name in summary]
    return {
        "For": summary["kind"],
        "Options": " ".join(options),
        "Shards": str(summary["shards"] or "none"),
        "Made from": made_from or "nothing",
    }


def _print_notice(text: str) -> None:
    """Prints a line on standard error. If that is closed, `print` would use standard output."""
    # `sys.stderr` is looked up each time, since the progress bar replaces it while it is shown.
    if sys.stderr is not None:
        print(text, file=sys.stderr)


class _StderrHandler(logging.Handler):
    """Prints log records as "Warning: message", whatever formatter another library has set."""

    def emit(self, record: logging.LogRecord) -> None:
        _print_notice(f"{record.levelname.capitalize()}: {self.format(record)}")

    def format(self, record: logging.LogRecord) -> str:
        return logging.Formatter().format(record)


class _CompilationNotice:
    """A progress listener that explains, once, why the first run of a command is slow."""

    def __init__(self) -> None:
        self._was_printed = False

    def __call__(self, activity: str, done: float, total: float) -> None:
        if activity == progress.COMPILING and not self._was_printed:
            self._was_printed = True
            _print_notice("Compiling the kernels for this job; later runs reuse them.")


@contextmanager
def _progress_bar() -> Iterator[progress.Listener]:
    """Shows one bar, for the latest activity, and yields the listener that advances it."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = ("{task.description:<10}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(
        *columns, console=Console(stderr=True), transient=True, refresh_per_second=4
    ) as bar:
        current = {"Starting": bar.add_task("Starting", total=None)}

        def advance(activity: str, done: float, total: float) -> None:
            if activity == progress.COMPILING:
                return
            if activity not in current:
                _, previous_task = current.popitem()
                bar.remove_task(previous_task)
                current[activity] = bar.add_task(activity, total=total or None)
            bar.advance(current[activity], done)

        yield advance


def _format_value(value: float | str) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:,.10g}" if value >= 1 else f"{value:.4g}"


def format_size(size: float) -> str:
    """Returns a number of bytes in decimal units, such as "1.5 MB"."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"
