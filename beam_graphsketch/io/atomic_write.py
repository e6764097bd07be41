"""Files that appear whole or not at all: each is written under a hidden name, and then renamed."""

import contextlib
import glob
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from typing import Any

from apache_beam.io.filesystem import CompressionTypes
from apache_beam.io.filesystems import FileSystems

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.filesystem import is_local, naming


def checked_place(path: str | os.PathLike[str]) -> str:
    """The full path, refused now if writing it would fail at the end of the job."""
    path = os.fspath(path)
    if not is_local(path):
        try:
            FileSystems.get_filesystem(path)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
        return path
    full = folder = os.path.realpath(path) if os.path.islink(path) else os.path.abspath(path)
    if os.path.isdir(full) or path.endswith(("/", os.sep)):
        raise InputError(f"{path}: is a folder")
    if os.path.exists(full) and not os.path.isfile(full):
        raise InputError(f"{path}: is not a regular file")
    while not os.path.exists(folder := os.path.dirname(folder)):
        pass
    if not os.path.isdir(folder) or not os.access(folder, os.W_OK):
        raise InputError(f"{path}: cannot write in {folder}")
    return full


def new_job() -> str:
    """A name that the drafts of one job share."""
    return f"graphsketch-{uuid.uuid4().hex[:12]}"


@contextlib.contextmanager
def created(path: str) -> Iterator[Any]:
    """A new file, which is on the disk when the block ends, or is removed if it fails."""
    try:
        with FileSystems.create(path, compression_type=CompressionTypes.UNCOMPRESSED) as sink:
            yield sink
        if is_local(path):
            with open(path, "r+b") as written:
                os.fsync(written)
    except BaseException:
        if FileSystems.exists(path):
            FileSystems.delete([path])
        raise


@contextlib.contextmanager
def drafted(path: str, job: str) -> Iterator[tuple[str, Any]]:
    """A hidden name beside `path`, and the file under it."""
    draft: str = FileSystems.join(FileSystems.split(path)[0], f".{job}-{uuid.uuid4().hex}.tmp")
    with naming(path), created(draft) as sink:
        yield draft, sink


def publish(drafts: Iterable[tuple[str, str]]) -> None:
    """Give each draft its final name. A second call, after a retry, does no harm."""
    for draft, path in drafts:
        with naming(path):
            if is_local(path) and os.path.exists(draft):
                if os.path.exists(path):
                    shutil.copymode(path, draft)
                os.replace(draft, path)  # Beam's rename would not replace a file on Windows
            elif FileSystems.exists(draft) or not FileSystems.exists(path):
                FileSystems.rename([draft], [path])


def discard(path: str, job: str) -> None:
    """Remove what a job that has failed left beside `path`."""
    remove_from(FileSystems.split(path)[0], lambda name: name.startswith(f".{job}-"))


def remove_from(folder: str, is_unwanted: Any) -> None:
    """Remove files by their names, as far as that can be done."""
    with contextlib.suppress(OSError):
        if is_local(folder):
            names = os.listdir(folder)
        else:
            (found,) = FileSystems.match([FileSystems.join(glob.escape(folder), "*")])
            names = [FileSystems.split(one.path)[1] for one in found.metadata_list]
        FileSystems.delete([FileSystems.join(folder, name) for name in filter(is_unwanted, names)])
