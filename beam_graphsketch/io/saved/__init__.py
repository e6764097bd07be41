"""Saved sketches: the transforms that read and write them, their file format and provenance."""
