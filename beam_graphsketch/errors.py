"""The errors that a user can act on. Each message names the cause and what to change."""


class GraphSketchError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(GraphSketchError, ValueError):
    """A file, an update or an argument cannot be used."""


class NegativeMultiplicityError(InputError):
    """An edge was deleted more often than it was inserted."""


class DecodeError(GraphSketchError):
    """A sketch could not be decoded. No part of an answer is returned."""


class RepeatedEdgesError(DecodeError):
    """Edges repeat so unevenly that a sample of one pass cannot be trusted. A second pass helps."""
