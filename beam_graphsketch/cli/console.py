"""What a command shows: progress and warnings on standard error, the summary on standard output."""

import json
import logging
import signal
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import click

from beam_graphsketch import progress
from beam_graphsketch.errors import DecodeError, GraphSketchError

_LABELS = {
    "rejected_rows": "Rows set aside",
    "updates": "Updates",
    "deletions": "Deletions",
    "vertices": "Vertices",
    "components": "Components",
    "largest": "Largest component",
    "bipartite": "Bipartite",
    "odd_components": "With an odd cycle",
    "value": "Minimum cut",
    "smaller_side": "Smaller side",
    "edges": "Edges",
    "weight": "Total weight",
    "stretch": "Promised stretch",
    "additive": "Hops added at most",
    "pairs": "Pairs",
    "unreachable": "Without a path",
    "unknown": "With an unknown id",
    "reached": "Reached",
    "clusters": "Clusters",
    "cut_fraction": "Share cut",
    "conductance": "Least conductance",
    "within_eps": "Within eps",
    "pattern": "Pattern",
    "fraction": "Fraction",
    "count": "Count",
    "lower": "At least",
    "upper": "At most",
    "for": "Checked as",
    "verified": "Promises hold",
    "note": "Note",
}


@contextmanager
def reporting(verbose: bool = False) -> Iterator[None]:
    """Quieten other libraries, show progress, and turn a user's mistake into an exit status."""
    handler = _Log()
    handler.addFilter(lambda record: verbose or record.name.startswith("beam_graphsketch"))
    logging.basicConfig(level=logging.INFO if verbose else logging.WARNING, handlers=[handler])
    logging.captureWarnings(True)
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that drafts are removed
    try:
        with ExitStack() as stack:
            stack.enter_context(progress.listening(_CompilationNotice()))
            if sys.stderr.isatty():
                stack.enter_context(progress.listening(stack.enter_context(_progress_bar())))
            yield
    except KeyboardInterrupt:
        click.echo("Interrupted.", err=True)
        sys.exit(130)
    except GraphSketchError as error:
        click.echo(f"Error: {_printable(str(error))}", err=True)
        sys.exit(3 if isinstance(error, DecodeError) else 2)


def show(summary: Mapping[str, Any], written: Sequence[str], as_json: bool) -> None:
    if negatives := summary.get("negative_edges"):
        click.echo(f"Warning: edges of negative multiplicity left out: {negatives:,}", err=True)
    if rejected := summary.get("rejected_rows"):
        click.echo(f"Warning: bad rows set aside: {rejected:,}", err=True)
    if as_json:
        text = json.dumps({**summary, "seconds": round(summary["seconds"], 3)})
        click.echo(json.dumps(json.loads(text, parse_constant=lambda _: None)))  # JSON has no inf
        return
    lines = lines_of(summary)
    if written:
        first, *others = map(click.format_filename, written)
        more = f"{len(others)} more" if len(others) > 1 else "".join(others)
        lines["Wrote"] = f"{first} and {more}" if more else first
    for label, value in lines.items():
        click.echo(f"{label:<19}{click.style(value, bold=label == 'Components')}")
    for check in summary.get("checks", ()):
        click.echo(_verdict(**check))
    for omission in summary.get("not_checked", ()):
        click.echo(f"{'not checked':<19}{omission['check']}: {_printable(omission['reason'])}")


def lines_of(summary: Mapping[str, Any]) -> dict[str, str]:
    """The summary for people, by label."""
    lines = {label: _figure(summary[key]) for key, label in _LABELS.items() if key in summary}
    if summary.get("sketch_bytes"):
        sketched = summary["sketched_vertices"]
        lines["State"] = (
            f"{size_of(summary['sketch_bytes'])}: {sketched:,} vertices sketched,"
            f" {summary['vertices'] - sketched:,} kept exactly"
        )
    if "kind" in summary:
        lines |= _about_sketch(summary)
    if summary.get("passes", 1) > 1:
        lines["Passes"] = str(summary["passes"])
    return lines | {"Time": f"{summary['seconds']:.1f} s"}


def flag_of(name: str) -> str:
    """The option for an argument."""
    return ("--" if len(name) > 1 else "-") + name.replace("_", "-")


def _verdict(check: str, measured: float, promised: float | None, holds: bool) -> str:
    mark = "measured" if promised is None else "ok" if holds else "BROKEN"
    bound = f" (at most {promised:,.6g})" if promised else ""
    return (
        click.style(f"{mark:<19}", fg=None if holds else "red") + f"{check}: {measured:,.6g}{bound}"
    )


def _about_sketch(summary: Mapping[str, Any]) -> dict[str, str]:
    names = [
        one["name"] + f" (x {one['times']})" * (one["times"] != 1) for one in summary["sources"]
    ]
    known = "k", "lightest", "eps", "oversampling", "seed", "representation", "sketch_columns"
    options = [f"{flag_of(name)} {summary[name]}" for name in known if name in summary]
    more = f" and {len(names) - 5} more" * (len(names) > 5)
    return {
        "For": summary["kind"],
        "Options": " ".join(options),
        "Shards": str(summary["shards"] or "none"),
        "Made from": _printable(", ".join(names[:5])) + more or "nothing",
    }


class _Log(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, since the progress bar stands in for standard error while it shows.
        print(f"{record.levelname.capitalize()}: {self.format(record)}", file=sys.stderr)

    def format(self, record: logging.LogRecord) -> str:
        return logging.Formatter().format(record)


class _CompilationNotice:
    def __init__(self) -> None:
        self._given = False

    def __call__(self, activity: str, done: float, total: float) -> None:
        if activity == progress.COMPILING and not self._given:
            self._given = True
            print("Compiling the kernels for this job; later runs reuse them.", file=sys.stderr)


@contextmanager
def _progress_bar() -> Iterator[progress.Listener]:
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
                bar.remove_task(current.popitem()[1])
                current[activity] = bar.add_task(activity, total=total or None)
            bar.advance(current[activity], done)

        yield advance


def _printable(message: str) -> str:
    """A message may quote a damaged file, whose bytes must not drive the terminal."""
    return "".join(
        message if message.isprintable() else repr(message)[1:-1] for message in message.strip()
    )


def _figure(value: float | str) -> str:
    if isinstance(value, bool | str):
        return value if isinstance(value, str) else "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:,.10g}" if value >= 1 else f"{value:.4g}"


def size_of(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"
