"""Laplacian solves, effective resistances, conductance and expander decomposition."""
