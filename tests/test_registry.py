"""The registry agrees with the code that it names, and with the files generated from it."""

import importlib
import inspect
import pkgutil
from dataclasses import dataclass

import pytest
from click.testing import CliRunner

import beam_graphsketch as gs
from beam_graphsketch.cli.main import main
from beam_graphsketch.cli.query_commands import commands_for
from beam_graphsketch.registry.generate import generated_files
from beam_graphsketch.registry.queries import QUERIES
from beam_graphsketch.registry.types import Command, LazyName, Option, Registration
from beam_graphsketch.transforms import queries
from beam_graphsketch.transforms.queries.base import Query, promises_of, stages_of
from beam_graphsketch.transforms.queries.planned import PlannedQuery

COMMANDS = {query.command.name: query.command for query in QUERIES if query.command}


def arguments_of(query):
    return inspect.signature(query.transform.load()).parameters


def test_the_generated_files_are_current():
    for path, text in generated_files().items():
        assert path.read_text() == text, f"{path.name} is out of date: run `make generate`"


def test_every_query_is_registered_once():
    defined = []
    for found in pkgutil.iter_modules(queries.__path__):
        module = importlib.import_module(f"{queries.__name__}.{found.name}")
        for name, value in inspect.getmembers(module, inspect.isclass):
            is_own = value.__module__ == module.__name__ and not name.startswith("_")
            if is_own and issubclass(value, Query) and value not in (Query, PlannedQuery):
                defined.append(name)
    assert sorted(defined) == sorted(query.transform.name for query in QUERIES)


@pytest.mark.parametrize("query", QUERIES, ids=lambda query: query.transform.name)
def test_a_docstring_has_every_section_and_every_argument(query):
    docstring = inspect.getdoc(query.transform.load())
    for section in ("Example", "Args", "Returns", "Raises", "References"):
        assert f"\n{section}:\n" in docstring
    for argument in arguments_of(query):
        assert f"\n    {argument}: " in docstring
    assert "window" in docstring.partition("Example:")[0]
    assert "{" not in docstring


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_fits_its_queries(name):
    command = COMMANDS[name]
    served = [query for query in QUERIES if query.command and query.command.name == name]
    assert all(query.command is command for query in served)
    if command.selector:
        choices = [choice for query in served for choice in query.selected_by]
        assert all(query.selected_by for query in served)
        assert len(choices) == len(set(choices))
    else:
        assert len(served) == 1

    accepted = {argument for query in served for argument in arguments_of(query)}
    for option in command.options:
        assert option.argument in accepted
        assert option.reader is None or callable(option.reader.load())
    for query in served:
        fallback = query.fallback.arguments if query.fallback else {}
        for preset in [*query.selected_by.values(), query.defaults_for_saved_sketches, fallback]:
            assert preset.keys() <= arguments_of(query).keys()


def test_the_list_of_commands_shows_each_first_sentence_whole():
    listing = CliRunner().invoke(main, ["--help"], terminal_width=80).stdout
    assert "..." not in listing.partition("Commands:")[2]


def test_stages_and_promises_of_a_query():
    query = gs.CutSparsifier(0.5, method="simple")
    assert [type(stage.sketch) for stage in stages_of(query)] == [gs.CutSketch]
    assert promises_of(query) == {"for": "cut", "eps": 0.5}


@dataclass(eq=False, kw_only=True)
class Groups(gs.ConnectedComponents):
    insertions_only: bool = False

    def __post_init__(self):
        self.method = "insert-only" if self.insertions_only else "sketch"
        super().__post_init__()


def test_one_registration_makes_a_working_command(file, monkeypatch):
    monkeypatch.setattr(queries, "Groups", Groups, raising=False)
    option = Option("--insertions-only", bool, "Refuse deletions.")
    registration = Registration(
        LazyName("transforms.queries", "Groups"),
        Command("groups", "Find groups.", examples=["log.csv"], options=[option]),
    )
    (command,) = commands_for([registration])
    log = str(file("log.csv", "src,dst,delta\n1,2,1\n2,3,1\n3,2,-1\n"))
    assert "graphsketch groups log.csv" in CliRunner().invoke(command, ["--help"]).stdout
    assert '"components": 2' in CliRunner().invoke(command, [log, "--json"]).stdout
    refusal = CliRunner().invoke(command, [log, "--insertions-only"]).exception
    assert "takes only insertions" in str(refusal)
