"""Vertex ids, their 64-bit keys, and the numbers that a decoder gives them."""
