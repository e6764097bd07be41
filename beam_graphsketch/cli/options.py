"""The click options of the commands, apart from those that belong to particular queries.

Those are declared as data in the registry, and `from_registry` turns them into click options. The
groups at the end of this module are the decorators that the commands use.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any, get_args

import click

from beam_graphsketch import parameters
from beam_graphsketch.cli.console import STANDARD_OUTPUT
from beam_graphsketch.registry.options import LIGHTEST, OVERSAMPLING, SKETCH_COLUMNS
from beam_graphsketch.registry.types import Option

_Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

PIPELINE_COMMAND: dict[str, Any] = {
    "context_settings": {"ignore_unknown_options": True},
    "epilog": (
        "INPUT is a log or a saved sketch: a file, folder or glob on any Beam filesystem, or - for"
        " standard input. Options that are not listed here, such as --runner, are passed to Beam."
        " Without a runner, the job runs in this process on all cores; it downloads nothing and"
        " opens no port."
    ),
}
"""The arguments of `click.command` for a command that runs a pipeline."""

_BYTES_PER_UNIT = {"": 1, "K": 2**10, "M": 2**20, "G": 2**30, "T": 2**40}


class _ByteSize(click.ParamType):  # type: ignore[type-arg]
    """A number of bytes, such as 4096, 512M or 1.5GiB."""

    name = "size"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        size = re.fullmatch(r"(\d{1,20}(?:\.\d+)?) ?(?:([KMGT])i?)?B?", str(value), re.IGNORECASE)
        if size is None:
            self.fail(f"{value!r} is not a size such as 512M or 2G", param, ctx)
        number, unit = size.groups(default="")
        return int(float(number) * _BYTES_PER_UNIT[unit.upper()])


class _NumberOrWord(click.ParamType):  # type: ignore[type-arg]
    """A float, or one of a few words."""

    name = "number"

    def __init__(self, words: Sequence[str]) -> None:
        self._words = words

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value if value in self._words else click.FLOAT.convert(value, param, ctx)


def from_registry(option: Option) -> _Decorator:
    """Returns the click option for an `Option`. Its value is None unless the user gives it."""
    text = option.help
    if option.in_saved_sketches:
        text += f"  [default: as in the saved sketches, otherwise {option.shown_default}]"
    elif option.shown_default is not None:
        text += f"  [default: {option.shown_default}]"
    if option.type is bool:
        return click.option(option.flag, is_flag=True, default=None, help=text)

    value_type: Any = option.type
    if option.choices and option.type is str:
        value_type = click.Choice(option.choices)
    elif option.choices:
        value_type = _NumberOrWord(option.choices)
    metavar = option.metavar or ("N" if option.type is int else None)
    return click.option(
        option.flag, type=value_type, metavar=metavar, required=option.required, help=text
    )


def output(required: bool = False) -> _Decorator:
    text = (
        "The file to write: .parquet, or .csv, .tsv or .jsonl, which are compressed if .gz, .bz2,"
        " .zst or .xz follows. It appears only once it is complete. With -, CSV goes to standard"
        " output and the summary to standard error."
    )
    return click.option("-o", "--output", metavar="OUT", required=required, help=text)


def _file_only(_: click.Context, __: click.Parameter, path: str | None) -> str | None:
    """Refuses `-` as the value of an option whose output cannot go to standard output."""
    if path == STANDARD_OUTPUT:
        raise click.BadParameter(
            "this cannot go to standard output, which takes only the table of a query or of"
            " `generate`; give the name of a file"
        )
    return path


def group(*options: _Decorator) -> _Decorator:
    """Returns a decorator that adds all these options to a command, in this order."""

    def add_options(command: Callable[..., Any]) -> Callable[..., Any]:
        for add_option in reversed(options):
            command = add_option(command)
        return command

    return add_options


def _choice(name: str, literal: Any, default: str | None, text: str) -> _Decorator:
    choices = click.Choice(get_args(literal))
    return click.option(name, type=choices, default=default, show_default=True, help=text)


def _integer(name: str, default: int, text: str) -> _Decorator:
    return click.option(name, default=default, metavar="N", show_default=True, help=text)


_SEED_HELP = "The random seed, which is the only source of randomness."
seed = _integer("--seed", parameters.DEFAULT_SEED, _SEED_HELP)
as_json = click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")

# click cannot tell an input from the value of one of Beam's options, so it collects them all as
# `words`, and `runner.split_words` separates them.
_inputs = click.argument("words", nargs=-1, required=True, metavar="INPUT... [BEAM OPTIONS]")
_reading = group(
    click.option(
        "--format",
        type=click.Choice(get_args(parameters.Format)),
        metavar="NAME",
        help=f"The format of the logs: {', '.join(get_args(parameters.Format))}. By default it is"
        " detected from each file's content or name.",
    ),
    click.option(
        "--columns",
        metavar="ROLES",
        help="What the columns mean. Either list their roles in order, from src, dst, delta, op,"
        " weight, time and _ (skip), or name the column of each role, as in src=caller,dst=callee."
        " src=table+id joins several columns into one id.",
    ),
    click.option(
        "--prefixes",
        metavar="SRC,DST",
        help="Texts to put before the ids of each end, where the two columns number different"
        " things, as in user:,item:.",
    ),
    click.option(
        "--vertices",
        metavar="FILE",
        help="A list of further vertices, one per row. They are kept even without an edge.",
    ),
    click.option(
        "--bundle-bytes",
        type=_ByteSize(),
        default=parameters.DEFAULT_BUNDLE_BYTES,
        help="How much of the input one worker reads as one bundle. More shuffles less, and keeps"
        f" fewer workers busy.  [default: {parameters.DEFAULT_BUNDLE_BYTES >> 20}M]",
    ),
    click.option(
        "--min-weight",
        type=float,
        metavar="W",
        help="Drop the edges that are lighter than this, and keep their vertices.",
    ),
    click.option(
        "--max-weight",
        type=float,
        metavar="W",
        help="Drop the edges that are heavier than this, and keep their vertices.",
    ),
    _choice(
        "--missing",
        parameters.Missing,
        "error",
        "What to do with a row that lacks one end. 'skip' keeps its other end as a vertex.",
    ),
    click.option(
        "--null",
        metavar="TEXT",
        multiple=True,
        help="A further spelling of a missing value, such as n/a. It can be given several times.",
    ),
    click.option(
        "--header/--no-header",
        default=None,
        help="Whether the first row of a text file is a header. By default this is detected.",
    ),
    click.option(
        "--delimiter",
        metavar="CHAR",
        help="The character between the fields of a text file, such as ';', 'tab' or '\\x01'. By"
        " default this is detected.",
    ),
    click.option(
        "--encoding",
        metavar="NAME",
        help="The encoding of text files that are not Unicode, such as cp1250.",
    ),
    _choice(
        "--date-order",
        parameters.DateOrder,
        None,
        "Whether the day or the month comes first in dates such as 01/02/2026.",
    ),
    click.option(
        "--rejects",
        metavar="FILE",
        callback=_file_only,
        help="Write bad rows to this .jsonl, .csv, .tsv or .parquet file, and continue without"
        " them. A text file is compressed if .gz, .bz2, .zst or .xz follows.",
    ),
    _choice(
        "--semantics",
        parameters.Semantics,
        "count",
        "'count' adds up the insertions and deletions of an edge. 'set' lets the update with the"
        " latest time decide whether the edge exists.",
    ),
)
_sketching = group(
    from_registry(
        Option(
            "--seed", int, _SEED_HELP, shown_default=parameters.DEFAULT_SEED, in_saved_sketches=True
        )
    ),
    from_registry(
        Option(
            "--representation",
            str,
            "'auto' stores the edges of a vertex exactly until a sketch would be smaller. 'sketch'"
            " sketches every vertex.",
            shown_default="auto",
            choices=get_args(parameters.Representation),
            in_saved_sketches=True,
        )
    ),
)
_running = group(
    click.option(
        "--allow-repeats",
        is_flag=True,
        help="Continue even if a log would count twice, because a saved sketch contains it and"
        " another input does too.",
    ),
    click.option(
        "--blocks",
        type=int,
        metavar="N",
        help="The number of keys that the vertices are shuffled by, a power of two.  [default:"
        f" {parameters.DEFAULT_BLOCKS} with a runner, otherwise {parameters.LOCAL_BLOCKS}]",
    ),
    click.option(
        "--memory-budget",
        type=_ByteSize(),
        help="How much memory one worker process may use for sketches, such as 512M."
        f"  [default: {parameters.DEFAULT_MEMORY_BUDGET >> 30}G with a runner, otherwise no limit]",
    ),
    click.option("--verbose", is_flag=True, help="Show Beam's log messages."),
)
_saving = group(
    _inputs,
    click.option(
        "-o",
        "--output",
        metavar="OUT",
        required=True,
        callback=_file_only,
        help="The sketch to write, which may be one of the inputs. It appears only once it is"
        " complete.",
    ),
    as_json,
    click.option(
        "--shard-bytes",
        type=_ByteSize(),
        default=f"{parameters.DEFAULT_SHARD_BYTES >> 20}M",
        show_default=True,
        help="A sketch that is larger than this is written as files of this size, in the folder"
        " OUT.shards.",
    ),
)
_querying = group(
    click.option(
        "--report",
        metavar="FILE",
        callback=_file_only,
        help="Write an .html page with the summary and plots. For a query this also verifies the"
        " result, which takes two more passes over the log.",
    ),
    as_json,
    _reading,
    _choice(
        "--negative",
        parameters.Negative,
        "error",
        "What to do with an edge that was deleted more often than it was inserted: 'error' stops"
        " the job, and 'ignore' treats the edge as absent.",
    ),
    _sketching,
    _running,
)

query = group(
    _inputs,
    output(),
    _integer("--shards", 1, f"Write OUT as this many files, at most {parameters.MAX_SHARDS:,}."),
    _querying,
)
verify = group(
    click.argument("words", nargs=-1, required=True, metavar="LOG... RESULT [BEAM OPTIONS]"),
    click.option(
        "--for",
        "kind",
        type=click.Choice(get_args(parameters.CheckKind)),
        metavar="KIND",
        help=f"The kind of result: {', '.join(get_args(parameters.CheckKind))}.",
    ),
    click.option(
        "--eps",
        type=float,
        help="The largest error that is allowed. For expanders, it is the largest fraction of the"
        " capacity that may lie between clusters.",
    ),
    click.option(
        "--delta", type=float, help="The multiplicative error that a power sparsifier may have."
    ),
    click.option(
        "--stretch", type=float, help="The largest factor by which a spanner may lengthen a path."
    ),
    click.option(
        "--additive", type=float, help="The most hops that an additive spanner may add to a path."
    ),
    from_registry(Option("-k", int, "The capacity up to which a certificate must preserve cuts.")),
    _querying,
)
sketch = group(
    _saving,
    click.option(
        "--for",
        "kind",
        type=click.Choice(get_args(parameters.SketchKind)),
        metavar="COMMAND",
        help=f"The query that the sketch must serve: {', '.join(get_args(parameters.SketchKind))}."
        "  [default: as in the saved sketches, otherwise components]",
    ),
    from_registry(
        Option("-k", int, "For certificate and kcomponents: the connectivity that is needed.")
    ),
    from_registry(LIGHTEST),
    from_registry(
        Option(
            "--eps",
            float,
            "For minimum-forest, mincut and sparsify: the relative error that is allowed.",
            shown_default="the default of that query",
            in_saved_sketches=True,
        )
    ),
    from_registry(OVERSAMPLING),
    _reading,
    _sketching,
    from_registry(SKETCH_COLUMNS),
    _running,
)
merge = group(
    _saving,
    click.option(
        "--subtract",
        metavar="SKETCH",
        multiple=True,
        help="A saved sketch to subtract. This option may be given several times.",
    ),
    _running,
)
