"""Spanning forests, sparse certificates, and edge and vertex connectivity of a graph in memory."""
