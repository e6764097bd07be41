"""Options that several commands share."""

import functools
import re
from collections.abc import Callable
from typing import Any, get_args

import click

from beam_graphsketch import parameters

_Decorator = Callable[[Callable[..., None]], Callable[..., None]]

PIPELINE_COMMAND: dict[str, Any] = {
    "context_settings": {"ignore_unknown_options": True},
    "epilog": (
        "INPUT is a log or a saved sketch: a file, folder or glob on any Beam filesystem, or - for"
        " standard input. Other options go to Beam, such as --runner. Without a runner the job runs"
        " in this process on all cores, with no download and no open port."
    ),
}


class _Bytes(click.ParamType):  # type: ignore[type-arg]
    name = "size"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        size = re.fullmatch(r"(\d{1,20}(?:\.\d+)?) ?(?:([KMGT])i?)?B?", str(value), re.IGNORECASE)
        if size is None:
            self.fail(f"{value!r} is not a size such as 512M or 2G", param, ctx)
        return int(float(size[1]) * 1024 ** " KMGT".index((size[2] or " ").upper()))


class _Oversampling(click.ParamType):  # type: ignore[type-arg]
    name = "factor"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value if value == "proved" else click.FLOAT.convert(value, param, ctx)


def method(literal: Any, text: str) -> _Decorator:
    """Left unset, since the default may depend on other options."""
    text = f"{text}  [default: {get_args(literal)[0]}]"
    return click.option("--method", type=click.Choice(get_args(literal)), help=text)


def eps(default: object, text: str) -> _Decorator:
    """For a command that takes saved sketches."""
    return _from_sketches("--eps", float, default, text)


def real(name: str, default: float, text: str) -> _Decorator:
    """Left unset, since only some kinds or methods take it."""
    return click.option(name, type=float, help=f"{text}  [default: {default}]")


def k(text: str) -> _Decorator:
    return click.option("-k", type=int, metavar="N", help=text)


def flag(name: str, text: str) -> _Decorator:
    return click.option(name, is_flag=True, default=None, help=text)


def output(required: bool = False) -> _Decorator:
    text = "The file to write: .parquet, .csv, .tsv or .jsonl. It appears whole or not at all."
    return click.option("-o", "--output", metavar="OUT", required=required, help=text)


def _choice(name: str, literal: Any, default: str | None, text: str) -> _Decorator:
    choices = click.Choice(get_args(literal))
    return click.option(name, type=choices, default=default, show_default=True, help=text)


def _number(name: str, default: int, text: str) -> _Decorator:
    return click.option(name, default=default, metavar="N", show_default=True, help=text)


def _from_sketches(name: str, kind: Any, default: object, text: str) -> _Decorator:
    """An option that is left unset, so that saved sketches can set it."""
    metavar = "N" if kind is int else None
    text = f"{text}  [default: that of the saved sketches, or else {default}]"
    return click.option(name, type=kind, metavar=metavar, help=text)


def group(*options: _Decorator) -> _Decorator:
    return lambda command: functools.reduce(lambda to, add: add(to), reversed(options), command)


_SEED = "The only source of randomness."
seed = _number("--seed", parameters.DEFAULT_SEED, _SEED)
as_json = click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")

_inputs = click.argument("words", nargs=-1, required=True, metavar="INPUT... [BEAM OPTIONS]")
_reading = group(
    click.option(
        "--format",
        type=click.Choice(get_args(parameters.Format)),
        metavar="NAME",
        help=f"Of the logs: {', '.join(get_args(parameters.Format))}. By default each file's"
        " content or name decides.",
    ),
    click.option(
        "--columns",
        metavar="ROLES",
        help="A role for each column, from src, dst, delta, op, weight, time and _ (skip);"
        " or headers by role, as in src=caller,dst=callee.",
    ),
    click.option(
        "--header/--no-header",
        default=None,
        help="Whether a text file's first row is a header. By default the row itself decides.",
    ),
    click.option("--encoding", metavar="NAME", help="Of text that is not Unicode, such as cp1250."),
    _choice("--date-order", parameters.DateOrder, None, "For such dates as 01/02/2026."),
    click.option(
        "--rejects",
        metavar="FILE",
        help="Write bad rows to this .jsonl, .csv, .tsv or .parquet file, and go on without them.",
    ),
    _choice(
        "--semantics",
        parameters.Semantics,
        "count",
        "Sum an edge's updates, or let the latest by time decide.",
    ),
)
_sketching = group(
    _from_sketches("--seed", int, parameters.DEFAULT_SEED, _SEED),
    _from_sketches(
        "--representation",
        click.Choice(get_args(parameters.Representation)),
        "auto",
        "Keep a vertex's edges exactly until a sketch is smaller, or sketch every vertex.",
    ),
)
sketch_columns = _from_sketches(
    "--sketch-columns",
    int,
    parameters.DEFAULT_COLUMNS,
    "Each further column makes a failure to decode about nine times rarer.",
)
oversampling = _from_sketches(
    "--oversampling",
    _Oversampling(),
    1,
    "A factor on the calibrated number of edges, or 'proved' for the papers' own.",
)
weighted = click.option(
    "--weighted/--no-weighted", default=None, help="Whether weights count.  [default: weighted]"
)
lightest = _from_sketches("--lightest", float, 1, "Lower it if most weights are well below 1.")
_running = group(
    click.option(
        "--allow-repeats",
        is_flag=True,
        help="Go on if a saved sketch holds a log that another input holds too.",
    ),
    click.option(
        "--blocks",
        type=int,
        metavar="N",
        help=f"Keys to shuffle by; a power of two.  [default: {parameters.DEFAULT_BLOCKS} with a"
        f" runner, otherwise {parameters.LOCAL_BLOCKS}]",
    ),
    click.option(
        "--memory-budget",
        type=_Bytes(),
        help="How much sketch state a worker process may hold."
        f"  [default: {parameters.DEFAULT_MEMORY_BUDGET >> 30}G with a runner, otherwise no limit]",
    ),
    click.option("--verbose", is_flag=True, help="Show Beam's log."),
)
_saving = group(
    _inputs,
    click.option(
        "-o",
        "--output",
        metavar="OUT",
        required=True,
        help="The sketch to write, which may be one of the inputs. It appears whole or not at all.",
    ),
    as_json,
    click.option(
        "--shard-bytes",
        type=_Bytes(),
        default=f"{parameters.DEFAULT_SHARD_BYTES >> 20}M",
        show_default=True,
        help="A larger sketch is written in files of this size, in the folder OUT.shards.",
    ),
)

_asking = group(
    click.option(
        "--report",
        metavar="FILE",
        help="Write an .html page with the summary and plots. It verifies the result too, which"
        " takes two more passes.",
    ),
    as_json,
    _reading,
    _choice(
        "--negative",
        parameters.Negative,
        "error",
        "Stop at an edge deleted more often than inserted, or treat it as absent.",
    ),
    _sketching,
    _running,
)
query = group(_inputs, output(), _number("--shards", 1, "Write OUT as this many files."), _asking)
verify = group(
    click.argument("words", nargs=-1, required=True, metavar="LOG... RESULT [BEAM OPTIONS]"),
    click.option(
        "--for",
        "kind",
        type=click.Choice(get_args(parameters.CheckKind)),
        metavar="KIND",
        help=f"What made the result: {', '.join(get_args(parameters.CheckKind))}.",
    ),
    click.option("--eps", type=float, help="The promised error, or share of edges cut."),
    click.option("--delta", type=float, help="The multiplicative error of a power sparsifier."),
    click.option("--stretch", type=float, help="The promised stretch."),
    click.option("--additive", type=float, help="The promised further hops."),
    k("Up to what capacity a certificate keeps cuts."),
    _asking,
)
sketch = group(
    _saving,
    click.option(
        "--for",
        "kind",
        type=click.Choice(get_args(parameters.SketchKind)),
        metavar="COMMAND",
        help=f"What it must serve: {', '.join(get_args(parameters.SketchKind))}."
        "  [default: that of the saved sketches, or else components]",
    ),
    k("For certificate and kcomponents."),
    lightest,
    eps("that of the command", "For minimum-forest, mincut and sparsify."),
    oversampling,
    _reading,
    _sketching,
    sketch_columns,
    _running,
)
merge = group(
    _saving,
    click.option(
        "--subtract", metavar="SKETCH", multiple=True, help="Take this one away; may repeat."
    ),
    _running,
)
