"""Connected components, spanning forests, connectivity certificates and bipartiteness.

- `components`: components and a spanning forest from l0 sketches. `boruvka` decodes them in one
  process, and `distributed_boruvka` on many workers.
- `minimum_forest`: an approximate minimum spanning forest from a `LayeredIblt`.
- `certificates`: k-edge-connectivity, bridges and, with `odd_cycles`, bipartiteness, also from a
  `LayeredIblt`.
- `certificates_insert_only`: certificates of a log without deletions, which need no sketch.
- `certificate_queries`: builds results from a certificate of either origin.
"""
