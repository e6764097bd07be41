"""Finds the sparse cuts of a graph, and measures them exactly with linear sums over the log."""
