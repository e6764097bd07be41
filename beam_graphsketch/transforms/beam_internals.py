"""Every use that the transforms make of Beam's private or undocumented members.

Each is guarded: if Beam changes, the function raises while the pipeline is built, or falls back to
something that is still correct.
"""

from typing import Any

import apache_beam as beam


def declare_windowing(
    collection: beam.PCollection[Any], windowing: beam.Windowing
) -> beam.PCollection[Any]:
    """Declares that the elements are already in windows of `windowing`, and returns the collection.

    This sets `PCollection._windowing`, as Beam's own Reshuffle does. `WindowInto` would assign the
    windows anew, and could not choose one sliding window of several, or a whole session.
    """
    collection._windowing = windowing
    if collection.windowing is not windowing:
        raise RuntimeError(
            f"beam_graphsketch cannot set a collection's windowing in Beam {beam.__version__}, so"
            " streams and triggers would give wrong results; install an earlier version of Beam"
        )
    return collection


def flattened_inputs(collection: beam.PCollection[Any]) -> list[beam.PCollection[Any]] | None:
    """Returns the inputs of the Flatten that produced a collection, or None if none did.

    This reads `PCollection.producer`. Without it the answer is None, and a later pass shares the
    first one's reading of the files instead of reading them again.
    """
    producer: Any = getattr(collection, "producer", None)
    if not isinstance(getattr(producer, "transform", None), beam.Flatten):
        return None
    inputs = getattr(producer, "inputs", None)
    return None if inputs is None else list(inputs)


def has_declared_type(collection: beam.PCollection[Any]) -> bool:
    """Returns whether the step that produced a collection declares its type, which Beam then keeps.

    This reads `PCollection.producer`. Without it the answer is False, which only costs time.
    """
    transform: Any = getattr(getattr(collection, "producer", None), "transform", None)
    if transform is None:
        return False
    declared = transform.get_type_hints().output_types
    return bool(declared) and tuple(declared[0]) == (collection.element_type,)


def has_test_stream(pipeline: beam.Pipeline) -> bool:
    """Returns whether a TestStream has been applied anywhere in the pipeline so far.

    This walks the tree of transforms from `Pipeline.transforms_stack`. Without that the answer is
    False, which is right for every pipeline but a test.
    """
    stack = getattr(pipeline, "transforms_stack", None)
    return _contains_test_stream(stack[0]) if stack else False


def _contains_test_stream(applied: Any) -> bool:
    # Comparing the name spares every job the import of Beam's testing package.
    if type(getattr(applied, "transform", None)).__name__ == "TestStream":
        return True
    return any(map(_contains_test_stream, getattr(applied, "parts", ())))
