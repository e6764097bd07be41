"""Shortest paths, the girth, and the steps of spanners that run in memory."""
