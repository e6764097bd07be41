"""Spanners, and bounds on distances, the diameter and the girth."""
