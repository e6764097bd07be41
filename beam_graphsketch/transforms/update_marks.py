"""Two optional columns with which a reader tells set semantics what a delta cannot.

Everything else ignores them, since to add up the deltas is right without them.
"""

import enum

IMAGE = "graphsketch_image"
"""The column of `Image` values, in a table from a change feed that has updated rows."""
DROPPED = "graphsketch_dropped"
"""The column of `Dropped` values, in a table that was read with a limit on the weights."""


class Image(enum.IntEnum):
    """A change feed gives an updated row twice: as it was before, and as it is after."""

    NONE = 0
    BEFORE = 1
    AFTER = 2


class Dropped(enum.IntEnum):
    """What an update was, before a limit on the weights set its delta to 0."""

    NO = 0
    DELETION = 1
    LIGHT_INSERTION = 2
    HEAVY_INSERTION = 3
