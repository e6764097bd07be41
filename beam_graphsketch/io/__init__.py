"""Reads edge files, writes result tables and saves sketches, on any Beam filesystem.

edges/    `ReadEdges`, and what all formats share: splits, the roles of columns, and bad rows.
formats/  One reader for each file format.
text/     The parsing that the text formats share: lines, fields, numbers and dates.
storage/  Finding and opening files: globs, archives, Delta tables and remote filesystems.
tables/   `WriteTable`, and the reader that loads a result again to verify it.
saved/    `ReadSketch`, `WriteSketch` and the file format of a saved sketch.
"""
