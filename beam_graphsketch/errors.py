"""The errors that a user can act on. Each message names the cause and what to change."""


class GraphSketchError(Exception):
    """The base class of every error that this package raises on purpose."""


class InputError(GraphSketchError, ValueError):
    """A file, an update or an argument cannot be used."""


class NegativeMultiplicityError(InputError):
    """An edge was deleted more often than it was inserted."""


class DecodeError(GraphSketchError):
    """A sketch could not be decoded. No partial answer is returned; another seed usually helps."""


class RepeatedEdgesError(DecodeError):
    """Some edges have far higher multiplicities than others, so a one-pass sample is unreliable.

    One pass samples an edge by its hash, whatever its multiplicity, and can miss an edge that was
    inserted a million times. The methods that take two passes have no such limit.
    """
