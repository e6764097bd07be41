"""Builds the commands that run a query, from the registrations in `registry/queries.py`."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import click

from beam_graphsketch.cli import options
from beam_graphsketch.cli.console import Outcome, reported
from beam_graphsketch.cli.startup import fast_imports
from beam_graphsketch.registry.types import Command, Registration


def commands_for(queries: Sequence[Registration]) -> list[click.Command]:
    """Returns one click command for each `Command` that the queries name."""
    commands = {query.command.name: query.command for query in queries if query.command}
    return [
        _click_command(command, [query for query in queries if query.command is command])
        for command in commands.values()
    ]


def _click_command(command: Command, queries: Sequence[Registration]) -> click.Command:
    """Returns the command that runs these queries. Only one with a selector has several."""
    query_by_choice = {choice: query for query in queries for choice in query.selected_by}

    @reported
    def run(selector_choice: str | None = None, **arguments: Any) -> Outcome:
        with fast_imports():
            from beam_graphsketch.cli.handlers.query import run_query
        if selector_choice is None:
            (query,) = queries
        else:
            query = query_by_choice[selector_choice]
            arguments |= query.selected_by[selector_choice]
        return run_query(query, **arguments)

    own_options = [options.from_registry(option) for option in command.options]
    if command.selector:
        choices = list(query_by_choice)
        selector = click.option(
            command.selector.flag,
            "selector_choice",
            type=click.Choice(choices),
            default=choices[0],
            show_default=True,
            help=command.selector.help,
        )
        own_options.insert(0, selector)
    with_options = options.group(*own_options, options.query)(run)
    as_command: Callable[[Callable[..., Any]], click.Command] = click.command(
        command.name, help=_help_of(command), **options.PIPELINE_COMMAND
    )
    return as_command(with_options)


def _help_of(command: Command) -> str:
    heading = "Example:" if len(command.examples) == 1 else "Examples:"
    examples = [f"  graphsketch {command.name} {example}" for example in command.examples]
    # A line with only "\b" tells click not to wrap the paragraph that follows.
    return "\n".join([inspect.cleandoc(command.help).strip(), "", "\b", heading, *examples])
