"""The Beam layer: coders, CombineFns, the pass, and the queries that are built from passes.

queries/     the public transforms, such as `ConnectedComponents`
engine/      the pass, and how stages and decoders run on Beam
streaming/   the stateful DoFns that add up sketches under triggers and in streams
"""

# Importing the coders registers them with Beam.
from beam_graphsketch.transforms import coders as coders
