"""Expander decompositions, and distances from a hierarchy of them."""
