"""One l0 sampler per vertex. The sum over a set of vertices gives a few edges of the set's cut.

This package and `iblt/` have the same design, and four modules with the same roles:

    sketch       The accumulator, `L0Sketches`
    placement    Which cells an edge is added to, and `L0Config`
    arrays       The data of a range of vertices, `L0Arrays`
    merge        `combine`, which adds up such arrays and new half-updates

The other modules decode: `reader` scans the sketches of a graph, `cut_sampling` draws edges from
cuts, `group_sampling` draws them from groups of edges, and `contraction` shrinks sketches so that
workers can exchange them.
"""
