"""The commands. Beam and Numba are imported only once one of them runs."""

import sys
import time
from typing import Any

import click

import beam_graphsketch as gs
from beam_graphsketch.cli import options, query_commands
from beam_graphsketch.cli.console import reporting, show
from beam_graphsketch.cli.startup import launch, work


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(gs.__version__, prog_name="graphsketch")
def main() -> None:
    """Answer questions about a graph that arrives as a log of edge insertions and deletions.

    \b
    Try it:
      graphsketch generate -o log.parquet
      graphsketch components log.parquet -o components.csv

    Exit status: 0 done, 1 a promise is broken, 2 bad input or usage, 3 a sketch cannot be decoded.
    """


@main.command(**options.PIPELINE_COMMAND)
@options.sketch
def sketch(**arguments: Any) -> None:
    """Save the sketch of a log, to add up and ask about later.

    \b
    Examples:
      graphsketch sketch monday.parquet -o monday.sketch
      graphsketch sketch total.sketch tuesday.csv -o total.sketch
      graphsketch components total.sketch wednesday.csv
    """
    launch("handlers.sketch.save_sketch", **arguments)


@main.command(**options.PIPELINE_COMMAND)
@options.merge
def merge(**arguments: Any) -> None:
    """Add up saved sketches, or subtract them.

    \b
    Example:
      graphsketch merge week.sketch day8.sketch --subtract day1.sketch -o week.sketch
    """
    launch("handlers.sketch.save_sketch", **arguments)


@main.command(context_settings=options.PIPELINE_COMMAND["context_settings"])
@options.verify
def verify(kind: str | None, **arguments: Any) -> None:
    """Measure what a result really achieved, against its log.

    A command's Parquet carries its kind and its promise; for other files, give them as options.
    The exit status is 1 if a promise is broken.

    \b
    Examples:
      graphsketch verify 'logs/*.parquet' sparse.parquet
      graphsketch verify links.csv spanner.csv --stretch 3 --report check.html
    """
    given = {name: arguments.pop(name) for name in ("eps", "delta", "stretch", "additive", "k")}
    summary = launch("handlers.verify.verify", given=given | {"for": kind}, **arguments)
    sys.exit(not summary["verified"])


@main.command()
@click.argument("path", metavar="SKETCH")
@options.as_json
def info(path: str, as_json: bool) -> None:
    """Check a saved sketch, and show what it holds."""
    started = time.perf_counter()
    with reporting():
        summary = work("handlers.sketch.describe_sketch")(path)
    show(summary | {"seconds": time.perf_counter() - started}, [], as_json)


@main.command()
@options.output(required=True)
@click.option("--vertices", default=20_000, show_default=True, help="Their ids count from 0.")
@click.option("--updates", default=10_000_000, show_default=True, help="Rows in the log.")
@click.option("--components", default=5, show_default=True, help="Components left at the end.")
@click.option("--deletions", default=0.1, show_default=True, help="Share of rows that delete.")
@options.seed
@options.as_json
def generate(output: str, as_json: bool, **shape: Any) -> None:
    """Write a synthetic log with known components.

    Vertex v ends in the component v modulo COMPONENTS. Edges between components are inserted and
    deleted again, so only a reader that honours deletions finds them.
    """
    started = time.perf_counter()
    with reporting():
        summary = work("handlers.generate.write_log")(output, **shape)
    show(summary | {"seconds": time.perf_counter() - started}, [output], as_json)


for _command in query_commands.COMMANDS:
    main.add_command(_command)
