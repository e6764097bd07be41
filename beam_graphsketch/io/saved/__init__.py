"""Saved sketches: their transforms, their file format and their sources."""
