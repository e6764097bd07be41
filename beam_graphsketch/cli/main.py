"""The entry point, and the commands that are not queries. Each imports Beam only when it runs."""

from typing import Any

import click

import beam_graphsketch as gs
from beam_graphsketch.cli import exit_status, options
from beam_graphsketch.cli.console import STANDARD_OUTPUT, Outcome, reported
from beam_graphsketch.cli.query_commands import commands_for
from beam_graphsketch.cli.startup import fast_imports
from beam_graphsketch.registry.queries import QUERIES


@click.group(
    cls=exit_status.Commands,
    commands=commands_for(QUERIES),
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(gs.__version__, prog_name="graphsketch")
def main() -> None:
    """Answer questions about a graph that arrives as a log of edge insertions and deletions.

    \b
    Try it:
      graphsketch generate -o log.parquet
      graphsketch components log.parquet -o components.csv

    \b
    Exit status:
      0    Success.
      1    `verify` found that a result breaks its guarantee.
      2    The input or the usage is wrong, or memory or disk space ran out.
      3    A sketch could not be decoded. Another --seed usually helps.
      4    An unexpected failure, of the runner or of this program.
      130  Interrupted.
      141  The reader of the output closed the pipe.
    """


@main.command(**options.PIPELINE_COMMAND)
@options.sketch
@reported
def sketch(**arguments: Any) -> Outcome:
    """Save the sketch of a log, to merge or query later.

    \b
    Examples:
      graphsketch sketch monday.parquet -o monday.sketch
      graphsketch sketch total.sketch tuesday.csv -o total.sketch
      graphsketch components total.sketch wednesday.csv
    """
    with fast_imports():
        from beam_graphsketch.cli.handlers.sketch import save_sketch
    return save_sketch(**arguments)


@main.command(**options.PIPELINE_COMMAND)
@options.merge
@reported
def merge(**arguments: Any) -> Outcome:
    """Add saved sketches together, or subtract them.

    Every INPUT must be a saved sketch. To add a log to a sketch, use `graphsketch sketch`.

    \b
    Example:
      graphsketch merge week.sketch day8.sketch --subtract day1.sketch -o week.sketch
    """
    with fast_imports():
        from beam_graphsketch.cli.handlers.sketch import save_sketch
    return save_sketch(**arguments)


@main.command(context_settings=options.PIPELINE_COMMAND["context_settings"])
@options.verify
def verify(**arguments: Any) -> None:
    """Check a result against its log, and measure its actual error.

    A Parquet file that a command wrote records what kind of result it is and what it guarantees.
    For any other file, give these as options. The exit status is 1 if a guarantee is broken.

    \b
    Examples:
      graphsketch verify 'logs/*.parquet' sparse.parquet
      graphsketch verify links.csv spanner.csv --stretch 3 --report check.html
    """
    summary = _verify(**arguments)
    if not summary["verified"]:
        click.get_current_context().exit(exit_status.BROKEN_PROMISE)


@reported
def _verify(kind: str | None, **arguments: Any) -> Outcome:
    with fast_imports():
        from beam_graphsketch.cli.handlers.verify import verify_result
    promises = {name: arguments.pop(name) for name in ("eps", "delta", "stretch", "additive", "k")}
    return verify_result(given=promises | {"for": kind}, **arguments)


@main.command(context_settings=options.PIPELINE_COMMAND["context_settings"])
@click.argument("words", nargs=-1, required=True, metavar="SKETCH [BEAM OPTIONS]")
@options.as_json
@reported
def info(words: tuple[str, ...]) -> Outcome:
    """Check a saved sketch for damage, and show what it holds.

    Beam's options, such as --s3_endpoint_url, say how to reach a remote filesystem.
    """
    with fast_imports():
        from beam_graphsketch.cli.handlers.sketch import describe_sketch
        from beam_graphsketch.cli.runner import split_words
    paths, _ = split_words(words)
    if len(paths) > 1:
        raise click.UsageError(f"Give one SKETCH, not {len(paths)}.")
    return describe_sketch(paths[0]), []


@main.command()
@options.output(required=True)
@click.option(
    "--vertices",
    default=20_000,
    show_default=True,
    help="The number of vertices. Their ids count from 0.",
)
@click.option(
    "--updates", default=10_000_000, show_default=True, help="The number of rows in the log."
)
@click.option(
    "--components",
    default=5,
    show_default=True,
    help="The number of connected components that the log leaves.",
)
@click.option(
    "--deletions", default=0.1, show_default=True, help="The fraction of rows that are deletions."
)
@options.seed
@options.as_json
@reported
def generate(output: str, **log_arguments: Any) -> Outcome:
    """Write a synthetic log whose connected components are known.

    Vertex v ends up in component v modulo --components. Edges between components are inserted and
    later deleted, so only a program that honours deletions finds the right components.
    """
    with fast_imports():
        from beam_graphsketch.cli.handlers.generate import write_log
    summary = write_log(output, **log_arguments)
    return summary, [] if output == STANDARD_OUTPUT else [output]
