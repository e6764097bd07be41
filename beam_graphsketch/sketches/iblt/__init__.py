"""Layered IBLTs per vertex. The sum over a set of vertices gives whole layers of the set's cut.

An invertible Bloom lookup table (IBLT) is an array of 1-sparse cells that gives back all its items
if it holds few enough. This package and `l0/` have the same design, and four modules with the same
roles:

    sketch       The accumulator, `LayeredIblt`
    placement    Which cells an edge is added to, and `IbltConfig`
    arrays       The data of a range of vertices, `IbltArrays`
    merge        `combine`, which adds up such arrays and new half-updates

The other modules decode or add to this: `peeling` recovers the edges of IBLTs, `heavy_hitters`
tracks edges with many copies, `signless` finds edges inside a set of vertices, and `samples` holds
several such sketches with one copy of their exact edges.
"""
