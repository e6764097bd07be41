"""Warns where a mixture of ids makes all of them text, and the user is unlikely to expect it."""

import functools
import logging

import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.sketches.ids.typed_ids import shown

_INTEGER = "^(0|-?[1-9][0-9]{0,19})$"
# Text ids count as stray if there are at most this many, or one for each hundred integers.
_FEW_IDS = 5
_INTEGERS_PER_STRAY_ID = 100
# Names are in the order of their hashes, so the first are a random sample. If most of these are no
# integers, the rest need not be read.
_SAMPLE_SIZE = 64


def warn_of_stray_text(names: pa.LargeStringArray) -> None:
    """Warns if all but a few of a graph's text ids, which are in key order, spell integers."""
    sample = names[:_SAMPLE_SIZE]
    if 2 * pc.match_substring_regex(sample, _INTEGER).true_count <= len(sample):
        return
    strays = names.filter(pc.invert(pc.match_substring_regex(names, _INTEGER)))
    integer_count = len(names) - len(strays)
    if 0 < len(strays) <= max(_FEW_IDS, integer_count // _INTEGERS_PER_STRAY_ID):
        example = shown(pc.min(strays).as_py())
        subject = f"the id {example} is" if len(strays) == 1 else f"a few ids such as {example} are"
        _warn_once(
            f"{subject} text among integers, so all ids come back as text, in which 10 is smaller"
            " than 9; if it stands for a missing id, name it with --null"
        )


def warn_of_mixed_bytes() -> None:
    """Warns that a graph has ids that are bytes, and others that are not."""
    _warn_once(
        "some ids are bytes and some are not, so all come back as text: the bytes b'a' are the"
        " vertex '0x61', and not 'a'. If both mean the same ids, give them one type"
    )


# A job numbers its vertices several times, and a stream does so for each window.
@functools.lru_cache(maxsize=64)
def _warn_once(message: str) -> None:
    logging.getLogger(__name__).warning("%s", message)
