"""Serialisation of sketches. docs/sketches.md specifies the format.

`wire` stores a sequence of integer arrays as bytes. `l0_packing` and `iblt_packing` convert the two
kinds of vertex sketch to such arrays and back, with the functions that they share in `packing`.
"""
