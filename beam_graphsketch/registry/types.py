"""What the registration of a query consists of.

These are named tuples, because to import `dataclasses` would slow `import beam_graphsketch`.
"""

import importlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from beam_graphsketch.errors import GraphSketchError


class LazyName(NamedTuple):
    """A class or function of this package, whose module is imported only when it is needed."""

    module: str
    """The dotted path of the module, without the leading "beam_graphsketch."."""
    name: str

    def load(self) -> Any:
        return getattr(importlib.import_module(f"beam_graphsketch.{self.module}"), self.name)


class Option(NamedTuple):
    """A command-line option. It sets the query's argument of the same name.

    An option that the user leaves out is not passed on, so the query's own default applies. One
    that is given to a query without such an argument is refused.
    """

    flag: str
    """Such as "-k", "--sketch-columns" or "--rescale/--no-rescale"."""
    type: type[int | float | str | bool]
    """An option of type bool takes no value."""
    help: str
    shown_default: object = None
    """The default that the help shows."""
    choices: Sequence[str] = ()
    """The values allowed, for type str. For type float, the words allowed in place of a number."""
    metavar: str | None = None
    required: bool = False
    in_saved_sketches: bool = False
    """Whether saved sketches record the value, which then replaces the default."""
    reader: LazyName | None = None
    """If the value is a path: the function that reads the file and returns the query's argument."""

    @property
    def argument(self) -> str:
        """The name of the argument that the option sets."""
        return self.flag.partition("/")[0].lstrip("-").replace("-", "_")


class Selector(NamedTuple):
    """The option that chooses among the queries of one command.

    Its values are the keys of their `selected_by`, and the first of those is the default.
    """

    flag: str
    help: str


class Command(NamedTuple):
    """A subcommand of `graphsketch`."""

    name: str
    help: str
    """The first sentence appears in the list of commands, and should fit on a line there."""
    examples: Sequence[str]
    """Command lines, each without the leading "graphsketch NAME"."""
    options: Sequence[Option] = ()
    """The command's own options. Those for input, output and running are added to them."""
    selector: Selector | None = None
    """Needed only if several queries share the command."""


class Fallback(NamedTuple):
    """A second attempt that the command makes when the first one fails after one pass.

    It is made only if the inputs are all logs, and the user has set none of its arguments.
    """

    error: type[GraphSketchError]
    arguments: Mapping[str, Any]
    """What the second attempt changes."""
    warning: str


class Registration(NamedTuple):
    """One query. It is exported as `gs.NAME`, offered to Beam YAML, and run by its command."""

    transform: LazyName
    """A subclass of `Query`."""
    command: Command | None
    exports: Sequence[LazyName] = ()
    """Further public names that come with the query, such as its row type or its sketch."""
    summary_labels: Mapping[str, str] = {}
    """The labels under which the command prints the keys that this query adds to the summary."""
    selected_by: Mapping[str, Mapping[str, Any]] = {}
    """The values of the command's selector that choose this query, with the arguments they set."""
    defaults_for_saved_sketches: Mapping[str, Any] = {}
    """The defaults that the command uses instead of the query's when an input is a saved sketch."""
    fallback: Fallback | None = None
    warning: Callable[[Any], str | None] | None = None
    """Is given the transform that the command has built, and may return a warning to print."""
