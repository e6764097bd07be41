"""Linear sketches in NumPy and Numba. Nothing here imports Beam.

base, accumulator   The interfaces through which the other packages use a sketch
one_sparse          The 1-sparse cell, from which all the sketches are built
edge_encoding       An edge as an item of such a cell
vertex_sketches     One sketch per vertex, with its buffering, merging and splitting
l0/, iblt/          Its two kinds: l0 samplers and layered IBLTs
vectors             The public sketches of a single vector
ids/                Vertex ids, their keys and their numbers
ingest/             The way of an update into a sketch
serde/              The stored bytes
"""
