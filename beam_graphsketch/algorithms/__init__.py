"""The graph algorithms: what each one sketches in each pass, and how it decodes the sketches.

Nothing in this package imports Beam. Start with `framework/stages.py`, which explains the form that
the algorithms share.

- `framework`: stages, the IBLT decoder and the accumulators that several algorithms use.
- `connectivity`: components, spanning forests, connectivity certificates and bipartiteness.
- `distances`: spanners, distance oracles and breadth-first search.
- `sparsifiers`: cut and spectral sparsifiers.
- `sampling`: the edge sampling and the self-check that the sparsifiers share.
- `expanders`: expander decompositions, and what is built on them.
- `subgraph_fraction`: the frequency of patterns on three or four vertices.
- `verify`: checks of a finished result against its log.
"""
