"""Keeps a saved sketch that is about to be replaced by one that lacks some of its sources.

The logs of an old sketch are often gone, so a forgotten input would otherwise lose them for good.
"""

import hashlib
import logging
import os
from collections.abc import Collection

from apache_beam.io.filesystems import FileSystems

from beam_graphsketch.errors import InputError
from beam_graphsketch.io import atomic_write
from beam_graphsketch.io.filesystem import SHARDS_SUFFIX, File, naming_errors, open_stored
from beam_graphsketch.io.saved.file_format import SHARD_NAME, Manifest, read_manifest, shard_path
from beam_graphsketch.io.storage.stores import store_of

# The start of a file has its manifest's sources or checksums, and so tells two sketches apart.
_IDENTIFYING_BYTES = 2**24
# The kept sketches that this process has warned of.
_announced: set[str] = set()


def existing_file(path: str) -> File | None:
    """Returns the file at `path`, or None if there is none or it is empty."""
    with naming_errors(path):
        entry = store_of(path).entry(path)
    return File(path, entry.size) if entry and entry.size and not entry.is_folder else None


def kept_path(old: File) -> str:
    """Returns where the file is kept if it is replaced: `_NAME.replaced-DIGEST`, beside it.

    A folder skips that name for its underscore, and `*.sketch` for its ending. It depends only on
    the content, so a retried bundle makes no second copy.
    """
    with naming_errors(old.path), open_stored(old) as source:
        start = source.read(min(old.size, _IDENTIFYING_BYTES))
    digest = hashlib.sha256(f"{old.size}\0".encode() + start).hexdigest()[:12]
    folder, name = FileSystems.split(old.path)
    return str(FileSystems.join(folder, f"_{name}.replaced-{digest}"))


def keep_if_needed(path: str, new: Manifest, digests: Collection[str], job_id: str) -> None:
    """Copies the sketch at `path` and its shards aside, unless `new` loses nothing of it.

    Args:
        path: The file that is about to be replaced.
        new: The manifest of the sketch that replaces it.
        digests: The sources that went into the new sketch, with those subtracted on purpose.
        job_id: The prefix for temporary files.
    """
    old = existing_file(path)
    if old is None:
        return
    try:
        with naming_errors(path):
            manifest, _ = read_manifest(old)
    except InputError:  # It may be of a later release, or be worth repairing.
        manifest = None
    if manifest and not _loses_updates(manifest, new, digests):
        return
    kept = kept_path(old)
    if existing_file(kept) is None:
        # The main file comes last, so that a copy which exists is complete.
        for shard in _shards_of(path, manifest):
            atomic_write.duplicate(shard_path(path, shard), shard_path(kept, shard), job_id)
        atomic_write.duplicate(path, kept, job_id)
    _warn(path, kept)


def announce(path: str, kept: str) -> None:
    """Repeats the warning of a worker in another process, if that has made the copy `kept`."""
    if kept not in _announced and existing_file(kept):
        _warn(path, kept)


def _warn(path: str, kept: str) -> None:
    _announced.add(kept)
    logging.getLogger(__name__).warning(
        "%s: the sketch that was there held updates that the new one lacks, so it is kept as %s;"
        " to add to a sketch, give it as an input too",
        path,
        kept,
    )


def _loses_updates(old: Manifest, new: Manifest, digests: Collection[str]) -> bool:
    if all(digest in digests for digest, *_ in old.sources):
        return False
    # The updates of a pipeline are a new source in each run, though they may be the same ones.
    return bool(old.stats["vertices"]) and _fragments_of(old) != _fragments_of(new)


def _fragments_of(manifest: Manifest) -> list[tuple[int, ...]]:
    return sorted(tuple(entry) for run in manifest.runs for entry in run.fragments)


def _shards_of(path: str, manifest: Manifest | None) -> list[str]:
    """Returns the shards that exist of a sketch. Without a manifest, any in its folder count."""
    with naming_errors(path):
        entries = list(store_of(path).entries(f"{path}{SHARDS_SUFFIX}/"))
    names = {os.path.basename(entry.path) for entry in entries}
    if manifest:
        names &= {run.shard for run in manifest.runs}
    return sorted(filter(SHARD_NAME.fullmatch, names))
