"""Shortest paths, the girth, and the parts of the spanner algorithms that run in memory."""
