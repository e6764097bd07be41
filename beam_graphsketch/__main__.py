"""Runs the `graphsketch` command as `python -m beam_graphsketch`."""

from beam_graphsketch.cli.main import main

main(prog_name="graphsketch")
