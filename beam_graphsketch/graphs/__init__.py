"""Algorithms on graphs that fit in one worker's memory, and the result types of queries.

Decoders call these on the edges that they recover from sketches. Nothing here imports Beam.
"""
