"""Measuring what a result achieved, against its log."""
