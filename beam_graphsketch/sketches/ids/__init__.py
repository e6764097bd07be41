"""The three ways to refer to a vertex, and the conversions between them.

id        What the user's log calls it: a 64-bit integer, text, a UUID, bytes or a whole decimal.
          All but integers are held as text, which is their *name*.
key       A seeded 64-bit hash of the id. Sketches hold keys, and are sorted and split by them.
number    Its position among all keys of one graph. Decoders and graph algorithms use numbers.
"""
