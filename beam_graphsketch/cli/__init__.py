"""The `graphsketch` command.

`main`, `query_commands` and `options` declare the subcommands, and load neither Beam nor NumPy, so
that the help appears at once. A subcommand imports its module in `handlers` only when it runs.
"""
