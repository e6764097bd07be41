"""Patterns of three and four vertices, and their exact counts."""
