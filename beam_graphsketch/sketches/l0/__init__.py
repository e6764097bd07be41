"""The l0 sampler of each vertex, which gives one edge of any cut."""
