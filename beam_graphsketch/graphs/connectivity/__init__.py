"""Forests, certificates and connectivities of a graph in memory."""
