"""Checks a finished result against its log, for `graphsketch verify` and `--report`.

- `base`: the two stages of a verification, and the interface of a check. Read this first.
- `evidence`: what the first pass learns about the graph.
- `subgraph_checks`: forests and spanners.
- `cut_checks`: sparsifiers and certificates.
- `partition_checks`: components, bipartitions, minimum cuts and expander decompositions.
"""
