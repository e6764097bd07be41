"""The words with which logs and change feeds say whether a row inserts or deletes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.sketches.ingest.updates import is_text, refuse_first
from beam_graphsketch.transforms.update_marks import IMAGE, Image

_INSERTS = ("add", "insert", "up", "+", "+1", "1", "added", "inserted", "+i")
_DELETES = ("remove", "delete", "down", "-", "-1", "removed", "deleted", "-d")
# As Delta Lake, Flink and Iceberg write them.
_BEFORE_IMAGES = ("update_preimage", "-u", "update_before")
_AFTER_IMAGES = ("update_postimage", "+u", "update_after")
# An update that has only the new row, as AWS DMS and Debezium write it.
_UPDATES = ("u", "update", "updated", "upsert")
_PLAIN_WORDS = {
    **dict.fromkeys(_INSERTS + _AFTER_IMAGES, 1),
    **dict.fromkeys(_DELETES + _BEFORE_IMAGES, -1),
}
# These count in a column that is known to hold operations. Elsewhere they may as well be ids.
_SHORT_WORDS = {"i": 1, "a": 1, "d": -1, "0": -1}
DELTAS: Mapping[str, int] = _PLAIN_WORDS | _SHORT_WORDS
"""The delta of each word, in lower case."""

_NO_BEFORE_IMAGE = "has no before image, so the edge that it replaces is unknown"
_EXPORT_BOTH_IMAGES = "export the feed with before and after images, or read a snapshot"


def is_operation(field: str) -> bool:
    """Returns whether the field is an unmistakable word for an insertion or a deletion."""
    return field.strip().lower() in _PLAIN_WORDS


def is_update(field: str) -> bool:
    """Returns whether the field is a word for an update that has only its new row."""
    return field.strip().lower() in _UPDATES


def deltas_of(operations: Any, deltas: Mapping[str, int]) -> Any:
    """Converts a column of operations to deltas, given the delta of each word."""
    is_usable = is_text(operations) or pa.types.is_integer(operations.type)
    if not is_usable and operations.type != pa.null():
        raise InputError(f"op holds {operations.type} values, but must hold words such as add")
    words = pc.utf8_lower(pc.utf8_trim_whitespace(operations.cast(pa.string())))
    indices = pc.index_in(words, pa.array(list(deltas)))
    if indices.null_count:
        are_updates = pc.is_in(words, pa.array(_UPDATES))
        if pc.any(are_updates).as_py():
            problem = f"the update {_NO_BEFORE_IMAGE}; {_EXPORT_BOTH_IMAGES}. Its op is"
            refuse_first(are_updates, problem, operations)
        refuse_first(indices.is_null(), f"op is none of {', '.join(deltas)}", operations)
    return pa.array(deltas.values(), pa.int64()).take(indices)


def images_of(operations: Any) -> Any | None:
    """Returns the `Image` of each operation, or None if none belongs to an update."""
    if not is_text(operations):
        return None
    operations = operations.cast(pa.string())
    words = pc.unique(operations)
    images = np.array([_image_of(word or "") for word in words.to_pylist()], np.int8)
    return pa.array(images).take(pc.index_in(operations, words)) if images.any() else None


def _image_of(word: str) -> Image:
    word = word.strip().lower()
    if word in _BEFORE_IMAGES:
        return Image.BEFORE
    return Image.AFTER if word in _AFTER_IMAGES else Image.NONE


class ImageCount:
    """Notices an upsert feed, which has the after images of its updates but no before images."""

    def __init__(self) -> None:
        self._counts = np.zeros(len(Image), np.int64)

    def add(self, updates: pa.Table) -> None:
        if IMAGE in updates.column_names:
            self._counts += np.bincount(updates[IMAGE].to_numpy(), minlength=len(Image))

    def add_rejected(self, text: str) -> None:
        """Counts a bad row that is a before image, since it shows that the feed has them."""
        if any(word in text.lower() for word in _BEFORE_IMAGES):
            self._counts[Image.BEFORE] += 1

    def check(self, is_top_of_file: bool) -> None:
        """Raises if the rows so far have after images alone."""
        # The boundary of a split may separate the two images of one update.
        allowed = 0 if is_top_of_file else 1
        if self._counts[Image.AFTER] > allowed and not self._counts[Image.BEFORE]:
            raise InputError(f"each update in this file {_NO_BEFORE_IMAGE}; {_EXPORT_BOTH_IMAGES}")
