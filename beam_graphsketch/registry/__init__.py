"""The one list of what the package offers. It feeds `gs.*`, Beam YAML and the command.

    queries.py   One registration for each query. A new algorithm is added here.
    exports.py   The public names that are not queries, and the table of all public names.
    options.py   The command-line options that several queries share.
    types.py     What a registration consists of.
    generate.py  Writes the two files that have to be static: `__init__.pyi` and `provider.yaml`.

`import beam_graphsketch` loads the registry, so it holds plain data and imports neither click, Beam
nor NumPy. It refers to the rest of the package through `LazyName`s.
"""
